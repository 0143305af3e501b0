"""The missing entries of each row, given its observed ones, under a Gaussian model."""

from typing import NamedTuple

import numpy as np

from pols.compilation.jit import compiled, inlined
from pols.readers.rows import zero_filled

SMALLEST_VARIANCE = 1e-8  # in standardised units: below it, rounding in Σ⁻¹ would take over


class Gaussian(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray
    log_determinant: float  # of the covariance
    smallest: float  # eigenvalue of the covariance, before it was raised to the floor

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        values, V = np.linalg.eigh(covariance)
        floored = np.maximum(values, SMALLEST_VARIANCE)
        return cls(mean, (V / floored) @ V.T, np.log(floored).sum(), values[0])


class Completion(NamedTuple):
    deviations: np.ndarray  # from the mean, with conditional means in the holes
    covariance: np.ndarray  # the sum of the rows' conditional covariances
    log_likelihood: float  # up to a constant


def complete(piece: np.ndarray, model: Gaussian) -> Completion:
    m, d = piece.shape
    deviations = np.ascontiguousarray(zero_filled(piece - model.mean))
    pulls, missing = deviations @ model.precision, np.ascontiguousarray(np.isnan(piece))
    covariance, scratch = np.zeros((d, d)), scratch_for(d)
    misfit = _condition(missing, model.precision, pulls, deviations, covariance, *scratch)
    misfit += m * model.log_determinant + np.vdot(deviations, pulls)
    return Completion(deviations, covariance, -0.5 * misfit)


@compiled
def _condition(
    missing: np.ndarray,
    K: np.ndarray,
    pulls: np.ndarray,
    deviations: np.ndarray,
    covariance: np.ndarray,
    holes: np.ndarray,
    inverse: np.ndarray,
    column: np.ndarray,
) -> float:
    """With K = Σ⁻¹ and M a row's holes, they have covariance K_MM⁻¹ and mean −K_MM⁻¹ pull_M.

    Fills the holes in `deviations`, adds to `covariance`, and returns Σ log det K_MM.
    """
    log_determinant = 0.0
    for i in range(len(missing)):
        k, own = hole_covariance(missing[i], K, holes, inverse, column)
        log_determinant += own
        for a in range(k):
            value = 0.0
            for b in range(k):
                value -= inverse[a, b] * pulls[i, holes[b]]
                covariance[holes[a], holes[b]] += inverse[a, b]
            deviations[i, holes[a]] = value
    return log_determinant


@inlined
def hole_covariance(
    missing: np.ndarray, K: np.ndarray, holes: np.ndarray, inverse: np.ndarray, column: np.ndarray
) -> tuple[int, float]:
    """List a row's k holes M, and put K_MM⁻¹ in `inverse`. Return k and log det K_MM."""
    k = 0
    for j in range(len(K)):
        holes[k] = j
        k += missing[j]
    for a in range(k):
        for b in range(k):
            inverse[a, b] = K[holes[a], holes[b]]
    return k, _invert(inverse, k, column)


def scratch_for(d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three arguments of `hole_covariance`."""
    return np.empty(d, np.uint64), np.empty((d, d)), np.empty(d)


@inlined
def _invert(matrix: np.ndarray, k: int, pivot_row: np.ndarray) -> float:
    """Invert the leading k×k positive definite block by Gauss–Jordan; return its log det."""
    log_determinant, product = 0.0, 1.0  # logarithms are slow, so pivots are multiplied first
    for j in range(k):
        pivot = matrix[j, j]
        product *= pivot
        if not 1e-200 < product < 1e200:
            log_determinant, product = log_determinant + np.log(product), 1.0
        matrix[j, j] = 1.0
        for b in range(k):
            pivot_row[b] = matrix[j, b] * (1 / pivot)
        for a in range(k):
            factor, matrix[a, j] = matrix[a, j], 0.0
            for b in range(k):
                matrix[a, b] -= factor * pivot_row[b]
        for b in range(k):
            matrix[j, b] = pivot_row[b]
    return log_determinant + np.log(product)
