"""The debiased normal equations: the point that Algorithm 2 tends to on one fixed mask.

The same moments are those of Loh and Wainwright, "High-dimensional regression with noisy and
missing data: provable guarantees with nonconvexity", 2012, https://doi.org/10.1214/12-AOS1018
"""

import numpy as np

from pols.arithmetic import EPS
from pols.fit.methods.estimate import Estimate
from pols.fit.table import Table
from pols.readers.rows import zero_filled

INDEFINITE = (
    "the debiased normal matrix is not positive definite, so that there is no solution: too few "
    "rows for this many holes, or columns that are nearly collinear; use the method auto"
)
_UNRELIABLE = 0.5  # of the noise's level: a smaller eigenvalue could as well be 0


def fit_debiased(table: Table, repair: bool) -> Estimate:
    """Solve the debiased normal equations. `repair` raises small eigenvalues to the noise level."""
    from scipy.linalg import eigh

    n = table.n
    centred = np.zeros(n + 1)
    moments = _debiased_moments(table)
    values, V = eigh(moments[:-1, :-1])
    # An entry's noise has variance about (1/p² − 1)/m, which moves eigenvalues by this much.
    noise = np.sqrt(n * (np.mean(1 / table.p) ** 2 - 1) / table.m)
    warning = None
    if repair and values[0] < noise:
        warning = (
            "the debiased normal matrix is indefinite or nearly so; its small eigenvalues were "
            f"raised to {noise:.2g}, which shrinks the weights of correlated columns"
        )
        values = np.maximum(values, noise)
    elif values[0] <= n * EPS * values[-1]:
        nothing = np.full(n, np.nan)
        return Estimate(
            slopes=nothing, mean=centred, rows=table.m, status="indefinite", warning=INDEFINITE
        )
    elif values[0] < _UNRELIABLE * noise:
        warning = (
            "the debiased normal matrix is nearly indefinite, so that the weights are unreliable; "
            "use the method auto"
        )

    inverse = (V / values) @ V.T
    covariance = (V * values) @ V.T
    moments[:-1, :-1] = covariance
    return Estimate(
        slopes=inverse @ moments[:-1, -1],
        mean=centred,
        rows=table.m,
        covariance=covariance,
        scatter=moments,
        origin_response=inverse @ table.origin,
        warning=warning,
    )


def _debiased_moments(table: Table) -> np.ndarray:
    """Second moments of predictors and target. A product is seen with chance p_i p_j."""
    p = np.append(table.p, 1.0)
    moments = np.zeros((len(p), len(p)))
    for chunk in table.target_chunks():
        filled = zero_filled(chunk)
        moments += filled.T @ filled
    moments /= table.m * np.outer(p, p)
    moments[np.diag_indices(len(p))] *= p
    return moments
