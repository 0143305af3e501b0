"""A method's answer, in standardised units."""

from dataclasses import dataclass

import numpy as np

from pols.fit.solution import Status
from pols.fit.table import Table


@dataclass(frozen=True, kw_only=True)
class Estimate:
    slopes: np.ndarray  # of a fit with an intercept; NaN if there is no solution
    mean: np.ndarray  # of the predictors and the target
    rows: int
    covariance: np.ndarray | None = None  # of the predictors
    scatter: np.ndarray | None = None  # the covariance of the predictors and the target
    origin_response: np.ndarray | None = None  # Σ⁻¹ `Table.origin`, for a fit through the origin
    steps: int = 0
    status: Status = "converged"
    warning: str | None = None

    def slopes_through_origin(self, table: Table) -> np.ndarray:
        """The slopes without an intercept, by Sherman and Morrison's update from Σ to Σ + uuᵀ."""
        w = self.origin_response
        if w is None:
            return self.slopes
        u = table.origin - self.mean[:-1]
        u_b = -table.centre[-1] / table.scale[-1] - self.mean[-1]
        return self.slopes + w * (u_b - u @ self.slopes) / (1 + u @ w)
