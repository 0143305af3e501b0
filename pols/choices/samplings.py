"""The ways of sampling, which decide how often each block (I, J) is drawn, and in what order."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from pols.problem.chunks import Blocks, Chunks, places_of
from pols.problem.model import Matrix

CONTIGUOUS, RANDOM = "contiguous", "random"  # the values of `blocks`

_FAINTEST = 1e-100  # of the heaviest block: a fainter one's gain could overflow


class Order(Enum):
    """The order of the row blocks. The block of columns is drawn anew at every step anyway."""

    INDEPENDENT = auto()
    CYCLIC = auto()
    SHUFFLED = auto()


class BlockChances:
    """Blocks drawn with a chance π in proportion to their weights.

    A step is multiplied by its block's gain 1/(stπ), which keeps it unbiased.
    """

    def __init__(self, blocks: Blocks, numbers: np.ndarray, weights: np.ndarray) -> None:
        """Only the blocks with these ascending `numbers`, from `Blocks.number_of`, are drawn."""
        drawn = weights > _FAINTEST * weights.max(initial=0)
        self._blocks = blocks
        self.numbers = numbers[drawn]
        self.gains = weights.sum() / blocks.st / weights[drawn]

    def gains_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The gains of the blocks that hold these entries of A; 0 for one that is never drawn."""
        numbers = self._blocks.number_of(rows, columns)
        if not len(self.numbers):
            return np.zeros(numbers.shape)
        slots = np.searchsorted(self.numbers, numbers).clip(max=len(self.numbers) - 1)
        return np.where(self.numbers[slots] == numbers, self.gains[slots], 0.0)


@dataclass(frozen=True)
class Sampling:
    name: ClassVar[str]  # in a config
    title: ClassVar[str]  # in a sentence
    has_equal_chances: ClassVar[bool] = True
    order: ClassVar[Order] = Order.INDEPENDENT

    @property
    def is_independent(self) -> bool:
        """Whether a step's block owes nothing to the earlier ones, as the exact theory needs."""
        return self.order is Order.INDEPENDENT

    @property
    def is_uniform(self) -> bool:
        """Whether blocks are drawn as in the paper."""
        return self.has_equal_chances and self.is_independent

    def chances(self, chunks: Chunks, blocks: Blocks) -> BlockChances | None:
        """The blocks' chances, from what a trial sees of A. None if they are all equal."""
        return None


class Uniform(Sampling):
    name = "uniform"
    title = "uniform sampling"


class Cyclic(Sampling):
    """The row blocks in order, from the first."""

    name = "cyclic"
    title = "cyclic sampling"
    order = Order.CYCLIC


class Shuffle(Sampling):
    """Each pass visits every row block once, in a new random order."""

    name = "shuffle"
    title = "shuffled sampling"
    order = Order.SHUFFLED


class ByNorm(Sampling):
    """π = ‖A_IJ‖²_F / ‖A‖²_F.

    Du and Sun, "A doubly stochastic block Gauss–Seidel algorithm for solving linear equations",
    https://arxiv.org/abs/1912.13291
    """

    name = "norm"
    title = "sampling by norm"
    has_equal_chances = False

    def chances(self, chunks: Chunks, blocks: Blocks) -> BlockChances:
        blocks = blocks.drawn
        found = [_block_squares(chunk, rows.start, blocks) for rows, chunk in chunks]
        numbers = np.concatenate([numbers for numbers, _ in found])
        squares = np.concatenate([squares for _, squares in found])
        return BlockChances(blocks, *_sums_by_block(numbers, squares))


SAMPLINGS: dict[str, Sampling] = {
    sampling.name: sampling for sampling in (Uniform(), ByNorm(), Cyclic(), Shuffle())
}


def _block_squares(chunk: Matrix, top: int, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the blocks in a chunk that starts at row `top`, and their squares there."""
    if not isinstance(chunk, np.ndarray):
        rows, columns = places_of(chunk)
        return _sums_by_block(blocks.number_of(top + rows, columns), chunk.data**2)
    first_rows = np.arange(0, len(chunk), blocks.ell)
    first_columns = np.arange(0, blocks.n, blocks.tau)
    by_row = np.add.reduceat(chunk * chunk, first_columns, axis=1)
    squares = np.add.reduceat(by_row, first_rows)
    return blocks.number_of(top + first_rows[:, None], first_columns).ravel(), squares.ravel()


def _sums_by_block(numbers: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, slots = np.unique(numbers, return_inverse=True)
    return distinct, np.bincount(slots, squares, len(distinct))
