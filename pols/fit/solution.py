"""The result of a fit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pols.errors import InputError
from pols.fit.standardise import Status
from pols.readers.arrays import as_floats


class ColumnModel(NamedTuple):
    """What is known of the predictors that were used, for filling holes in new rows."""

    columns: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    covariance: np.ndarray | None  # standardised


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    x: np.ndarray
    """The weights: 0 for a column that was left out, and all NaN if there is no solution."""
    intercept: float
    status: Status
    """"converged", "not converged", or with no solution "indefinite" or "diverged"."""
    method: str
    """The method that was used; never "auto"."""
    steps: int
    """Steps of sgd, or passes of EM; 0 for a direct solve."""
    p: np.ndarray
    """The share observed of each column of A."""
    q: float
    """The share observed of b."""
    rows: int
    """How many rows the method used."""
    means: np.ndarray
    """The estimated mean of each column of A, and last of b."""
    left_out: tuple[int, ...]
    """The empty, constant and collinear columns."""
    warnings: tuple[str, ...]
    intervals: np.ndarray | None = None
    """After a bootstrap, the 95% interval of each weight, and last of the intercept."""
    _model: ColumnModel = field(repr=False)

    def predict(self, A: ArrayLike) -> np.ndarray:
        """Predict b for rows that may have holes.

        A hole takes its conditional mean given the rest of its row. After sgd, which learns no
        covariance, it takes the column's mean.

        >>> solution = pols.solve([[1, 1], [2, 0], [3, 4]], [5, 4, 18])
        >>> solution.predict([[10, 1]]).round(6)
        array([23.])
        """
        A = as_floats(A, "A")
        if A.ndim != 2 or A.shape[1] != len(self.x) or np.isinf(A).any():
            raise InputError(f"A must have {len(self.x)} columns and no infinities")
        columns, mean, scale, covariance = self._model
        filled = np.where(np.isnan(A), np.nan_to_num(self.means[:-1]), A)
        holed = np.flatnonzero(np.isnan(A[:, columns]).any(axis=1))
        if covariance is not None and len(holed):
            from pols.fit.imputation import Gaussian, complete

            rows = np.ix_(holed, columns)
            model = Gaussian.of(np.zeros(len(columns)), covariance)
            filled[rows] = mean + scale * complete((A[rows] - mean) / scale, model).deviations
        return filled @ self.x + self.intercept
