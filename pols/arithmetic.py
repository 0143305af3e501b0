"""Whole-number arithmetic that Python has no names for, and the size of a rounding error."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

EPS = sys.float_info.epsilon


def ceil_div(count: int, size: int) -> int:
    """How many groups of `size` hold `count` things."""
    return (count + size - 1) // size


def round_up(count: int, size: int) -> int:
    """The least multiple of `size` that is at least `count`."""
    return size * ceil_div(count, size)


def are_whole(values: "np.ndarray") -> bool:
    return bool((values % 1 == 0).all())
