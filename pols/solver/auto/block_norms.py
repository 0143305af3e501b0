"""What the entries of a block do together: how long a step they make, and how they overlap."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pols.problem.chunks import chunks_of, places_of, squared, stacked
from pols.problem.model import Matrix
from pols.solver.auto.observed import Observed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOLERANCE = 1e-2  # of the eigenvalue; the largest step keeps a wider margin
_PROBES = 3
_SMALL_BLOCK = 32  # rows: up to here, forming A_I A_Iᵀ once is cheaper than many products with A
_NO_OVERLAP = 1e-3  # rows whose products add a smaller share to (AᵀA)² count as orthogonal
_ROUNDING = 1e-9  # of a sum: what is left of it when its terms are taken away again


def squared_step_norm(observed: Observed) -> float:
    """R², the largest ‖A_I‖₂², with what the method adds. Without masks, α < 2/R² is stable."""
    blocks = observed.blocks
    A = observed.A
    if observed.chances is not None:
        gained = (
            (rows, observed.with_gains(rows, chunk, power=0.5)) for rows, chunk in chunks_of(A)
        )
        A = stacked(gained, like=A)
    by_rows = RowBlocks(A, blocks.drawn.ell)
    if blocks.drawn.s == 1 and blocks.t > 1:  # each step minimises over its own columns
        transposed = A.T if isinstance(A, np.ndarray) else A.T.tocsr()
        square = RowBlocks(transposed, blocks.tau).largest_square()
    else:
        square = by_rows.largest_square()
    square += (1 / observed.row_share - 1) * by_rows.row_squares.max()
    if observed.delta > 0:
        square += observed.delta * by_rows.largest_column_square()
    if blocks.is_random:  # each of the other rows adds, on average, an mth of the whole
        whole = RowBlocks(observed.A, blocks.m).largest_square()
        whole += max(observed.delta, 0) * observed.columns.squares.max()
        square += (blocks.ell - 1) / blocks.m * whole
    return float(square) or 1.0


def coherence(observed: Observed) -> float:
    """The f for which Σ_I (A_IᵀA_I)² has the trace of (1 − f) Σ_i (a_i a_iᵀ)² + f (AᵀA)².

    It is (ℓ − 1)/(m − 1) for rows in random order, and 1 for blocks that share no column. If the
    rows are drawn one by one, it is (ℓ − 1)/m, and the factor 1 − f is not there.
    """
    m, n, ell, _, is_random = observed.blocks
    if is_random:
        return (ell - 1) / m
    if ell >= m:
        return 1.0
    if ell == 1:
        return 0.0
    blocks = RowBlocks(observed.A, ell)
    images = observed.A @ np.random.default_rng(0).standard_normal((n, _PROBES))
    by_row = blocks.row_squares @ np.square(images).sum(axis=1)
    by_block = sum(u @ blocks.gram_times(u) for u in images.T)
    whole = np.square(observed.A.T @ images).sum()
    in_random_order = (ell - 1) / (m - 1)
    if whole <= (1 + _NO_OVERLAP) * by_row:
        return in_random_order
    return float(np.clip((by_block - by_row) / (whole - by_row), in_random_order, 1))


def kept_share(observed: Observed) -> float:
    """φ: of the products a_ij² a_ik² with j ≠ k, the share that lies in one block of columns."""
    from scipy.sparse import csr_array

    n = observed.blocks.n
    if observed.blocks.t == 1:
        return 1.0
    columns = np.arange(n)
    membership = csr_array((np.ones(n), (columns, columns // observed.blocks.tau)))
    in_rows = in_blocks = -observed.columns.fourths.sum()
    for _, chunk in chunks_of(observed.A):
        by_block = squared(chunk) @ membership
        in_rows += np.square(by_block.sum(axis=1)).sum()
        in_blocks += squared(by_block).sum()
    if in_rows <= _ROUNDING * observed.columns.fourths.sum():  # no row has two entries
        return 1.0
    return float(np.clip(in_blocks / in_rows, 0, 1))


class RowBlocks:
    """The blocks A_I of ℓ rows."""

    def __init__(self, A: Matrix, ell: int) -> None:
        self._ell = ell
        self.row_squares = np.concatenate([squared(rows).sum(axis=1) for _, rows in chunks_of(A)])
        self._A = A if isinstance(A, np.ndarray) or ell == 1 else _set_apart(A, ell)

    def gram_times(self, u: np.ndarray) -> np.ndarray:
        """Each block's part of u, multiplied by A_I A_Iᵀ."""
        A = self._A
        if self._ell == 1:
            return self.row_squares * u
        if not isinstance(A, np.ndarray):
            return A @ (A.T @ u)
        blocks, rest = self._dense_blocks(A)
        in_blocks, in_rest = np.split(u, [len(A) - len(rest)])
        parts = in_blocks.reshape(-1, self._ell, 1)
        is_small = self._ell <= min(A.shape[1], _SMALL_BLOCK)
        products = self._grams @ parts if is_small else blocks @ (blocks.mT @ parts)
        return np.append(products, rest @ (in_rest @ rest))

    def largest_square(self) -> float:
        """The largest ‖A_I‖₂², which is the top eigenvalue of the block diagonal of AAᵀ."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        m = len(self.row_squares)
        longest = float(self.row_squares.max())
        if min(self._ell, m) == 1 or longest == 0:
            return longest
        gram = LinearOperator((m, m), matvec=lambda u: self.gram_times(u) / longest, dtype=float)
        start = np.random.default_rng(0).standard_normal(m)  # it has a part in every block
        (top,) = eigsh(gram, k=1, which="LA", v0=start, tol=_TOLERANCE, return_eigenvectors=False)
        # ARPACK may restart from a vector of its own, which must not show in the last digits.
        return longest * float(np.float32(top))

    def largest_column_square(self) -> float:
        """The largest squared norm of a column within one block."""
        A = self._A
        if self._ell == 1:
            return float(max(A.max(), -A.min()) ** 2)
        if not isinstance(A, np.ndarray):
            return float(squared(A).sum(axis=0).max())
        blocks, rest = self._dense_blocks(A)
        in_blocks = np.einsum("Iij,Iij->Ij", blocks, blocks).max(initial=0)
        return float(max(in_blocks, np.square(rest).sum(axis=0).max()))

    @cached_property
    def _grams(self) -> np.ndarray:
        blocks, _ = self._dense_blocks(np.asarray(self._A))
        return blocks @ blocks.mT

    def _dense_blocks(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole blocks and the rows that are left, without a copy."""
        m, n = A.shape
        whole, rest = np.split(A, [m - m % self._ell])
        return whole.reshape(-1, self._ell, n), rest


def _set_apart(A: "csr_array", ell: int) -> "csr_array":
    """A sparse A in which each block of rows has columns of its own."""
    m, n = A.shape
    i, j = places_of(A)
    distinct, columns = np.unique(i // ell * n + j, return_inverse=True)
    return type(A)((A.data, columns, A.indptr), shape=(m, len(distinct)))
