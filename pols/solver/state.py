"""The data and the state that the kernels are handed, and the estimate that follows from them.

Arrays of length n are laid out by `layout.padded`.
"""

from collections.abc import Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES, padded
from pols.compilation.simd import load, multiply_add, splat, store, total
from pols.problem.chunks import Blocks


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
    random_rows: bool  # the table and the order are those of single rows, of which a step takes ℓ
    in_order: bool  # take the row blocks in turn instead of drawing them
    shuffled: Pass
    complete: bool  # nothing of A is hidden, so the start of `bits` is every row's mask
    bits: np.ndarray  # A's mask, a bit for each entry: that of all rows, or a stock of fresh bits
    fixed: bool  # `bits` and `b_seen` hold the one mask of all rows
    digits: np.int64  # the binary digits of p for fresh masks
    state: np.ndarray  # of the mask generators
    unused: np.ndarray  # its one entry counts the stock's unused bytes
    b_seen: np.ndarray
    b_key: np.uint64
    q: float  # the share of b that is seen


def blocks_of(system: System | SharedSystem, sampler: Sampler) -> Blocks:
    return Blocks(len(system.b), system.n, system.ell, system.tau, sampler.random_rows)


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
    is_sparse: bool  # then `tail_sum` holds what to take off x instead, as `sparse.py` explains


class Records(NamedTuple):
    """The steps at which a chunk stops for a record, and room for those records.

    If the error arrives at its tolerance, the chunk ends with a record at that step, which takes
    the place of the next stop.
    """

    stops: np.ndarray
    errors: np.ndarray
    estimates: np.ndarray  # a row of length n for each of the first stops, or for none
    seconds: np.ndarray  # of the steps from each stop's predecessor to it
    target: np.ndarray
    target_square: float
    tolerance: float
    every: int  # the error is tested at the multiples of this, or never if it is 0

    @classmethod
    def untested(cls, stops: Sequence[int] | np.ndarray, n: int) -> "Records":
        """Room for records of which at most the times matter."""
        return cls(
            stops=np.array(stops),
            errors=np.empty(len(stops)),
            estimates=np.empty((0, n)),
            seconds=np.zeros(len(stops)),
            target=padded(np.zeros(n)),
            target_square=1.0,
            tolerance=0.0,
            every=0,
        )

    def first_arrival(self) -> int | None:
        """The record at which the error has arrived at its tolerance, if there is one."""
        if not self.every:
            return None
        has_arrived = (self.errors <= self.tolerance) & (self.stops % self.every == 0)
        return int(has_arrived.argmax()) if has_arrived.any() else None


# Of a compiled rule or an estimator, a built-in method, a rule in Python, and what gets no seconds.
Timing = Literal["measured", "estimated", "python", "threads"]


class Times(NamedTuple):
    """The seconds of a trial's steps until each of its records, and how they were found."""

    seconds: np.ndarray
    timing: Timing


def estimate_of(iterate: Iterate, k: int) -> np.ndarray:
    """A copy of x after k steps, or the tail average once it has begun."""
    averaged = k - iterate.tail_start
    if averaged <= 0:
        return iterate.x.copy()
    mean = iterate.tail_sum / averaged
    return iterate.x - mean if iterate.is_sparse else mean


@inlined
def add_to_tail(iterate: Iterate, k: int) -> None:
    if k > iterate.tail_start:
        for v in range(len(iterate.x) // LANES):
            store(iterate.tail_sum, v, load(iterate.tail_sum, v) + load(iterate.x, v))


@inlined
def _error_of(iterate: Iterate, k: int, records: Records, limit: float) -> float:
    """The error of the estimate after k steps, or a part of it that already exceeds the limit.

    Far from a tolerance the first vector does, so that a test costs next to nothing.
    """
    is_averaged = k > iterate.tail_start
    summed = iterate.tail_sum if is_averaged else iterate.x
    scale = splat(1 / max(k - iterate.tail_start, 1))
    squares = splat(0.0)
    for v in range(len(summed) // LANES):
        estimate = load(summed, v) * scale
        if is_averaged and iterate.is_sparse:
            estimate = load(iterate.x, v) - estimate
        difference = estimate - load(records.target, v)
        squares = multiply_add(difference, difference, squares)
        is_looked_at = v & (v + 1) == 0  # after 1, 2, 4, ... vectors
        if is_looked_at and total(squares) / records.target_square > limit:
            break
    return total(squares) / records.target_square


@inlined
def has_arrived(iterate: Iterate, k: int, records: Records) -> bool:
    """Whether the trial stops after k steps."""
    is_due = records.every == 1 or (records.every > 1 and k % records.every == 0)
    return is_due and _error_of(iterate, k, records, records.tolerance) <= records.tolerance


@inlined
def take_record(iterate: Iterate, k: int, records: Records, record: int) -> None:
    """Record the estimate after k steps, which is x, or the tail average once it has begun."""
    records.stops[record] = k
    records.errors[record] = _error_of(iterate, k, records, np.inf)
    if record < len(records.estimates):
        estimate = records.estimates[record]
        averaged = k - iterate.tail_start
        for j in range(len(estimate)):
            if averaged <= 0:
                estimate[j] = iterate.x[j]
            else:
                mean = iterate.tail_sum[j] / averaged
                estimate[j] = iterate.x[j] - mean if iterate.is_sparse else mean
