"""`sampling: norm`: the block (I, J) is drawn with probability π = ‖A_IJ‖²_F / ‖A‖²_F."""

from typing import Any

import numpy as np

from pols.compilation.jit import compiled
from pols.solver.masks import Pieces, places_of
from pols.solver.state import BlockTable

UNIFORM = BlockTable(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.int64))


class BlockNorms:
    """The blocks that are not zero, each with the factor 1/(stπ) that keeps its step unbiased."""

    def __init__(self, pieces: Pieces, m: int, n: int, ell: int, tau: int) -> None:
        self._ell, self._tau, self._t = ell, tau, -(-n // tau)
        found = [self._sums(rows.start, A) for rows, A in pieces]
        blocks, squares = _merged(*map(np.concatenate, zip(*found, strict=True)))
        drawn = squares > 1e-100 * squares.max(initial=0)  # a fainter block's gain could overflow
        self._blocks = blocks[drawn]
        self._gains = squares.sum() / (-(-m // ell) * self._t) / squares[drawn]

    def _sums(self, top: int, A: Any) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the blocks in a piece of A, and their sums of squares there."""
        if not isinstance(A, np.ndarray):
            rows, columns = places_of(A)
            return _merged(self._block_of(top + rows, columns), A.data**2)
        rows, columns = np.arange(0, len(A), self._ell), np.arange(0, A.shape[1], self._tau)
        sums = np.add.reduceat(np.add.reduceat(A * A, columns, axis=1), rows)
        return self._block_of(top + rows[:, None], columns).ravel(), sums.ravel()

    def _block_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return rows // self._ell * self._t + columns // self._tau

    def gains(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """1/(stπ) of the blocks that hold these entries of A, and 0 for a block of zeros."""
        blocks = self._block_of(rows, columns)
        if not len(self._blocks):
            return np.zeros(blocks.shape)
        slots = np.searchsorted(self._blocks, blocks).clip(max=len(self._blocks) - 1)
        return np.where(self._blocks[slots] == blocks, self._gains[slots], 0.0)

    def table(self) -> BlockTable:
        if not (count := len(self._blocks)):  # a mask has hidden everything
            return UNIFORM
        threshold, alias = 1 / self._gains, np.arange(count)
        threshold *= count / threshold.sum()
        _pair_slots(threshold, alias, np.argsort(threshold >= 1, kind="stable"))
        return BlockTable(self._blocks, self._gains, threshold, alias)


def _merged(blocks: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the squares of each block."""
    distinct, slots = np.unique(blocks, return_inverse=True)
    return distinct, np.bincount(slots, squares, len(distinct))


@compiled
def _pair_slots(threshold: np.ndarray, alias: np.ndarray, order: np.ndarray) -> None:
    """Top up each slot below 1 from a slot above 1. `order` lists those below 1 first.

    A donor that falls below 1 is by then next in line among those to be topped up.
    """
    donor = 0
    for position in range(len(order)):
        while donor < len(order) and threshold[order[donor]] < 1:
            donor += 1
        if donor == len(order) or position == donor:
            return  # what is left equals 1 up to rounding, and is its own alias
        alias[order[position]] = order[donor]
        threshold[order[donor]] -= 1 - threshold[order[position]]
