"""Masks of the whole data, and the seeds of a trial. The kernel draws fresh masks itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pols.compilation.layout import LANES, vectors

_PIECE = 2**19  # entries masked at a time


class TrialSeeds(NamedTuple):
    kernel: np.random.SeedSequence
    fixed_mask: np.random.SeedSequence
    pilot: np.random.SeedSequence

    @classmethod
    def of(cls, seed: int, trial: int) -> "TrialSeeds":
        # Spawn key 0 belongs to the problem.
        return cls(*np.random.SeedSequence(seed, spawn_key=(1, trial)).spawn(3))


@dataclass(frozen=True)
class Mask:
    """One observation of A and b. A's mask is packed as the kernel reads it, a byte a vector."""

    A_bits: np.ndarray
    b_seen: np.ndarray

    @classmethod
    def draw(cls, m: int, n: int, p: float, q: float, seed: np.random.SeedSequence) -> "Mask":
        rng = np.random.default_rng(seed)
        bits = np.empty((m, vectors(n)), np.uint8)
        for rows in _pieces(m, n, 1):
            seen = rng.random((len(bits[rows]), LANES * vectors(n))) < p
            bits[rows] = np.packbits(seen, axis=1, bitorder="little")
        return cls(bits, rng.random(m) < q)

    def observe(self, A: np.ndarray, ell: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        """Â, in pieces that hold whole blocks of ℓ rows or lie within one block."""
        m, n = A.shape
        for rows in _pieces(m, n, ell):
            seen = np.unpackbits(self.A_bits[rows], axis=1, count=n, bitorder="little")
            yield rows, np.where(seen, A[rows], 0.0)


def _pieces(m: int, n: int, ell: int) -> Iterator[slice]:
    height = max(1, _PIECE // n)
    span = max(ell, height - height % ell)
    for first in range(0, m, span):
        end = min(first + span, m)
        for top in range(first, end, height):
            yield slice(top, min(top + height, end))
