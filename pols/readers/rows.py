"""Tables of floats that are read a chunk at a time, from arrays or from a temporary file."""

import tempfile
import threading
from collections.abc import Iterator
from typing import NamedTuple, Protocol, Self

import numpy as np

from pols.errors import PolsError, reason

CHUNK_ENTRIES = 2**18  # entries in a chunk: 2 MB, so that its temporary arrays stay in the cache
_LEAST_HEIGHT = 64  # rows in a chunk, however wide, so that matrix products stay efficient
_IN_MEMORY = 2**25  # bytes that a spool holds before it moves to disk


class Rows(Protocol):
    """A table of floats, in which NaN is missing and the last column is the target."""

    count: int
    width: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """A copy of these rows."""


class ColumnTotals(NamedTuple):
    """The sum of each column, and its lowest and highest value, which are NaN if it has none."""

    total: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> Self:
        total = np.zeros(rows.width)
        low = high = np.full(rows.width, np.nan)
        for chunk in chunks(rows):
            total += zero_filled(chunk).sum(axis=0)
            low = np.fmin(low, np.fmin.reduce(chunk))
            high = np.fmax(high, np.fmax.reduce(chunk))
        return cls(total, low, high)


def chunk_height(width: int) -> int:
    return max(_LEAST_HEIGHT, CHUNK_ENTRIES // width)


def chunks(rows: Rows, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
    height = chunk_height(rows.width)
    end = rows.count if stop is None else stop
    return (rows.read(top, min(top + height, end)) for top in range(start, end, height))


def without_blank_rows(chunk: np.ndarray) -> np.ndarray:
    suspects = np.flatnonzero(np.isnan(chunk[:, -1]))
    blank = suspects[np.isnan(chunk[suspects]).all(axis=1)]
    return np.delete(chunk, blank, axis=0) if len(blank) else chunk


def has_holes(chunk: np.ndarray) -> np.ndarray:
    # A row's sum is NaN if any entry is, and BLAS finds it faster than np.isnan(...).any does.
    return np.isnan(chunk @ np.ones(chunk.shape[1]))


def zero_filled(chunk: np.ndarray) -> np.ndarray:
    # Multiplying the bits by 0 or 1 is several times faster than np.where, which branches.
    return (chunk.view(np.int64) * ~np.isnan(chunk)).view(np.float64)


class ArrayRows:
    """The rows of A and b, without those that are wholly blank, as in a file."""

    def __init__(self, A: np.ndarray, b: np.ndarray) -> None:
        self._A = A
        self._b = b
        is_blank = np.isnan(b)
        if is_blank.any():
            is_blank &= np.isnan(np.fmax.reduce(A, axis=1))
        self._kept = np.flatnonzero(~is_blank) if is_blank.any() else None
        self.count = len(b) - int(is_blank.sum())
        self.width = A.shape[1] + 1

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = slice(start, stop) if self._kept is None else self._kept[start:stop]
        chunk = np.empty((stop - start, self.width))
        chunk[:, :-1] = self._A[rows]
        chunk[:, -1] = self._b[rows]
        return chunk


class FilledRows:
    """Rows whose holes hold their column's value of `fills`, where that is not NaN."""

    def __init__(self, rows: Rows, fills: np.ndarray) -> None:
        self._rows = rows
        self._fills = fills
        self.count = rows.count
        self.width = rows.width

    def read(self, start: int, stop: int) -> np.ndarray:
        chunk = self._rows.read(start, stop)
        return np.where(np.isnan(chunk), self._fills, chunk)


class Spool:
    """Rows that are appended once and read many times, in memory only while they are few."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self.width = width
        self._stored_width = width
        self._row_bytes = width * np.dtype(float).itemsize
        self._selected: list[int] | None = None
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._reading = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def append(self, chunk: np.ndarray) -> None:
        try:
            self._file.write(chunk.tobytes())
        except OSError as error:
            raise PolsError(
                f"{tempfile.gettempdir()}: cannot hold the table's numbers: {reason(error)}; "
                "point TMPDIR to a folder with more room"
            ) from error
        self.count += len(chunk)

    def select(self, columns: list[int]) -> None:
        """Read only these of the stored columns from now on."""
        self._selected = None if columns == list(range(self._stored_width)) else columns
        self.width = len(columns)

    def read(self, start: int, stop: int) -> np.ndarray:
        chunk = np.empty((stop - start, self._stored_width))
        with self._reading:
            self._file.seek(start * self._row_bytes)
            self._file.readinto(chunk.data)
        return chunk if self._selected is None else chunk.take(self._selected, axis=1)
