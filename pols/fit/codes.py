"""Values such as −99 or 9999 that probably stand for "missing"."""

import re
from collections.abc import Sequence

import numpy as np

from pols.fit.standardise import ColumnStatistics
from pols.readers.hints import code_option
from pols.readers.rows import Rows, pieces, spread_sample

# Nines, sevens or eights as surveys use them, round negative numbers, and the limits of integers.
_USUAL = re.compile(r"-?(9+[6-9]?|7{2,}|8{2,})(\.9+)?|-[1-9]0{2,}|-?(3276[78]|65535|214748364[78])")
_SAMPLE_ENTRIES, _FEWEST_SAMPLED = 2**16, 200
_MOST_CODES = 4  # at each end of a column
_GAPS = {True: 0.75, False: 10.0}  # in ranges of the other values, by whether the code is usual


def likely_codes(rows: Rows, statistics: ColumnStatistics, names: Sequence[str]) -> list[str]:
    """Warnings. A sample finds the suspects, and only then is the whole table read."""
    sample = spread_sample(rows, max(_FEWEST_SAMPLED, _SAMPLE_ENTRIES // rows.width))
    suspects = {}
    for j in np.flatnonzero(statistics.spread > 0).tolist():
        values = np.unique([*sample[:, j], statistics.low[j], statistics.high[j]])
        if outlying := _outlying(values[~np.isnan(values)]):
            suspects[j] = np.array(outlying)

    counts = {j: np.zeros(len(codes), int) for j, codes in suspects.items()}
    ranges = dict.fromkeys(suspects, (np.inf, -np.inf))
    for piece in pieces(rows) if suspects else ():
        for j, codes in suspects.items():
            found = piece[:, j, None] == codes
            others, (low, high) = piece[~found.any(axis=1), j], ranges[j]
            counts[j] += found.sum(axis=0)
            ranges[j] = np.fmin.reduce(others, initial=low), np.fmax.reduce(others, initial=high)

    warnings = []
    for j, (low, high) in ranges.items():
        for code, count in zip(suspects[j], counts[j], strict=True):
            gap, text = max(low - code, code - high), _written(code)
            # A single value is an outlier, unless it is both a usual code and very far out.
            if gap > 0 and (count > 1 or (_is_usual(code) and gap > _GAPS[False] * (high - low))):
                warnings.append(
                    f"column {names[j]!r} holds {text} in {count:,} of its rows, far from its "
                    f"other values ({low:g} to {high:g}); if that means missing, pass "
                    f"{code_option(names[j], text)}, or in Python use NaN"
                )
    return warnings


def _outlying(values: np.ndarray) -> list[float]:
    """The most values at the two ends of these ascending ones that lie far from all the rest."""
    best: list[float] = []
    is_split = len(values) > 3 and np.diff(values).max() > (values[-1] - values[0]) / 3
    if not (is_split or _is_usual(values[0]) or _is_usual(values[-1])):
        return best
    for below in range(min(_MOST_CODES + 1, len(values))):
        for above in range(min(_MOST_CODES + 1, len(values) - below - 1)):
            rest = values[below : len(values) - above]
            ends = values[:below].tolist(), values[len(values) - above :].tolist()
            if below + above > len(best) and all(_is_far(codes, rest) for codes in ends):
                best = [*ends[0], *ends[1]]
    return best


def _is_far(codes: list[float], rest: np.ndarray) -> bool:
    if not codes:
        return True
    gap = min(max(rest[0] - code, code - rest[-1]) for code in codes)
    if gap < _GAPS[True] * (span := rest[-1] - rest[0]):
        return gap > span / 20 and max(codes) < -8 and rest[0] >= 0 and all(map(_is_usual, codes))
    return all(map(_is_usual, codes)) or (
        len(codes) == 1 and len(rest) > 2 and gap >= _GAPS[False] * span
    )


def _is_usual(value: float) -> bool:
    return bool(_USUAL.fullmatch(_written(value)))


def _written(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
