"""Values such as −99 or 9999 that probably stand for "missing".

No list of codes is kept. The evidence is a few repeated values beyond a gap, which is clear beside
the spacing and the tail of the column's other values.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from pols.arithmetic import are_whole
from pols.fit.advice import code_option
from pols.fit.table import ColumnStatistics
from pols.readers.rows import Rows, chunks, spread_sample

_SAMPLE_ENTRIES = 2**16
_FEWEST_SAMPLED = 200  # rows
_MOST_CODES = 9  # at each end of a column, as in −1 to −9
_FAR_MORE = 4  # times as many distinct values are the data, even if codes fill most of the rows

_CLEAR = 2  # a gap is at least so many times the spacing before it
_TAIL = 0.2  # the share of the rows whose spread is the length of a tail
_FAR = 3  # a gap of so many tails is evidence, and one of so many ranges is strong evidence
_VERY_FAR = 10  # ranges: there, even a single value is suspect
_MOST_NEAR = 4  # codes that are not far, as in 96 to 99; more are a tail
_FEWEST_NEAR = 3  # rows of one such code
_UNUSED_NEGATIVES = 5  # that set a code apart where nothing else is negative

_LONGEST_SCALE = 10  # from its lowest to its highest level
_EVENNESS = 3  # the shape of a negative binomial, which the counts of its levels roughly follow
_CHANCE = 0.01  # below which its unused levels are no accident


class _ValueCounts(NamedTuple):
    values: np.ndarray  # distinct and ascending
    counts: np.ndarray

    def part(self, which: slice | np.ndarray) -> "_ValueCounts":
        return _ValueCounts(self.values[which], self.counts[which])


def likely_codes(rows: Rows, statistics: ColumnStatistics, names: Sequence[str]) -> list[str]:
    """Warn of likely codes. A sample finds the candidates, and only then are all rows read."""
    sample = spread_sample(rows, max(_FEWEST_SAMPLED, _SAMPLE_ENTRIES // rows.width))
    rows_a_sampled_row = rows.count / len(sample)
    inner = {}  # for each suspect column, the tally of the values that are not suspect
    for j in np.flatnonzero(statistics.spread > 0).tolist():
        column = sample[~np.isnan(sample[:, j]), j]
        unseen_ends = [end for end in (statistics.low[j], statistics.high[j]) if end not in column]
        values, counts = np.unique(np.append(column, unseen_ends), return_counts=True)
        tally = _ValueCounts(values, counts * rows_a_sampled_row)
        if (is_code := _flag_codes(tally)).any():
            inner[j] = tally.part(~is_code)

    outer: dict[int, list[np.ndarray]] = {j: [] for j in inner}
    for chunk in chunks(rows) if inner else ():
        for j, (values, _) in inner.items():
            column = chunk[:, j]
            outer[j].append(column[(column < values[0]) | (column > values[-1])])

    warnings = []
    for j, sampled in inner.items():
        values, counts = np.unique(np.concatenate(outer[j]), return_counts=True)
        tally = _ValueCounts(np.append(values, sampled.values), np.append(counts, sampled.counts))
        tally = tally.part(np.argsort(tally.values))
        if (is_code := _flag_codes(tally)).any():
            warnings.append(_warning(names[j], tally.part(is_code), tally.values[~is_code]))
    return warnings


def _flag_codes(tally: _ValueCounts) -> np.ndarray:
    """Cut values off both ends, as many as possible first, so that no code hides behind another."""
    size = len(tally.values)
    cuts = product(_cuts(tally.values), _cuts(tally.values[::-1]))
    for below, above in sorted(cuts, key=sum, reverse=True)[:-1]:  # the last cuts nothing
        rest = tally.part(slice(below, size - above))
        has_most_rows = rest.counts.sum() > tally.counts.sum() / 2
        has_most_values = len(rest.values) >= _FAR_MORE * (below + above)
        if len(rest.values) < 2 or not (has_most_rows or has_most_values):
            continue
        downward = slice(None, None, -1)
        lowest = tally.part(slice(below)).part(downward)
        highest = tally.part(slice(size - above, size))
        is_code = np.zeros(size, bool)
        is_code[:below] = _are_codes(lowest, rest.part(downward))
        is_code[size - above :] = _are_codes(highest, rest)
        stray_rows = tally.counts[~is_code].sum() - rest.counts.sum()  # cut off, and no codes
        if is_code.any() and round(stray_rows) <= 1:
            return is_code
    return np.zeros(size, bool)


def _cuts(values: np.ndarray) -> list[int]:
    """How many of the first values might be cut off: none, or all up to a gap or to their sign."""
    ends = values[: _MOST_CODES + 2]
    spacings = abs(np.diff(ends))
    inner = values[_MOST_CODES:-_MOST_CODES]
    narrowest_gap = _CLEAR / _LONGEST_SCALE * np.ptp(inner) if len(inner) else 0  # that can count
    is_gap = spacings[:-1] >= np.maximum(_CLEAR * spacings[1:], narrowest_gap)
    is_last_negative = (ends[:-2] < 0) & (ends[1:-1] >= 0)
    return [0, *(1 + np.flatnonzero(is_gap | is_last_negative)).tolist()]


def _are_codes(suspects: _ValueCounts, rest: _ValueCounts) -> bool:
    """Judge the values beyond one end of the rest. Both tallies run toward that end."""
    values, counts = suspects
    if not len(values):
        return False
    depths = abs(rest.values - rest.values[-1])
    span = depths[0]
    spacing = abs(np.diff(depths)).max()
    share_so_far = np.cumsum(rest.counts) / rest.counts.sum()
    to_median, tail = depths[np.searchsorted(share_so_far, [0.5, 1 - _TAIL])]
    gaps = abs(values - rest.values[-1])
    unused = gaps - np.arange(1, len(gaps) + 1)  # whole numbers before each suspect

    # A long tail throws single values far out by itself.
    skewness = max(1, to_median / max(span - to_median, span / _VERY_FAR))
    singles = np.count_nonzero(counts == 1)
    if gaps[0] >= _VERY_FAR * span * skewness * max(1, singles):
        return True

    is_repeated = (counts > 1) & ~_is_round(values)
    lowest = rest.values.min()
    are_the_only_negatives = values[0] < 0 <= lowest and are_whole(values) and counts.mean() >= 2
    if are_the_only_negatives and (unused[is_repeated] >= _UNUSED_NEGATIVES).any():
        return True

    is_far = gaps >= _FAR * (span + spacing)
    are_few = len(values) <= _MOST_NEAR and np.count_nonzero(~is_far) < len(rest.values)
    if 0 <= values[0] < lowest or not (is_far[0] or are_few):  # codes are large or negative
        return False
    is_scale = spacing == 1 and lowest <= 1 and span <= _LONGEST_SCALE and are_whole(rest.values)
    if is_scale:
        is_apart = _chance_of_empty_levels(unused, counts, rest) < _CHANCE
    else:
        is_apart = gaps >= max(_FAR * tail, _FAR * spacing, span / 2)
        is_apart &= is_far | (counts >= _FEWEST_NEAR)
    speaks_for_the_first = gaps <= 2 * gaps[0]  # which is then nearer to it than to the rest
    return bool((is_repeated & is_apart & speaks_for_the_first).any())


def _chance_of_empty_levels(
    unused: np.ndarray, counts: np.ndarray, scale: _ValueCounts
) -> np.ndarray:
    """For each value beyond a scale, the chance that so many levels before it would be empty."""
    if counts.mean() > scale.counts.mean() / 2:  # common levels may well follow a rare one
        unused = unused - 1
    repeats = (counts - 1).sum()
    expected = np.sqrt(scale.counts[-1] * repeats)  # rows of a level between the two
    return (1 + expected / _EVENNESS) ** (-_EVENNESS * unused.clip(0))


def _is_round(values: np.ndarray) -> np.ndarray:
    """Flag 0, 10, 500, 20,000 and the like, on which true amounts heap up."""
    to_one_digit = np.array([float(f"{value:.0e}") for value in values])
    return (values == 0) | ((values >= 10) & (values == to_one_digit))


def _warning(name: str, codes: _ValueCounts, others: np.ndarray) -> str:
    written = [repr(value).removesuffix(".0") for value in codes.values.tolist()]
    options = " ".join(code_option(name, code) for code in written)
    return (
        f"column {name!r} holds {', '.join(written)} in {codes.counts.sum():,.0f} of its rows, far "
        f"from its other values ({others[0]:g} to {others[-1]:g}); if that means missing, pass "
        f"{options}, or in Python use NaN"
    )
