"""Values that may stand for "missing": they look like codes, as -99 does, and lie beyond a gap."""

import re
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pols.arithmetic import are_whole
from pols.errors import listing
from pols.readers.doubts import Doubt, Reading, flag, missing_flag
from pols.readers.numbers import NumberReader
from pols.readers.request import Request
from pols.readers.rows import ColumnTotals, Rows, chunks

# As in 9, 77, 98, 997, 988888 and -999.9, and the ends of the integer types.
_CODE = re.compile(r"-?(9*(7+|8+|9+)|55|66|99+\d|99+\.9+|3276[78]|65535|214748364[78])|-9\.9+")
_MOST_NEGATIVES = 9  # that are all codes if they are whole, as in -1 to -9
_KEPT = 20  # distinct values at each end of a column

# Gaps, as multiples of the other values' range. True tails hold a lone 8 or 77 too.
_GAP = 1 / 3
_GAP_BEFORE_A_LONE_VALUE = 4
_UNUSED = 5  # whole numbers, that are a gap between negative codes and any other values
_FEWEST_ROWS = 3  # of a value that is not alone
_FEWEST_OTHERS = 10  # rows beside a lone value; fewer may lie close together by chance

Tally = Counter[float]  # the rows that have each of a column's lowest and highest values


def code_doubts(
    rows: Rows, names: Sequence[str], sums: ColumnTotals, request: Request, decimal: str
) -> list[Doubt]:
    """One doubt for each set of codes. New rows are judged by the ranges of the fitted ones."""
    stated_data = NumberReader(request.not_missing)
    columns = defaultdict(list)
    ranges = {}
    for j, tally in _tallies(rows, sums).items():
        name = names[j]
        beyond, usual = _beyond_a_gap(tally, request.ranges.get(name, ()))
        codes = [_written(value).replace(".", decimal) for value in beyond]
        is_data = stated_data.is_stated_code(pa.array(codes, pa.string()), decimal)
        if codes := [code for code, stated in zip(codes, is_data, strict=True) if not stated]:
            columns[tuple(codes)].append(name)
            ranges[name] = f"{usual[0]:g} to {usual[-1]:g}"
    return [_doubt(codes, names, ranges[names[0]]) for codes, names in columns.items()]


def _tallies(rows: Rows, sums: ColumnTotals) -> dict[int, Tally]:
    """Tally the columns whose lowest or highest value may be a code."""
    ends = enumerate(zip(sums.low.tolist(), sums.high.tolist(), strict=True))
    tallies: dict[int, Tally] = {j: Counter() for j, pair in ends if _like_codes(Counter(pair))}
    for chunk in chunks(rows) if tallies else ():
        for j, tally in tallies.items():
            values, counts = np.unique(chunk[np.isfinite(chunk[:, j]), j], return_counts=True)
            at_an_end = np.delete(np.arange(len(values)), slice(_KEPT, -_KEPT))
            tally.update(dict(zip(values[at_an_end].tolist(), counts[at_an_end], strict=True)))
            for value in sorted(tally)[_KEPT:-_KEPT]:
                del tally[value]
    return tallies


def _like_codes(tally: Tally) -> set[float]:
    """The values that look like codes, by their digits or as the few negatives among counts."""
    by_digits = set(filter(_has_digits_of_a_code, tally))
    negatives = {value for value in tally if value < 0}
    among_counts = len(negatives) <= _MOST_NEGATIVES and are_whole(np.array([*negatives]))
    is_a_contrast = negatives == {-value for value in tally if value > 0}  # as -3, -1, 1, 3
    return by_digits | negatives if among_counts and not is_a_contrast else by_digits


def _beyond_a_gap(tally: Tally, fitted: Sequence[float]) -> tuple[list[float], list[float]]:
    """Split a column's values into the likely codes and the others, both in ascending order."""
    suspects = _like_codes(tally)
    usual = sorted({*fitted, *tally.keys() - suspects})
    if len(usual) < 2:
        return [], usual
    above = sorted(value for value in suspects if value > usual[-1])
    below = sorted((value for value in suspects if value < usual[0]), reverse=True)
    for outward in (above, below):
        while outward and not _are_apart(outward, usual, tally, are_new=bool(fitted)):
            insort(usual, outward.pop(0))
    return below[::-1] + above, usual


def _are_apart(outward: list[float], usual: list[float], tally: Tally, are_new: bool) -> bool:
    """Whether a gap lies before the first of these suspects, which run away from the others."""
    low, high = usual[0], usual[-1]
    nearest, farthest = outward[0], outward[-1]
    has_nines = "99" in _written(farthest)
    is_a_scale = low in (0, 1) and (are_new or (np.diff(usual) == 1).all())
    if 0 < nearest < low and not has_nines:  # codes are large or negative
        return False
    if 0 < nearest < 10 and not is_a_scale:  # such as the 8 of 1, 2, 4, 8
        return False

    is_negative = nearest < 0 <= low
    is_repeated = are_new or max(tally[value] for value in outward) >= _FEWEST_ROWS
    gap = max(low - nearest, nearest - high)
    if not (is_repeated or has_nines or (is_negative and farthest == -9)):
        has_a_range = tally.total() > _FEWEST_OTHERS
        return has_a_range and gap >= _GAP_BEFORE_A_LONE_VALUE * (high - low)
    are_common_codes = all(value > -10 or _has_digits_of_a_code(value) for value in outward)
    if is_negative and are_common_codes and low - farthest - len(outward) >= _UNUSED:
        return True
    return gap >= max(2, _GAP * (high - low))


def _has_digits_of_a_code(value: float) -> bool:
    return bool(_CODE.fullmatch(_written(value)))


def _written(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _doubt(codes: Sequence[str], names: list[str], usual: str) -> Doubt:
    first, *others = map(repr, names)
    finding = f"column {first} holds {', '.join(codes)}, apart from values of {usual}"
    if others:
        finding += f", as does column {listing(others)}"
    as_holes = [missing_flag(name, code) for name in names for code in codes]
    return Doubt(
        finding,
        remedy="if that means missing, delete those rows",
        first=Reading("if that means missing, pass", as_holes),
        second=Reading("if it is data, pass", [flag("--not-na", code) for code in codes]),
    )
