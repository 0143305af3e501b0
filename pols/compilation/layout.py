"""The memory layout that the kernel reads: rows padded with zeros to whole cache lines."""

import math

import numpy as np

from pols.arithmetic import ceil_div

CACHE_LINE = 64  # bytes
LANES = 8  # float64 values in a vector, and in a cache line


def vectors(n: int) -> int:
    """How many vectors hold n values."""
    return ceil_div(n, LANES)


def padded_length(n: int) -> int:
    return LANES * vectors(n)


def aligned_zeros(*shape: int, dtype: type | np.dtype = np.float64) -> np.ndarray:
    """Zeros that start on a cache line and share none with another array or thread."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(values: np.ndarray) -> np.ndarray:
    """An aligned copy whose last axis is filled up to whole vectors."""
    *rows, n = values.shape
    copy = aligned_zeros(*rows, padded_length(n))
    copy[..., :n] = values
    return copy


def view(buffer: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The start of a contiguous buffer as an array of this shape. The buffer must outlive it.

    As `numba_internals.py` compiles it, a view has no reference count, and the compiler knows its
    shape. That is what lets it drop a loop's bounds checks and use vectors.
    """
    return buffer.reshape(-1)[: math.prod(shape)].reshape(shape)
