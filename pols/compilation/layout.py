"""The memory layout that the kernel reads: rows padded with zeros to whole cache lines."""

import math

import numpy as np

LANES = 8  # float64 values in a vector, and in a 64-byte cache line


def vectors(n: int) -> int:
    """How many vectors hold n values."""
    return -(-n // LANES)


def aligned_zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line and share none with another array or thread."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 128, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(values: np.ndarray) -> np.ndarray:
    """An aligned copy whose last axis is filled up to whole vectors."""
    *rows, n = values.shape
    copy = aligned_zeros(*rows, LANES * vectors(n))
    copy[..., :n] = values
    return copy
