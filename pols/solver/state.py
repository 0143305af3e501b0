"""The data and the state that the kernels are handed, and the tail average of a dense iterate.

Arrays of length n are laid out by `layout.padded`.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES, padded
from pols.compilation.simd import load, multiply_add, splat, store, total


class SparseRows(NamedTuple):
    """The CSR form: row i has the entries starts[i]:starts[i + 1]."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


Stored = TypeVar("Stored", bound=np.ndarray | SparseRows, covariant=True)


class System(NamedTuple, Generic[Stored]):
    """The data of a curve that runs alone, and the weights of the three terms of its g."""

    A: Stored  # padded rows, or SparseRows
    b: np.ndarray
    n: int
    ell: int
    tau: int
    weight_A: float  # 1/p²
    weight_b: float  # 1/(pq)
    correction: float  # c
    skip: bool  # pass over the rows whose b is missing


DenseSystem = System[np.ndarray]
SparseSystem = System[SparseRows]


class SharedSystem(NamedTuple):
    """The data of curves that advance together."""

    A: np.ndarray  # padded rows
    b: np.ndarray  # a column for each right-hand side
    n: int
    ell: int
    tau: int


class BlockTable(NamedTuple):
    """An alias table over the blocks that can be drawn. It is empty for uniform sampling."""

    block: np.ndarray  # each slot's block, numbered I·t + J
    gain: np.ndarray  # its 1/(stπ)
    threshold: np.ndarray  # the chance that a draw stays in the slot
    alias: np.ndarray  # the slot that it goes to otherwise


class Pass(NamedTuple):
    """The latest shuffled pass over the rows. An earlier one can be made again from its number."""

    number: np.ndarray  # its one entry is −1 at first
    row_blocks: np.ndarray  # in their order; empty for other ways of sampling


class Sampler(NamedTuple):
    """The random state from which a trial's blocks and masks are drawn."""

    block_key: np.uint64
    table: BlockTable
    in_order: bool  # take the row blocks in turn instead of drawing them
    shuffled: Pass
    complete: bool  # nothing of A is hidden, and `bits` is not read
    bits: np.ndarray  # A's mask, a bit for each entry: that of all rows, or a stock of fresh bits
    fixed: bool  # `bits` and `b_seen` hold the one mask of all rows
    digits: np.int64  # the binary digits of p for fresh masks
    state: np.ndarray  # of the mask generators
    unused: np.ndarray  # its one entry counts the stock's unused bytes
    b_seen: np.ndarray
    b_key: np.uint64
    q: float  # the share of b that is seen


class StepSizes(NamedTuple):
    """In a stage, column j takes the step  alpha · column_scale[j] · (1 + k/after) ** -power."""

    ends: np.ndarray  # of the stages
    alpha: np.ndarray  # of the stages
    column_scale: np.ndarray
    after: float
    power: float


class Iterate(NamedTuple):
    x: np.ndarray
    tail_sum: np.ndarray  # the sum of the iterates after step `tail_start`
    tail_start: int


class Records(NamedTuple):
    """The steps at which a chunk stops for a record, and room for those records."""

    stops: np.ndarray
    target: np.ndarray
    distances: np.ndarray  # ‖estimate − target‖²
    estimates: np.ndarray  # a row of length n for each of the first stops, or for none

    @classmethod
    def unused(cls, stop: int, n: int) -> "Records":
        """Room for the one record at this step, which nobody will read."""
        return cls(np.array([stop]), padded(np.zeros(n)), np.empty(1), np.empty((0, n)))


def dense_estimate(iterate: Iterate, k: int) -> np.ndarray:
    """A copy of x after k steps, or the tail average once it has begun."""
    averaged = k - iterate.tail_start
    return iterate.tail_sum / averaged if averaged > 0 else iterate.x.copy()


@inlined
def add_to_tail(iterate: Iterate, k: int) -> None:
    if k > iterate.tail_start:
        for v in range(len(iterate.x) // LANES):
            store(iterate.tail_sum, v, load(iterate.tail_sum, v) + load(iterate.x, v))


@inlined
def take_record(iterate: Iterate, k: int, records: Records, record: int) -> None:
    """Record the estimate after k steps, which is x, or the tail average once it has begun."""
    x = iterate.tail_sum if k > iterate.tail_start else iterate.x
    averaged = max(k - iterate.tail_start, 1)
    scale = splat(1 / averaged)
    squares = splat(0.0)
    for v in range(len(x) // LANES):
        difference = load(x, v) * scale - load(records.target, v)
        squares = multiply_add(difference, difference, squares)
    records.distances[record] = total(squares)
    if record < len(records.estimates):
        for j in range(records.estimates.shape[1]):
            records.estimates[record, j] = x[j] / averaged
