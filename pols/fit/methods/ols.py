"""Ordinary least squares for complete predictors, by a QR factorisation that streams."""

import numpy as np

from pols.fit.methods.estimate import Estimate
from pols.fit.table import Table


def extend_triangle(R: np.ndarray, *rows: np.ndarray) -> np.ndarray:
    """Update the R factor of a QR factorisation with further rows."""
    return np.asarray(np.linalg.qr(np.vstack([R, *rows]), mode="r"))


def triangle(table: Table) -> np.ndarray:
    """R of [1, predictors, target] / √m. The column of ones absorbs the centring's rounding."""
    R: np.ndarray = np.zeros((table.n + 2, table.n + 2))
    enough_rows = 2 * len(R)  # fewer are not worth a factorisation
    waiting: list[np.ndarray] = []
    for chunk in table.target_chunks():
        waiting.append(np.column_stack([np.ones(len(chunk)), chunk]))
        if sum(map(len, waiting)) >= enough_rows:
            R = extend_triangle(R, *waiting)
            waiting.clear()
    return extend_triangle(R, *waiting) / np.sqrt(table.m)


def fit_ols(table: Table, R: np.ndarray) -> Estimate:
    from scipy.linalg import cho_solve, solve_triangular

    mean = R[0, 1:] / R[0, 0]
    root = R[1:-1, 1:-1]  # of the predictors' covariance
    slopes = np.zeros(0)
    response = np.zeros(0)
    if table.n:
        slopes = solve_triangular(root, R[1:-1, -1])
        response = cho_solve((root, False), table.origin - mean[:-1])
    return Estimate(
        slopes=slopes,
        mean=mean,
        rows=table.m,
        covariance=root.T @ root,
        scatter=R[1:, 1:].T @ R[1:, 1:],
        origin_response=response,
    )
