"""Faster EM, by extrapolating from two updates. r and v are the authors' letters.

Varadhan and Roland, "Simple and globally convergent methods for accelerating the convergence of any
EM algorithm", 2008, https://doi.org/10.1111/j.1467-9469.2007.00585.x
"""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

PASSES_A_CYCLE = 3
# The longest stride allowed doubles when it succeeds, and halves when a stride fails.
_FIRST_LONGEST = 4.0
_LEAST_LONGEST = 2.0
_PLAIN = 1.01  # a stride this near 1 is just the two updates, and needs no check
_OBJECTIVE_ROUNDING = 1e-9  # relative: a leap that loses no more than this counts as no worse


class EmResult(Protocol):
    @property
    def theta(self) -> np.ndarray:
        """The next parameters."""

    @property
    def objective(self) -> float:
        """The objective at the old parameters."""


Result = TypeVar("Result", bound=EmResult)


def squarem(
    update: Callable[[np.ndarray], Result],
    theta: np.ndarray,
    first: Result,
    is_valid: Callable[[np.ndarray], bool],
) -> Iterator[tuple[np.ndarray, Result]]:
    """Yield ever better parameters, each with the update from it. `first` is that from `theta`."""
    longest = _FIRST_LONGEST
    while True:
        yield theta, first
        second = update(first.theta)
        r = first.theta - theta
        v = second.theta - 2 * first.theta + theta
        stride = np.clip(np.linalg.norm(r) / (np.linalg.norm(v) or 1.0), 1, longest)
        while stride > _PLAIN and not is_valid(_leap(theta, r, v, stride)):
            stride = (stride + 1) / 2
        landed = update(_leap(theta, r, v, stride))

        slack = _OBJECTIVE_ROUNDING * (abs(second.objective) + 1)
        if landed.objective >= second.objective - slack:
            theta = landed.theta
            if stride == longest:
                longest *= 2
        else:
            theta = second.theta
            longest = max(longest / 2, _LEAST_LONGEST)
        first = update(theta)


def _leap(theta: np.ndarray, r: np.ndarray, v: np.ndarray, stride: float) -> np.ndarray:
    return theta + 2 * stride * r + stride**2 * v
