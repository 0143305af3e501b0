"""The columns' means and spreads, and the standardised table that every method works on."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from pols.display.progress import Advance
from pols.errors import InputError
from pols.host.machine import cpu_count
from pols.readers.rows import (
    Rows,
    piece_height,
    pieces,
    spread_sample,
    without_blank_rows,
    zero_filled,
)

_LARGEST = 1e150
_ROUNDING = 16 * np.finfo(float).eps  # a column that varies by less, relatively, is constant
_KEPT_ENTRIES = 2**22  # a table this small is standardised once and kept
_MOST_THREADS = 8  # each holds a few pieces in memory

Mapped = TypeVar("Mapped")
Status = Literal["converged", "not converged", "indefinite", "diverged"]


class Estimate(NamedTuple):
    """A method's answer, in standardised units."""

    slopes: np.ndarray
    mean: np.ndarray  # of the predictors and the target
    covariance: np.ndarray | None  # of the predictors
    rows: int
    steps: int = 0
    status: Status = "converged"
    warning: str | None = None
    origin_response: np.ndarray | None = None  # Σ⁻¹ `Table.origin`, for a fit through the origin
    scatter: np.ndarray | None = None  # the covariance of the predictors and the target


@dataclass(frozen=True)
class ColumnStatistics:
    """Each column over the rows that have a target; only `observed` is over all rows."""

    observed: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    spread: np.ndarray  # the standard deviation; exactly 0 for a constant column
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, rows: Rows, names: Sequence[str], advance: Advance) -> "ColumnStatistics":
        seen, count, total, squares = np.zeros((4, rows.width))
        low, high = np.full(rows.width, np.inf), np.full(rows.width, -np.inf)
        first = 0
        for piece in pieces(rows):
            if (huge := abs(piece) > _LARGEST).any():
                i, j = np.argwhere(huge)[0]
                raise InputError(
                    f"row {first + i + 1} of the data, column {names[j]!r}: {piece[i, j]:g} is "
                    f"infinite or beyond {_LARGEST:g}; use NaN for a missing value"
                )
            first += len(piece)
            seen += len(piece) - np.isnan(piece).sum(axis=0)
            piece = with_target(piece)
            low = np.fmin(low, np.fmin.reduce(piece, axis=0, initial=np.inf))
            high = np.fmax(high, np.fmax.reduce(piece, axis=0, initial=-np.inf))
            count += len(piece) - np.isnan(piece).sum(axis=0)
            total += zero_filled(piece).sum(axis=0)
            advance(len(piece))

        low, high = np.where(count > 0, (low, high), 0.0)
        varies = high - low > _ROUNDING * np.maximum(abs(low), abs(high))
        mean = np.where(varies, total / np.maximum(count, 1), low)
        span = np.where(varies, high - low, 1.0)  # keeps the squares from under- or overflowing
        for piece in pieces(rows):
            deviation = zero_filled((with_target(piece) - mean) / span)
            squares += np.einsum("ij,ij->j", deviation, deviation)
            advance(len(piece))
        spread = span * np.sqrt(squares / np.maximum(count, 1)) * varies
        return cls(seen / rows.count, count, mean, spread, low, high)


class Table:
    """Some predictors and the target, each with mean 0 and variance 1 where there is a target."""

    def __init__(
        self, rows: Rows, statistics: ColumnStatistics, predictors: np.ndarray, advance: Advance
    ) -> None:
        self.rows, self.predictors, self._advance = rows, predictors, advance
        self._columns = np.append(predictors, rows.width - 1)
        self.n, self.m = len(predictors), int(statistics.count[-1])
        self.p = statistics.count[predictors] / self.m
        self.centre = statistics.mean[self._columns]
        self.scale = np.where(statistics.spread > 0, statistics.spread, 1.0)[self._columns]
        self.origin = -(self.centre / self.scale)[:-1]
        self._kept: list[np.ndarray] | None = None
        if rows.count * (self.n + 1) <= _KEPT_ENTRIES:
            self._kept = list(self.all_pieces())

    @property
    def em_work(self) -> float:
        """Roughly, the multiply-adds in a pass of EM."""
        return float(self.rows.count * ((self.n + 1) ** 2 + (1 + (1 - self.p).sum()) ** 3))

    def standardised(self, piece: np.ndarray) -> np.ndarray:
        if len(self._columns) < self.rows.width:
            piece = piece.take(self._columns, axis=1)
        piece -= self.centre
        piece /= self.scale
        self._advance(len(piece))
        return piece

    def all_pieces(self) -> Iterator[np.ndarray]:
        """Every row that holds a value. The pieces may be shared, and must not be changed."""
        if self._kept is not None:
            return iter(self._kept)
        return (without_blank_rows(self.standardised(piece)) for piece in pieces(self.rows))

    def map_pieces(self, function: Callable[[np.ndarray], Mapped]) -> Iterator[Mapped]:
        """The function of each of `all_pieces`, in order. A large table uses several cores."""
        height, count = piece_height(self.rows.width), self.rows.count
        if self._kept is not None:
            yield from map(function, self._kept)
            return

        def of_piece(top: int) -> Mapped:
            piece = self.standardised(self.rows.read(top, min(top + height, count)))
            return function(without_blank_rows(piece))

        threads, running = min(cpu_count(), _MOST_THREADS), deque[Future[Mapped]]()
        with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
            for top in range(0, count, height):
                running.append(pool.submit(of_piece, top))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (future.result() for future in running)

    def sample(self, rows: int) -> np.ndarray:
        """About this many rows, in short runs from all over the table."""
        return without_blank_rows(self.standardised(spread_sample(self.rows, rows)))

    def target_pieces(self) -> Iterator[np.ndarray]:
        return (piece for piece in map(with_target, self.all_pieces()) if len(piece))

    def scattered(self, entries: int) -> Iterator[np.ndarray]:
        """The rows with a target, in lots of about `entries` that each span the whole table."""
        count = self.rows.count
        lots = -(-count * (self.n + 1) // entries)
        run = max(1, min(count // lots // 64, 2**16 // self.rows.width))
        for lot in range(lots):
            tops = range(lot * run, count, lots * run)
            runs = (self.rows.read(top, min(top + run, count)) for top in tops)
            parts = [with_target(self.standardised(piece)) for piece in runs]
            if sum(map(len, parts)):
                yield np.concatenate(parts)


def with_target(piece: np.ndarray) -> np.ndarray:
    present = ~np.isnan(piece[:, -1])
    return piece if present.all() else piece[present]
