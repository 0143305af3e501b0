"""The debiased normal equations: the point that Algorithm 2 tends to on one fixed mask."""

import numpy as np

from pols.fit.standardise import Estimate, Table
from pols.readers.rows import zero_filled

INDEFINITE = (
    "the debiased normal matrix is not positive definite, so that there is no solution: too few "
    "rows for this many holes, or columns that are nearly collinear; use the method auto"
)


def fit_debiased(table: Table, repair: bool) -> Estimate:
    """With `repair`, eigenvalues that are lost in the masks' noise are raised to its level."""
    from scipy.linalg import eigh

    n, p = table.n, np.append(table.p, 1.0)
    moments = np.zeros((n + 1, n + 1))
    for piece in table.target_pieces():
        piece = zero_filled(piece)
        moments += piece.T @ piece
    moments /= table.m * np.outer(p, p)
    moments[np.diag_indices(n + 1)] *= p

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
    elif values[0] <= n * np.finfo(float).eps * values[-1]:
        nothing = np.full(n, np.nan)
        return Estimate(nothing, np.zeros(n + 1), None, table.m, 0, "indefinite", INDEFINITE)
    elif values[0] < noise / 2:
        warning = (
            "the debiased normal matrix is nearly indefinite, so that the weights are unreliable; "
            "use the method auto"
        )
    inverse, covariance = (V / values) @ V.T, (V * values) @ V.T
    slopes, response = inverse @ moments[:-1, -1], inverse @ table.origin
    moments[:-1, :-1] = covariance
    return Estimate(
        slopes, np.zeros(n + 1), covariance, table.m, 0, "converged", warning, response, moments
    )
