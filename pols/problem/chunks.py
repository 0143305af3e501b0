"""A dense or sparse matrix, read in chunks of rows and treated alike in both forms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pols.arithmetic import ceil_div
from pols.problem.model import Matrix

_CHUNK_ENTRIES = 2**19  # entries: temporary arrays of this size cost 4 MB each

# Pairs (rows, A[rows]). A chunk holds whole blocks of ℓ rows, or lies within one block.
Chunks = Iterator[tuple[slice, Matrix]]


class Blocks(NamedTuple):
    """The paper's partition of A into s blocks of ℓ rows and t blocks of τ columns."""

    m: int
    n: int
    ell: int
    tau: int
    is_random: bool = False  # a step's ℓ rows are drawn one by one, and need not be neighbours

    @property
    def s(self) -> int:
        return ceil_div(self.m, self.ell)

    @property
    def t(self) -> int:
        return ceil_div(self.n, self.tau)

    @property
    def st(self) -> float:
        """The mean step is along the gradient divided by this."""
        return self.m / self.ell * self.t if self.is_random else self.s * self.t

    @property
    def have_equal_heights(self) -> bool:
        """Whether every block has ℓ rows, the last one too."""
        return self.is_random or self.m % self.ell == 0

    @property
    def drawn(self) -> "Blocks":
        """The partition from which a sampling draws. Random blocks are made of whole rows."""
        return Blocks(self.m, self.n, 1, self.n) if self.is_random else self

    def number_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """I·t + J, for the blocks (I, J) that hold these entries."""
        return rows // self.ell * self.t + columns // self.tau


def chunks_of(A: Matrix, ell: int = 1) -> Chunks:
    m, n = A.shape
    row_length = n if isinstance(A, np.ndarray) else max(1, A.nnz // m)
    return ((rows, A[rows]) for rows in row_ranges(m, row_length, ell))


def row_ranges(m: int, row_length: int, ell: int = 1) -> Iterator[slice]:
    height = max(1, _CHUNK_ENTRIES // row_length)
    whole_blocks = max(ell, height - height % ell)
    for first in range(0, m, whole_blocks):
        end = min(first + whole_blocks, m)
        for top in range(first, end, height):
            yield slice(top, min(top + height, end))


def row_blocks(matrix: np.ndarray, ell: int) -> np.ndarray:
    """The s blocks of ℓ rows, the last filled up with zeros."""
    if missing_rows := -len(matrix) % ell:
        matrix = np.pad(matrix, ((0, missing_rows), (0, 0)))
    return matrix.reshape(-1, ell, matrix.shape[1])


def places_of(A: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a dense array's entries, or of a CSR array's stored ones."""
    rows = np.arange(A.shape[0])
    if isinstance(A, np.ndarray):
        return rows[:, None], np.arange(A.shape[1])
    return rows.repeat(np.diff(A.indptr)), A.indices


def scaled(A: Matrix, factors: np.ndarray) -> Matrix:
    """A with each entry multiplied by its factor. `factors` is indexed like `places_of(A)`."""
    if isinstance(A, np.ndarray):
        return A * factors
    return type(A)((A.data * factors, A.indices, A.indptr), shape=A.shape)


def squared(A: Matrix) -> Matrix:
    """Square each entry. For a sparse A this is faster than A * A, which compares the patterns."""
    return scaled(A, A if isinstance(A, np.ndarray) else A.data)


def stacked(chunks: Chunks, like: Matrix) -> Matrix:
    """The chunks as one matrix, with the shape and the stored entries of `like`."""
    if not isinstance(like, np.ndarray):
        values = np.concatenate([chunk.data for _, chunk in chunks])
        return type(like)((values, like.indices, like.indptr), shape=like.shape)
    whole = np.empty(like.shape)
    for rows, chunk in chunks:
        whole[rows] = chunk
    return whole


def column_squares(chunks: Chunks) -> np.ndarray:
    """The squared norm of each column."""
    return np.asarray(sum(squared(A).sum(axis=0) for _, A in chunks))
