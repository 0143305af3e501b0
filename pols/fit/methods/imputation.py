"""The missing entries of each row, given its observed ones, under a Gaussian model."""

from typing import NamedTuple, Self

import numpy as np

from pols.compilation.jit import compiled, inlined
from pols.readers.rows import zero_filled

SMALLEST_VARIANCE = 1e-8  # in standardised units: below it, rounding in Σ⁻¹ would take over
_SAFE_PRODUCT = 1e200  # a product of pivots within this factor of 1 can take one more


class Gaussian(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray
    log_determinant: float  # of the covariance
    smallest: float  # eigenvalue of the covariance, before it was raised to the floor

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> Self:
        values, V = np.linalg.eigh(covariance)
        floored = np.maximum(values, SMALLEST_VARIANCE)
        return cls(
            mean=mean,
            precision=(V / floored) @ V.T,
            log_determinant=np.log(floored).sum(),
            smallest=values[0],
        )


class HoleScratch(NamedTuple):
    """Room for `hole_covariance`, since compiled code cannot allocate."""

    holes: np.ndarray
    inverse: np.ndarray
    pivot_row: np.ndarray

    @classmethod
    def of(cls, d: int) -> Self:
        return cls(holes=np.empty(d, np.uint64), inverse=np.empty((d, d)), pivot_row=np.empty(d))


class Completion(NamedTuple):
    deviations: np.ndarray  # from the mean, with conditional means in the holes
    covariance: np.ndarray  # the sum of the rows' conditional covariances
    log_likelihood: float  # up to a constant


def complete(chunk: np.ndarray, model: Gaussian) -> Completion:
    m, d = chunk.shape
    deviations = np.ascontiguousarray(zero_filled(chunk - model.mean))
    missing = np.ascontiguousarray(np.isnan(chunk))
    pulls = deviations @ model.precision
    covariance = np.zeros((d, d))
    misfit = _condition(missing, model.precision, pulls, deviations, covariance, HoleScratch.of(d))
    misfit += m * model.log_determinant + np.vdot(deviations, pulls)
    return Completion(deviations, covariance, -0.5 * misfit)


@compiled
def _condition(
    missing: np.ndarray,
    K: np.ndarray,
    pulls: np.ndarray,
    deviations: np.ndarray,
    covariance: np.ndarray,
    scratch: HoleScratch,
) -> float:
    """Fill the holes in `deviations`, add to `covariance`, and return Σ log det K_MM.

    With K = Σ⁻¹ and M a row's holes, they have covariance K_MM⁻¹ and mean −K_MM⁻¹ pull_M.
    """
    holes, inverse = scratch.holes, scratch.inverse
    log_determinant = 0.0
    for i in range(len(missing)):
        k, own = hole_covariance(missing[i], K, scratch)
        log_determinant += own
        fill_holes(deviations, pulls, i, k, scratch)
        for a in range(k):
            for b in range(k):
                covariance[holes[a], holes[b]] += inverse[a, b]
    return log_determinant


@inlined
def fill_holes(
    deviations: np.ndarray, pulls: np.ndarray, i: int, k: int, scratch: HoleScratch
) -> None:
    """Write the conditional means into row i, whose k holes `hole_covariance` has just listed."""
    holes, inverse = scratch.holes, scratch.inverse
    for a in range(k):
        value = 0.0
        for b in range(k):
            value -= inverse[a, b] * pulls[i, holes[b]]
        deviations[i, holes[a]] = value


@inlined
def hole_covariance(missing: np.ndarray, K: np.ndarray, scratch: HoleScratch) -> tuple[int, float]:
    """List a row's k holes M, and K_MM⁻¹, in `scratch`. Return k and log det K_MM."""
    holes, inverse = scratch.holes, scratch.inverse
    k = 0
    for j in range(len(K)):
        holes[k] = j  # overwritten unless it is a hole, which saves an unpredictable branch
        k += int(missing[j])
    for a in range(k):
        for b in range(k):
            inverse[a, b] = K[holes[a], holes[b]]
    return k, _invert(inverse, k, scratch.pivot_row)


@inlined
def _invert(matrix: np.ndarray, k: int, pivot_row: np.ndarray) -> float:
    """Invert the leading k×k positive definite block by Gauss–Jordan; return its log det."""
    log_determinant = 0.0
    product = 1.0  # logarithms are slow, so pivots are multiplied first
    for j in range(k):
        pivot = matrix[j, j]
        product *= pivot
        if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
            log_determinant += np.log(product)
            product = 1.0
        matrix[j, j] = 1.0
        for b in range(k):
            pivot_row[b] = matrix[j, b] * (1 / pivot)
        for a in range(k):
            factor = matrix[a, j]
            matrix[a, j] = 0.0
            for b in range(k):
                matrix[a, b] -= factor * pivot_row[b]
        for b in range(k):
            matrix[j, b] = pivot_row[b]
    return log_determinant + np.log(product)
