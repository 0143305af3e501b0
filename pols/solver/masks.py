"""Masks of the whole data, and the seeds of a trial. The kernel draws fresh masks itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pols.compilation.layout import LANES, vectors

_PIECE = 2**19  # entries masked at a time

# A matrix in pieces (rows, A[rows]), which hold whole blocks of ℓ rows or lie within one block.
Pieces = Iterator[tuple[slice, Any]]


class TrialSeeds(NamedTuple):
    kernel: np.random.SeedSequence
    fixed_mask: np.random.SeedSequence

    @classmethod
    def of(cls, seed: int, trial: int) -> "TrialSeeds":
        return cls(*(np.random.SeedSequence(seed, spawn_key=(1, trial, use)) for use in range(2)))


@dataclass(frozen=True)
class Mask:
    """One observation of A and b. A's mask is packed as its kernel reads it.

    That is a byte for each vector of a dense row, or a bit for each entry of a sparse matrix.
    """

    A_bits: np.ndarray
    b_seen: np.ndarray

    @classmethod
    def draw(cls, A: Any, p: float, q: float, seed: np.random.SeedSequence) -> "Mask":
        rng = np.random.default_rng(seed)
        height, n = A.shape if isinstance(A, np.ndarray) else (vectors(A.nnz), LANES)
        bits = np.empty((height, vectors(n)), np.uint8)
        for rows in _pieces(height, n, 1):
            seen = rng.random((len(bits[rows]), LANES * vectors(n))) < p
            bits[rows] = np.packbits(seen, axis=1, bitorder="little")
        return cls(bits, rng.random(A.shape[0]) < q)


def observe(A: Any, mask: Mask | None, ell: int = 1) -> Pieces:
    """Â, or A itself without a mask. The pieces are dense or sparse, as A is."""
    (m, n), is_dense = A.shape, isinstance(A, np.ndarray)
    for rows in _pieces(m, n if is_dense else max(1, A.nnz // m), ell):
        piece = A[rows]
        if mask is not None and is_dense:
            seen = np.unpackbits(mask.A_bits[rows], axis=1, count=n, bitorder="little")
            piece = np.where(seen, piece, 0.0)
        elif mask is not None:
            byte, bit = divmod(int(A.indptr[rows.start]), 8)
            seen = np.unpackbits(mask.A_bits[byte:], count=bit + piece.nnz, bitorder="little")[bit:]
            piece = scaled(piece, seen)
        yield rows, piece


def places_of(A: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a dense array's entries, or of a CSR array's stored ones."""
    rows = np.arange(A.shape[0])
    if isinstance(A, np.ndarray):
        return rows[:, None], np.arange(A.shape[1])
    return rows.repeat(np.diff(A.indptr)), A.indices


def scaled(A: Any, factors: np.ndarray) -> Any:
    """A with each entry multiplied by its factor. `factors` is indexed like `places_of(A)`."""
    if isinstance(A, np.ndarray):
        return A * factors
    return type(A)((A.data * factors, A.indices, A.indptr), shape=A.shape)


def _pieces(m: int, n: int, ell: int) -> Iterator[slice]:
    height = max(1, _PIECE // n)
    span = max(ell, height - height % ell)
    for first in range(0, m, span):
        end = min(first + span, m)
        for top in range(first, end, height):
            yield slice(top, min(top + height, end))
