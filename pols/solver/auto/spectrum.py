"""The eigenvalues of H in a few bins, from its Ritz vectors in a block Krylov space.

Random probes make each Ritz vector stand for its share of the n eigenvectors. Where the space
reaches dimension n, the bins are exact. Ubaru, Chen and Saad, "Fast estimation of tr(f(A)) via
stochastic Lanczos quadrature", 2017, https://doi.org/10.1137/16M1104974
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pols.solver.auto.observed import Observed

_PROBES = 3
_BINS = 20
_NEW_DIRECTION = 1e-9  # a smaller share of a product is what rounding left of the old directions
_SLOWEST = 1e-3  # of the cutoff: it stands for an eigenvalue of 0, so that it can divide

Operator = Callable[[np.ndarray], np.ndarray]


class Bins(NamedTuple):
    """Bins of eigenvalues. The projection P_k on bin k is about Σ_r members[r, k] u_r u_rᵀ."""

    vectors: np.ndarray  # the u_r, in columns
    members: np.ndarray
    values: np.ndarray  # the mean eigenvalue of each bin
    # The others have a column for each bin.
    column_shares: np.ndarray  # the diagonal of P_k
    first_error: np.ndarray  # P_k times it
    bias: np.ndarray  # likewise

    @property
    def counts(self) -> np.ndarray:
        return self.members.sum(axis=0)


def bin_spectrum(
    observed: Observed, first_error: np.ndarray, bias: np.ndarray, passes: int, cutoff: float
) -> Bins:
    """Bin H's eigenvalues evenly in the logarithm, down to `cutoff`, below which nothing moves."""
    from scipy.linalg import eigh

    A = observed.A
    n = observed.blocks.n
    shift = observed.delta * observed.columns.squares[:, None]
    probes = _unit_columns(np.random.default_rng(0).standard_normal((n, _PROBES)))
    first_block = _unit_columns(np.column_stack([probes, first_error, bias]))
    basis, projected = _krylov(lambda X: A.T @ (A @ X) + shift * X, first_block, passes)
    values, rotation = eigh(projected, lower=False, driver="evd")
    vectors = basis.T @ rotation

    # Each vector counts once, and those that the probes weigh most stand for the others too.
    weights = n * np.square(probes.T @ vectors).mean(axis=0)
    excess = np.maximum(weights - 1, 0)
    counts = 1 + (n - len(values)) * excess / (excess.sum() or 1.0)

    is_member = _grouped(np.arcsinh(values / cutoff))
    members = counts[:, None] * is_member
    mean_values = values @ members / members.sum(axis=0)
    slowest = _SLOWEST * cutoff

    def by_bin(vector: np.ndarray) -> np.ndarray:
        coordinates = vector @ vectors
        return vectors @ (coordinates[:, None] * is_member)

    return Bins(
        vectors=vectors,
        members=members,
        values=np.where(abs(mean_values) > slowest, mean_values, slowest),
        column_shares=shares(np.square(vectors) @ members),
        first_error=by_bin(first_error),
        bias=by_bin(bias),
    )


def shares(amounts: np.ndarray) -> np.ndarray:
    """Each row divided by its sum."""
    sums = amounts.sum(axis=1, keepdims=True)
    return amounts / np.where(sums > 0, sums, 1.0)


def _unit_columns(block: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(block, axis=0)
    return block / np.where(norms > 0, norms, 1.0)


def _krylov(H: Operator, block: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of Q, an orthonormal basis, and the upper triangle of Q H Qᵀ.

    SciPy's iterative solvers find a few extreme eigenvalues, and keep no basis for the rest.
    """
    n, width = block.shape
    room = min(n, width * passes)
    basis = np.empty((room, n))
    projected = np.zeros((room, room))
    found = 0
    for _ in range(passes):
        new = _new_directions(block, basis[:found])[:, : room - found]
        if not new.size:
            break
        added = slice(found, found + new.shape[1])
        found = added.stop
        basis[added] = new.T
        block = H(new)
        projected[:found, added] = basis[:found] @ block
    return basis[:found], projected[:found, :found]


def _new_directions(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    rest = block - basis.T @ (basis @ block)
    directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    directions = directions[:, sizes > _NEW_DIRECTION * np.linalg.norm(block)]
    return directions - basis.T @ (basis @ directions)  # which rounding has let back in


def _grouped(places: np.ndarray) -> np.ndarray:
    """Sort ascending numbers into bins, as flags of numbers × bins that are not empty."""
    span = max(places[-1] - places[0], 1.0)
    index = np.rint((places - places[0]) / span * (_BINS - 1))
    return index[:, None] == np.unique(index)
