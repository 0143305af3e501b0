"""The columns' statistics, and the standardised table that every method works on."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from pols.arithmetic import EPS, ceil_div
from pols.display.progress import Advance
from pols.errors import InputError
from pols.host.machine import cpu_count
from pols.readers.rows import (
    Rows,
    chunk_height,
    chunks,
    has_holes,
    without_blank_rows,
    zero_filled,
)

_LARGEST = 1e150  # so that the product of two values cannot overflow
_ROUNDING = 16 * EPS  # a column that varies by less, relatively, is constant

_KEPT_ENTRIES = 2**22  # a table this small, 32 MB, is standardised once and kept
_MOST_THREADS = 8  # each holds a few chunks in memory
# A scattered buffer is made of many runs of rows, so that it represents even a sorted table.
_RUNS_A_BUFFER = 64
_RUN_ENTRIES = 2**16  # at most

Mapped = TypeVar("Mapped")


@dataclass(frozen=True, kw_only=True)
class ColumnStatistics:
    """Counts, means and spreads over the rows with a target. `observed` is over all rows."""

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
        for chunk in chunks(rows):
            require_moderate(chunk, top, names)
            top += len(chunk)
            seen += _values_by_column(chunk)
            chunk = with_target(chunk)
            count += _values_by_column(chunk)
            total += zero_filled(chunk).sum(axis=0)
            low = np.fmin(low, np.fmin.reduce(chunk, axis=0, initial=np.inf))
            high = np.fmax(high, np.fmax.reduce(chunk, axis=0, initial=-np.inf))
            advance(len(chunk))
        low[count == 0] = 0
        high[count == 0] = 0

        varies = high - low > _ROUNDING * np.maximum(abs(low), abs(high))
        mean = np.where(varies, total / np.maximum(count, 1), low)
        span = np.where(varies, high - low, 1.0)  # keeps the squares from under- or overflowing
        squares = np.zeros(rows.width)
        for chunk in chunks(rows):
            deviation = zero_filled((with_target(chunk) - mean) / span)
            squares += np.einsum("ij,ij->j", deviation, deviation)
            advance(len(chunk))
        spread = np.where(varies, span * np.sqrt(squares / np.maximum(count, 1)), 0.0)
        return cls(
            observed=seen / max(rows.count, 1),
            count=count,
            mean=mean,
            spread=spread,
            low=low,
            high=high,
        )


def with_target(chunk: np.ndarray) -> np.ndarray:
    present = ~np.isnan(chunk[:, -1])
    return chunk if present.all() else chunk[present]


def subsample(chunk: np.ndarray, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Keep each row with this chance. Runs, or every kth row, would misrepresent a sorted table."""
    return chunk[rng.random(len(chunk)) < chance]


def _values_by_column(chunk: np.ndarray) -> np.ndarray:
    return len(chunk) - np.isnan(chunk).sum(axis=0)


def require_moderate(chunk: np.ndarray, top: int, names: Sequence[str]) -> None:
    is_huge = abs(chunk) > _LARGEST
    if is_huge.any():
        i, j = np.argwhere(is_huge)[0]
        raise InputError(
            f"row {top + i + 1} of the data, column {names[j]!r}: {chunk[i, j]:g} is "
            f"infinite or beyond {_LARGEST:g}; use NaN for a missing value"
        )


class Table:
    """Some predictors and the target, each with mean 0 and variance 1 where there is a target."""

    def __init__(
        self,
        rows: Rows,
        statistics: ColumnStatistics,
        predictors: np.ndarray,
        advance: Advance,
        has_threads: bool = True,
    ) -> None:
        self.rows = rows
        self.predictors = predictors
        self.n = len(predictors)
        self.m = int(statistics.count[-1])  # rows with a target
        self.p = statistics.count[predictors] / self.m
        self.advance = advance
        self.has_threads = has_threads
        self.columns = np.append(predictors, rows.width - 1)
        self.centre = statistics.mean[self.columns]
        self.scale = np.where(statistics.spread > 0, statistics.spread, 1.0)[self.columns]
        self.origin = -(self.centre / self.scale)[:-1]  # where all raw predictors are 0
        self._kept: list[np.ndarray] | None = None
        if rows.count * (self.n + 1) <= _KEPT_ENTRIES:
            self._kept = list(self.all_chunks())

    @property
    def is_complete(self) -> bool:
        return bool((self.p == 1).all())

    @cached_property
    def complete_rows(self) -> int:
        return sum(self.map_chunks(lambda chunk: int((~has_holes(chunk)).sum())))

    @property
    def em_work(self) -> float:
        """An estimate of the multiply-adds in a pass of EM."""
        holes_a_row = 1 + (1 - self.p).sum()
        return float(self.rows.count * ((self.n + 1) ** 2 + holes_a_row**3))

    def standardised(self, chunk: np.ndarray) -> np.ndarray:
        if len(self.columns) < self.rows.width:
            chunk = chunk.take(self.columns, axis=1)
        chunk -= self.centre
        chunk /= self.scale
        self.advance(len(chunk))
        return chunk

    def all_chunks(self) -> Iterator[np.ndarray]:
        """Every row that holds a value. The chunks may be shared, and must not be changed."""
        if self._kept is not None:
            return iter(self._kept)
        return (without_blank_rows(self.standardised(chunk)) for chunk in chunks(self.rows))

    def map_chunks(self, function: Callable[[np.ndarray], Mapped]) -> Iterator[Mapped]:
        """Apply the function to each chunk, in order. A large table uses several cores."""
        if self._kept is not None or not self.has_threads:
            yield from map(function, self.all_chunks())
            return
        height = chunk_height(self.rows.width)

        def of_chunk(top: int) -> Mapped:
            return function(without_blank_rows(self._read(top, height)))

        threads = min(cpu_count(), _MOST_THREADS)
        running: deque[Future[Mapped]] = deque()
        with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
            for top in range(0, self.rows.count, height):
                running.append(pool.submit(of_chunk, top))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (future.result() for future in running)

    def sample(self, rows: int) -> np.ndarray:
        """About this many of the rows that hold a value."""
        return without_blank_rows(self._sample_of(chunks(self.rows), rows / self.rows.count))

    def target_sample(self, rows: int) -> np.ndarray:
        """About this many of the rows with a target."""
        return self._sample_of(map(with_target, chunks(self.rows)), rows / self.m)

    def _sample_of(self, raw: Iterable[np.ndarray], chance: float) -> np.ndarray:
        rng = np.random.default_rng(0)
        return self.standardised(np.concatenate([subsample(chunk, chance, rng) for chunk in raw]))

    def target_chunks(self) -> Iterator[np.ndarray]:
        return (chunk for chunk in map(with_target, self.all_chunks()) if len(chunk))

    def scattered(self, entries: int) -> Iterator[np.ndarray]:
        """The rows with a target, in buffers of about `entries` that each span the whole table."""
        count = self.rows.count
        buffers = ceil_div(count * (self.n + 1), entries)
        run = max(1, min(count // buffers // _RUNS_A_BUFFER, _RUN_ENTRIES // self.rows.width))
        for buffer in range(buffers):
            tops = range(buffer * run, count, buffers * run)
            parts = [with_target(self._read(top, run)) for top in tops]
            if any(map(len, parts)):
                yield np.concatenate(parts)

    def _read(self, top: int, height: int) -> np.ndarray:
        return self.standardised(self.rows.read(top, min(top + height, self.rows.count)))
