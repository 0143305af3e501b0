"""Values such as −99 or 9999 that probably stand for "missing"."""

import re
from collections.abc import Sequence

import numpy as np

from pols.fit.advice import code_option
from pols.fit.table import ColumnStatistics
from pols.readers.rows import Rows, chunks, spread_sample

# Nines, sevens or eights as surveys use them, round negative numbers, and the limits of integers.
_USUAL = re.compile(r"-?(9+[6-9]?|7{2,}|8{2,})(\.9+)?|-[1-9]0{2,}|-?(3276[78]|65535|214748364[78])")
_SAMPLE_ENTRIES = 2**16
_FEWEST_SAMPLED = 200  # rows
_MOST_CODES = 4  # at each end of a column, as in 96, 97, 98 and 99

# A code's gap to the other values, as a multiple of their range.
_FAR = 0.75  # is enough for a usual code, such as 9 beside the answers 1 to 5
_VERY_FAR = 10.0  # is needed for any other value
_APART = 1 / 20  # is enough for a usual code under `_LOW_CODE` in a column without other negatives
_LOW_CODE = -8
_FEWEST_SPLIT = 4  # distinct values: an unusual code needs three others to stand apart from
_SPLITTING = 1 / 3  # of a column's whole range: without such a gap, only usual codes are sought


class _Suspects:
    """Some values of a column, with their counts and the range of its other values."""

    def __init__(self, values: list[float]) -> None:
        self.values = np.array(values)
        self.counts = np.zeros(len(values), int)
        self.low = np.inf
        self.high = -np.inf

    def count_in(self, column: np.ndarray) -> None:
        found = column[:, None] == self.values
        self.counts += found.sum(axis=0)
        others = column[~found.any(axis=1)]
        self.low = np.fmin.reduce(others, initial=self.low)
        self.high = np.fmax.reduce(others, initial=self.high)

    def is_code(self, value: float, count: int) -> bool:
        """Whether the value is a code. A single one must be a usual code, and very far out."""
        gap = _gap(value, self.low, self.high)
        is_very_far = gap > _VERY_FAR * (self.high - self.low)
        return gap > 0 and (count > 1 or (_is_usual(value) and is_very_far))


def likely_codes(rows: Rows, statistics: ColumnStatistics, names: Sequence[str]) -> list[str]:
    """Warn of likely codes. A sample finds the candidates, and only then are all rows read."""
    sample = spread_sample(rows, max(_FEWEST_SAMPLED, _SAMPLE_ENTRIES // rows.width))
    by_column = {}
    for j in np.flatnonzero(statistics.spread > 0).tolist():
        values = np.unique([*sample[:, j], statistics.low[j], statistics.high[j]])
        if outlying := _outlying(values[~np.isnan(values)]):
            by_column[j] = _Suspects(outlying)
    if not by_column:
        return []
    for chunk in chunks(rows):
        for j, suspects in by_column.items():
            suspects.count_in(chunk[:, j])

    warnings = []
    for j, suspects in by_column.items():
        for value, count in zip(suspects.values, suspects.counts, strict=True):
            if suspects.is_code(value, count):
                code = _written(value)
                warnings.append(
                    f"column {names[j]!r} holds {code} in {count:,} of its rows, far from its "
                    f"other values ({suspects.low:g} to {suspects.high:g}); if that means "
                    f"missing, pass {code_option(names[j], code)}, or in Python use NaN"
                )
    return warnings


def _outlying(values: np.ndarray) -> list[float]:
    """Pick as many values from the two ends of these ascending ones as lie far from the rest."""
    count = len(values)
    is_split = count >= _FEWEST_SPLIT and np.diff(values).max() > _SPLITTING * (
        values[-1] - values[0]
    )
    if not (is_split or _is_usual(values[0]) or _is_usual(values[-1])):
        return []
    best: list[float] = []
    for below in range(min(_MOST_CODES + 1, count)):
        for above in range(min(_MOST_CODES + 1, count - below - 1)):
            if below + above <= len(best):
                continue
            lowest, rest, highest = np.split(values, [below, count - above])
            if _are_far(lowest, rest) and _are_far(highest, rest):
                best = [*lowest.tolist(), *highest.tolist()]
    return best


def _are_far(codes: np.ndarray, rest: np.ndarray) -> bool:
    if not len(codes):
        return True
    low, high = rest[0], rest[-1]
    span = high - low
    gap = min(_gap(code, low, high) for code in codes)
    are_usual = all(map(_is_usual, codes))
    if gap < _FAR * span:
        return are_usual and gap > _APART * span and max(codes) < _LOW_CODE and low >= 0
    return are_usual or (len(codes) == 1 and len(rest) > 2 and gap >= _VERY_FAR * span)


def _gap(value: float, low: float, high: float) -> float:
    return max(low - value, value - high)


def _is_usual(value: float) -> bool:
    return bool(_USUAL.fullmatch(_written(value)))


def _written(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
