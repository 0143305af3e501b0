"""What a rule is handed at each step, filled from the kernel's own blocks and masks."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import INLINED, compiled, inlined
from pols.compilation.layout import LANES, aligned_zeros, view
from pols.compilation.simd import at, load, prefetch, splat, store, store_flags, where
from pols.solver.sampling import (
    b_is_seen,
    count_blocks,
    draw_block,
    mask_of_entries,
    mask_of_rows,
    seen_bit,
    uniform,
)
from pols.solver.schedule import decay_at, stage_at
from pols.solver.state import DenseSystem, Sampler, SparseSystem, StepSizes, System

MEMORY_ROWS = 4  # of `step.memory`, as documented
_ALL_SEEN = np.uint8(0b1111_1111)


class Step(NamedTuple):
    """What a rule is handed at each step. docs/studies.md describes it."""

    A: np.ndarray  # the block's rows, with 0 in the holes
    b: np.ndarray
    A_seen: np.ndarray
    b_seen: np.ndarray
    left: int  # the column block J is left:right
    right: int
    k: int
    alpha: float
    p: float
    q: float
    memory: np.ndarray  # the rule's own, and 0 when a trial starts
    row: int  # of A, where the block begins
    rng: np.random.Generator  # the rule's own
    state: Any  # what the rule's setup has returned, or None


class Drawn(NamedTuple):
    """The block and the step size that `draw_step` has drawn."""

    row: int
    rows: int
    left: int
    right: int
    alpha: float


class Buffers(NamedTuple):
    """The arrays behind a trial's steps. They hold copies, so that a rule cannot damage A."""

    A: np.ndarray  # the rows end to end, with room for a last whole vector
    b: np.ndarray
    A_seen: np.ndarray
    b_seen: np.ndarray
    p: float
    q: float
    memory: np.ndarray

    @classmethod
    def of(cls, ell: int, n: int, p: float, q: float) -> Self:
        entries = ell * n + LANES
        return cls(
            A=aligned_zeros(entries),
            b=aligned_zeros(ell),
            A_seen=aligned_zeros(entries, dtype=bool),
            b_seen=aligned_zeros(ell, dtype=bool),
            p=p,
            q=q,
            memory=aligned_zeros(MEMORY_ROWS, n),
        )


def make_step(
    buffers: Buffers, n: int, k: int, drawn: Drawn, rng: np.random.Generator, state: Any
) -> Step:
    """The `Step` that `draw_step` has just put into the buffers."""
    rows = drawn.rows
    return Step(
        A=view(buffers.A, (rows, n)),
        b=view(buffers.b, (rows,)),
        A_seen=view(buffers.A_seen, (rows, n)),
        b_seen=view(buffers.b_seen, (rows,)),
        left=drawn.left,
        right=drawn.right,
        k=k,
        alpha=drawn.alpha,
        p=buffers.p,
        q=buffers.q,
        memory=view(buffers.memory, (MEMORY_ROWS, n)),
        row=drawn.row,
        rng=rng,
        state=state,
    )


@inlined
def draw_step(
    system: System, sampler: Sampler, sizes: StepSizes, buffers: Buffers, k: int
) -> Drawn:
    """Fill the buffers for step k."""
    ell = system.ell
    s, t = count_blocks(system)
    row_block, column_block, gain = draw_block(sampler, k, s, t)
    first = row_block * ell
    rows = min(ell, len(system.b) - first)
    for row in range(rows):
        seen = b_is_seen(sampler, first + row, k * ell + row)
        buffers.b_seen[row] = seen
        buffers.b[row] = system.b[first + row] if seen else 0.0
    next_row_block, _, _ = draw_block(sampler, k + 1, s, t)
    _copy_rows(system, sampler, buffers, first, rows, k, next_row_block * ell)

    left = column_block * system.tau
    right = min(left + system.tau, system.n)
    alpha = sizes.alpha[stage_at(sizes, k)] * sizes.column_scale[0] * (gain * decay_at(sizes, k))
    return Drawn(row=first, rows=rows, left=left, right=right, alpha=alpha)


@compiled
def draw_step_for_python(
    system: System, sampler: Sampler, sizes: StepSizes, buffers: Buffers, k: int
) -> tuple[int, int, int, int, float]:
    """`draw_step` with a plain tuple as its result, which numba hands over without Python."""
    return draw_step(system, sampler, sizes, buffers, k)[:]


def _copy_rows(
    system: System, sampler: Sampler, buffers: Buffers, first: int, rows: int, k: int, ahead: int
) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_copy_rows, strict=False, jit_options=INLINED)
def _by_kind_of_matrix(system: types.NamedTuple, *others: types.Type) -> Callable[..., None]:
    A = system[system.fields.index("A")]
    return _copy_dense_rows if isinstance(A, types.Array) else _copy_sparse_rows


def _copy_sparse_rows(
    system: SparseSystem,
    sampler: Sampler,
    buffers: Buffers,
    first: int,
    rows: int,
    k: int,
    ahead: int,
) -> None:
    """The kernel masks stored entries only. The zeros get their mask from a stream of their own."""
    A = system.A
    n = system.n
    zeros_key = ~sampler.b_key
    for row in range(rows):
        values = buffers.A[row * n :]
        flags = buffers.A_seen[row * n :]
        rows_masked_before = first + row if sampler.fixed else k * system.ell + row
        for j in range(n):
            values[j] = 0.0
            flags[j] = uniform(zeros_key, n * rows_masked_before + j) < buffers.p

        start = A.starts[first + row]
        stop = A.starts[first + row + 1]
        mask = mask_of_entries(sampler, start, stop)
        for entry in range(start, stop):
            seen = seen_bit(sampler, mask + entry) == 1
            flags[A.columns[entry]] = seen
            values[A.columns[entry]] = A.values[entry] if seen else 0.0


def _copy_dense_rows(
    system: DenseSystem,
    sampler: Sampler,
    buffers: Buffers,
    first: int,
    rows: int,
    k: int,
    ahead: int,
) -> None:
    n = system.n
    width = system.A.shape[1] // LANES
    mask = 0
    for row in range(rows):
        if row % 2 == 0:  # the kernel masks rows in pairs
            mask = mask_of_rows(sampler, first + row, min(2, rows - row), width)
        values = buffers.A[row * n :]
        flags = buffers.A_seen[row * n :]
        for v in range(width):
            bits = _ALL_SEEN if sampler.complete else at(sampler.bits, mask + v)
            a = load(system.A, (first + row) * width + v)
            store(values, v, where(bits, a, splat(0.0)))
            store_flags(flags, v, bits)
            prefetch(system.A, (ahead + row) * width + v)
        mask += width
