"""Gaussian maximum likelihood by EM, accelerated by Varadhan and Roland's SQUAREM.

The shrunk form maximises  log L − (κ/2)(Σ_j log K_jj − log det K),  where K = Σ⁻¹. That pulls
partial correlations toward 0, with the weight of κ = d min(1, 10 d/m) rows for d columns. It
serves only to fill the holes: the fit is least squares on the expected complete data, and so
tends to ordinary least squares as the holes vanish.
"""

from typing import NamedTuple

import numpy as np

from pols.fit.imputation import SMALLEST_VARIANCE, Gaussian, complete
from pols.fit.standardise import Estimate, Status, Table

MAX_PASSES = 3000
_SMALL_TABLE = 10  # rows a column, beyond which the shrinkage fades
_MAX_WORK = 3e11  # multiply-adds, after which a large table gives up sooner
_TOLERANCE = {False: 1e-11, True: 1e-6}  # on an update, by whether it is shrunk


class _Update(NamedTuple):
    theta: np.ndarray  # the next covariance, with the next mean as a last row
    scatter: np.ndarray  # the covariance of the expected complete data
    objective: float  # at the old parameters
    smallest: float  # the old covariance's smallest eigenvalue
    rows: int


def fit_em(table: Table, shrunk: bool) -> Estimate:
    d, passes = table.n + 1, 0
    kappa = d * min(1, _SMALL_TABLE * d / table.rows.count) if shrunk else 0
    most_passes = np.clip(_MAX_WORK / table.em_work, 60, MAX_PASSES)

    def update(theta: np.ndarray) -> _Update:
        nonlocal passes
        passes += 1
        return _update(table, theta, kappa)

    def settled(old: np.ndarray, new: _Update) -> bool:
        rounding = 10 * np.finfo(float).eps / max(new.smallest, SMALLEST_VARIANCE)
        return bool(abs(new.theta - old).max() <= max(_TOLERANCE[shrunk], rounding))

    theta, longest = np.eye(d + 1, d), 4.0
    first = update(theta)
    while not (converged := settled(theta, first)) and passes < most_passes:
        second = update(first.theta)
        r, v = first.theta - theta, second.theta - 2 * first.theta + theta
        stride = np.clip(np.linalg.norm(r) / (np.linalg.norm(v) or 1.0), 1, longest)
        while stride > 1.01 and not _is_definite((theta + 2 * stride * r + stride**2 * v)[:-1]):
            stride = (stride + 1) / 2
        leap = update(theta + 2 * stride * r + stride**2 * v)
        if leap.objective >= second.objective - 1e-9 * (abs(second.objective) + leap.rows):
            theta, longest = leap.theta, longest * 2 if stride == longest else longest
        else:
            theta, longest = second.theta, max(longest / 2, 2.0)
        first = update(theta)

    covariance = first.scatter[:-1, :-1]
    sides = np.column_stack([first.scatter[:-1, -1], table.origin - first.theta[-1, :-1]])
    slopes, response = np.linalg.lstsq(covariance, sides)[0].T
    warning = None
    if not converged:
        warning = f"EM did not converge in {passes} passes: the data say little about some weights"
    elif first.smallest < 10 * SMALLEST_VARIANCE and _too_few_complete_rows(table):
        warning = "the fitted covariance is singular, as too few rows are complete"
    if warning and not shrunk:
        warning += "; the method em-shrunk is steadier"
    status: Status = "converged" if converged else "not converged"
    return Estimate(
        slopes, first.theta[-1], covariance, first.rows, passes, status, warning, response
    )


def _update(table: Table, theta: np.ndarray, kappa: float) -> _Update:
    model, d = Gaussian.of(theta[-1], theta[:-1]), table.n + 1
    rows, total, products, objective = 0, np.zeros(d), np.zeros((d, d)), 0.0
    for piece in table.all_pieces():
        deviations, covariance, log_likelihood = complete(piece, model)
        rows += len(piece)
        total += np.ones(len(piece)) @ deviations
        products += deviations.T @ deviations + covariance
        objective += log_likelihood
    shift = total / rows
    scatter = (products + products.T) / (2 * rows) - np.outer(shift, shift)

    partial_precision = np.diag(model.precision)
    objective -= kappa / 2 * (np.log(partial_precision).sum() + model.log_determinant)
    shrunk = (rows * scatter + np.diag(kappa / partial_precision)) / (rows + kappa)
    return _Update(
        np.vstack([shrunk, model.mean + shift]), scatter, objective, model.smallest, rows
    )


def _is_definite(covariance: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(covariance)[0] > 0)


def _too_few_complete_rows(table: Table) -> bool:
    """Then a singular fit is no evidence of an exact relation: the likelihood is unbounded."""
    count = sum((~np.isnan(piece).any(axis=1)).sum() for piece in table.all_pieces())
    return bool(count <= table.n + 1)
