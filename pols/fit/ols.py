"""Ordinary least squares for complete predictors, by a QR factorisation that streams."""

import numpy as np

from pols.fit.standardise import Estimate, Table


def extend_triangle(R: np.ndarray, *rows: np.ndarray) -> np.ndarray:
    """The R factor of the rows behind R together with these."""
    return np.asarray(np.linalg.qr(np.vstack([R, *rows]), mode="r"))


def triangle(table: Table) -> np.ndarray:
    """R of [1, predictors, target] / √m. The column of ones absorbs the centring's rounding."""
    R: np.ndarray = np.zeros((table.n + 2, table.n + 2))
    waiting: list[np.ndarray] = []
    for piece in table.target_pieces():
        waiting.append(np.column_stack([np.ones(len(piece)), piece]))
        if sum(map(len, waiting)) >= 2 * len(R):  # fewer rows are not worth a factorisation
            R, waiting = extend_triangle(R, *waiting), []
    return extend_triangle(R, *waiting) / np.sqrt(table.m)


def fit_ols(table: Table, R: np.ndarray) -> Estimate:
    from scipy.linalg import cho_solve, solve_triangular

    mean, root = R[0, 1:] / R[0, 0], R[1:-1, 1:-1]
    slopes, response = np.zeros((2, table.n))
    if table.n:
        slopes = solve_triangular(root, R[1:-1, -1])
        response = cho_solve((root, False), table.origin - mean[:-1])
    return Estimate(
        slopes,
        mean,
        root.T @ root,
        table.m,
        origin_response=response,
        scatter=R[1:, 1:].T @ R[1:, 1:],
    )
