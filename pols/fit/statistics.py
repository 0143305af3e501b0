"""The columns' counts, means and spreads, from two passes over the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pols.arithmetic import EPS
from pols.display.progress import Advance
from pols.errors import InputError
from pols.readers.rows import Rows, pieces, zero_filled

_LARGEST = 1e150  # so that the product of two values cannot overflow
_ROUNDING = 16 * EPS  # a column that varies by less, relatively, is constant


@dataclass(frozen=True, kw_only=True)
class ColumnStatistics:
    """Each column over the rows that have a target; only `observed` is over all rows."""

    observed: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    spread: np.ndarray  # the standard deviation; exactly 0 for a constant column
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, rows: Rows, names: Sequence[str], advance: Advance) -> Self:
        seen = np.zeros(rows.width)
        count = np.zeros(rows.width)
        total = np.zeros(rows.width)
        low = np.full(rows.width, np.inf)
        high = np.full(rows.width, -np.inf)
        top = 0
        for piece in pieces(rows):
            require_moderate(piece, top, names)
            top += len(piece)
            seen += _values_by_column(piece)
            piece = with_target(piece)
            count += _values_by_column(piece)
            total += zero_filled(piece).sum(axis=0)
            low = np.fmin(low, np.fmin.reduce(piece, axis=0, initial=np.inf))
            high = np.fmax(high, np.fmax.reduce(piece, axis=0, initial=-np.inf))
            advance(len(piece))
        low[count == 0] = 0
        high[count == 0] = 0

        varies = high - low > _ROUNDING * np.maximum(abs(low), abs(high))
        mean = np.where(varies, total / np.maximum(count, 1), low)
        span = np.where(varies, high - low, 1.0)  # keeps the squares from under- or overflowing
        squares = np.zeros(rows.width)
        for piece in pieces(rows):
            deviation = zero_filled((with_target(piece) - mean) / span)
            squares += np.einsum("ij,ij->j", deviation, deviation)
            advance(len(piece))
        spread = np.where(varies, span * np.sqrt(squares / np.maximum(count, 1)), 0.0)
        return cls(
            observed=seen / max(rows.count, 1),
            count=count,
            mean=mean,
            spread=spread,
            low=low,
            high=high,
        )


def with_target(piece: np.ndarray) -> np.ndarray:
    present = ~np.isnan(piece[:, -1])
    return piece if present.all() else piece[present]


def _values_by_column(piece: np.ndarray) -> np.ndarray:
    return len(piece) - np.isnan(piece).sum(axis=0)


def require_moderate(piece: np.ndarray, top: int, names: Sequence[str]) -> None:
    is_huge = abs(piece) > _LARGEST
    if is_huge.any():
        i, j = np.argwhere(is_huge)[0]
        raise InputError(
            f"row {top + i + 1} of the data, column {names[j]!r}: {piece[i, j]:g} is "
            f"infinite or beyond {_LARGEST:g}; use NaN for a missing value"
        )
