"""A mixture of Gaussians for rows with holes, fitted by EM.

A row is u = (predictors, target, 1). The parameters theta are each component's sum of uuᵀ over its
share of the rows. With M the mean of uuᵀ, a Gaussian's log density is −(uᵀM⁻¹u + log det M)/2 up to
a constant, and that of some columns given others is a difference of two such terms.

Ghahramani and Jordan, "Supervised learning from incomplete data via an EM approach", 1993,
Advances in Neural Information Processing Systems 6
"""

from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple, Self

import numpy as np

from pols.compilation.jit import compiled
from pols.fit.methods.imputation import HoleScratch, hole_covariance
from pols.fit.methods.squarem import squarem
from pols.readers.rows import zero_filled

_SETTLED = 0.05  # a cycle's gain in log likelihood, where a standard error is worth 0.5
# More cycles than the most hardly move the weights, and large tables can afford only the fewest.
_MOST_CYCLES = 20
_FEWEST_CYCLES = 5
_ENTRIES_TIMES_CYCLES = 2**18
_SPLIT = 0.7  # standard deviations by which the halves of a component move apart
_NEGLIGIBLE = -200.0  # a log share; far smaller ones would be subnormal numbers, which are slow


class WeightedRows(NamedTuple):
    """Rows u with 0 in their holes, sorted so that equal patterns of holes are neighbours."""

    values: np.ndarray
    missing: np.ndarray
    starts_a_pattern: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, chunk: np.ndarray) -> Self:
        order = np.lexsort(np.packbits(np.isnan(chunk), axis=1).T)
        rows = np.column_stack([chunk[order], np.ones(len(chunk))])
        missing = np.isnan(rows)
        starts_a_pattern = np.ones(len(rows), bool)
        starts_a_pattern[1:] = (missing[1:] != missing[:-1]).any(axis=1)
        return cls(zero_filled(rows), missing, starts_a_pattern, weights=np.ones(len(rows)))


class Components(NamedTuple):
    """Component c has the log density offsets[c] − uᵀ precisions[c] u / 2."""

    precisions: np.ndarray
    offsets: np.ndarray
    log_prior: float


class Assignment(NamedTuple):
    """The E step's result for each component, which is the first index."""

    filled: np.ndarray  # the rows, with conditional means in the holes
    shares: np.ndarray  # of each row's weight
    covariance: np.ndarray  # the sum of the holes' conditional covariances
    log_likelihood: float

    def sums(self) -> np.ndarray:
        return (self.filled * self.shares[..., None]).mT @ self.filled + self.covariance


class MixtureUpdate(NamedTuple):
    theta: np.ndarray  # the next parameters
    log_likelihood: float
    objective: float


class Mixture(NamedTuple):
    """The form of a mixture, without its parameters."""

    prior: np.ndarray  # the mean of uuᵀ in one made-up row, which each component counts as its own
    common: np.ndarray  # the columns, with the 1, that have the same distribution in all components
    has_one_regression: bool  # of the target on the predictors; or else each component has its own

    def parameters(self, components: int) -> int:
        """Count the parameters that this many components have beyond those of one."""
        size = len(self.prior) - 1 if self.has_one_regression else len(self.prior)
        common = len(self.common)
        each = (size * (size + 1) - common * (common + 1)) // 2 + 1
        return (components - 1) * each

    def fit(self, rows: WeightedRows, theta: np.ndarray) -> MixtureUpdate:
        update = partial(self._update, rows)
        cycles = squarem(update, theta, update(theta), self._is_valid)
        most = np.clip(_ENTRIES_TIMES_CYCLES // rows.values.size, _FEWEST_CYCLES, _MOST_CYCLES)
        for (_, before), (_, last) in pairwise(islice(cycles, most)):
            if last.objective - before.objective < _SETTLED:
                break
        return last

    def split(self, rows: WeightedRows, theta: np.ndarray) -> np.ndarray:
        """Halve the component that is most skewed, along the direction in which it is."""
        assignment = assign(rows, self.components(theta))
        theta = assignment.sums()
        found = map(self._skewness, theta, assignment.filled, assignment.shares)
        skewness, directions = zip(*found, strict=True)
        c = np.argmax(skewness)
        shift = _SPLIT * np.outer(theta[c, -1], directions[c])
        halves = [(theta[c] + sign * (shift + shift.T)) / 2 for sign in (1, -1)]
        return np.concatenate([np.delete(theta, c, axis=0), halves])

    def components(self, theta: np.ndarray) -> Components:
        """The M step."""
        own = theta + self.prior
        pooled = theta.sum(axis=0, keepdims=True) + self.prior
        everything = np.arange(len(self.prior))
        predictors = np.delete(everything, -2)
        terms = [(1, pooled, self.common), (-1, own, self.common)]
        if self.has_one_regression:
            terms += [(1, own, predictors), (1, pooled, everything), (-1, pooled, predictors)]
        else:
            terms += [(1, own, everything)]

        precisions = np.zeros_like(theta)
        offsets = np.log(own[:, -1, -1] / own[:, -1, -1].sum())
        log_prior = offsets.sum()
        for sign, sums, columns in terms:
            block = (..., columns[:, None], columns)
            moments = sums[block] / sums[:, -1:, -1:]
            inverses = np.linalg.inv(moments)
            log_determinants = np.linalg.slogdet(moments).logabsdet
            precisions[block] += sign * inverses
            offsets -= sign * log_determinants / 2
            log_prior -= sign * (log_determinants.sum() + (inverses * self.prior[block]).sum()) / 2
        return Components(precisions, offsets, log_prior)

    def _update(self, rows: WeightedRows, theta: np.ndarray) -> MixtureUpdate:
        components = self.components(theta)
        assignment = assign(rows, components)
        objective = assignment.log_likelihood + components.log_prior
        return MixtureUpdate(assignment.sums(), assignment.log_likelihood, objective)

    def _is_valid(self, theta: np.ndarray) -> bool:
        sums = np.concatenate([theta, theta.sum(axis=0, keepdims=True)])
        return bool(np.linalg.eigvalsh(sums + self.prior / 2).min() > 0)

    def _skewness(
        self, sums: np.ndarray, filled: np.ndarray, shares: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Find the direction with the largest third moments, given the common columns."""
        varying = np.setdiff1d(np.arange(len(sums)), self.common)
        order = np.concatenate([self.common[::-1], varying])  # the 1 is first
        count = sums[-1, -1] + 1
        root = np.linalg.cholesky((sums + self.prior)[np.ix_(order, order)] / count)
        white = filled[:, order] @ np.linalg.inv(root).T
        centred = white[:, 1:]
        residuals = white[:, len(self.common) :]
        third = np.array([(centred.T * (shares * z)) @ centred for z in residuals.T]) / count
        squares, V = np.linalg.eigh(np.tensordot(third, third, axes=([1, 2], [1, 2])))
        direction = np.zeros(len(sums))
        direction[order] = root[:, len(self.common) :] @ V[:, -1]
        return (count - 1) * np.log1p(squares[-1]), direction


def assign(rows: WeightedRows, components: Components) -> Assignment:
    """The E step."""
    count, size, _ = components.precisions.shape
    filled = rows.values @ components.precisions
    shares = np.empty((count, len(rows.values)))
    covariance = np.zeros((count, size, size))
    scratch = HoleScratch.of(size)._replace(inverse=np.empty((count, size, size)))
    log_likelihood = _assign(rows, components, filled, shares, covariance, scratch, np.empty(count))
    return Assignment(filled, shares, covariance, log_likelihood)


@compiled
def _assign(
    rows: WeightedRows,
    components: Components,
    filled: np.ndarray,
    shares: np.ndarray,
    covariance: np.ndarray,
    scratch: HoleScratch,
    log_determinants: np.ndarray,
) -> float:
    """Write an `Assignment`, and return its log likelihood. `filled` starts as the pulls Ku."""
    holes, C, fills = scratch.holes, scratch.inverse, scratch.pivot_row
    u = rows.values
    count, m, size = filled.shape
    log_likelihood = 0.0
    k = 0
    for i in range(m):
        for c in range(count if rows.starts_a_pattern[i] else 0):
            own = HoleScratch(holes, C[c], scratch.pivot_row)
            k, log_determinants[c] = hole_covariance(rows.missing[i], components.precisions[c], own)

        largest = -np.inf
        for c in range(count):
            misfit = log_determinants[c]
            for a in range(k):
                value = 0.0
                for b in range(k):
                    value -= C[c, a, b] * filled[c, i, holes[b]]
                fills[a] = value
                misfit += value * filled[c, i, holes[a]]
            for a in range(size):
                misfit += u[i, a] * filled[c, i, a]
                filled[c, i, a] = u[i, a]
            for a in range(k):
                filled[c, i, holes[a]] = fills[a]
            shares[c, i] = components.offsets[c] - misfit / 2
            largest = max(largest, shares[c, i])

        total = 0.0
        for c in range(count):
            shares[c, i] = np.exp(max(shares[c, i] - largest, _NEGLIGIBLE))
            total += shares[c, i]
        log_likelihood += rows.weights[i] * (largest + np.log(total))
        for c in range(count):
            shares[c, i] *= rows.weights[i] / total
            for a in range(k):
                for b in range(k):
                    covariance[c, holes[a], holes[b]] += shares[c, i] * C[c, a, b]
    return log_likelihood
