"""The estimators, which take no steps: each turns a trial's masked A and b into x at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pols.choices.fitting import METHOD_NAMES
from pols.usercode.function import Role, UserFunction

ESTIMATOR = Role("estimator", arguments=("A", "b"), generator="np.random")


class NoEstimate(Exception):
    """An estimator has no answer for a trial's mask. The text says why."""


@dataclass(frozen=True)
class Estimator:
    """One of `ESTIMATORS`, or the user's function."""

    name: str
    function: UserFunction | None = None


def mean_fill(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Least squares on the rows that have b, with each column's observed mean in its holes."""
    is_hole = np.isnan(A)
    counts = len(A) - is_hole.sum(axis=0)
    means = np.nansum(A, axis=0) / np.maximum(counts, 1)  # 0 for a column that is never seen
    has_b = ~np.isnan(b)
    return _least_squares(np.where(is_hole, means, A)[has_b], b[has_b], "filled rows")


def complete_rows(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Least squares on the rows without a hole."""
    is_complete = ~np.isnan(A).any(axis=1) & ~np.isnan(b)
    return _least_squares(A[is_complete], b[is_complete], "complete rows")


def _least_squares(A: np.ndarray, b: np.ndarray, rows: str) -> np.ndarray:
    x, _, rank, _ = np.linalg.lstsq(A, b)
    if rank < len(x):
        raise NoEstimate(f"the {rows} do not determine x")
    return x


# These remove the holes, and then solve by least squares.
SIMPLE_ESTIMATORS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    function.__name__: function for function in (mean_fill, complete_rows)
}
ESTIMATORS = (*METHOD_NAMES, *SIMPLE_ESTIMATORS)
