"""What a rule is handed at each step, filled from the kernel's own blocks and masks."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import INLINED, compiled, inlined
from pols.compilation.layout import LANES, aligned_zeros
from pols.compilation.simd import at, load, prefetch, splat, store, store_flags, where
from pols.compilation.views import view
from pols.solver.sampling import (
    b_is_seen,
    decay_at,
    draw_block,
    is_seen,
    mask_of_entries,
    mask_of_rows,
    stage_at,
)
from pols.solver.state import Sampler, StepSizes, System
from pols.solver.streams import uniform

MEMORY_ROWS = 4


class Step(NamedTuple):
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
    def of(cls, ell: int, n: int, p: float, q: float) -> "Buffers":
        A, A_seen = (aligned_zeros(ell * n + LANES, dtype=kind) for kind in (float, bool))
        b, b_seen = (aligned_zeros(ell, dtype=kind) for kind in (float, bool))
        return cls(A, b, A_seen, b_seen, p, q, aligned_zeros(MEMORY_ROWS, n))


def make_step(buffers: Buffers, n: int, k: int, drawn: tuple[int, int, int, float]) -> Step:
    """The step that `draw_step` has just drawn."""
    rows, left, right, alpha = drawn
    A, A_seen = view(buffers.A, (rows, n)), view(buffers.A_seen, (rows, n))
    b, b_seen = view(buffers.b, (rows,)), view(buffers.b_seen, (rows,))
    memory = view(buffers.memory, (MEMORY_ROWS, n))
    return Step(A, b, A_seen, b_seen, left, right, k, alpha, buffers.p, buffers.q, memory)


@inlined
def draw_step(
    system: System, sampler: Sampler, sizes: StepSizes, buffers: Buffers, k: int
) -> tuple[int, int, int, float]:
    """Fill the buffers for step k. Return the number of rows, the ends of J and the step size."""
    m, n, ell, tau = len(system.b), system.n, system.ell, system.tau
    s, t = (m + ell - 1) // ell, (n + tau - 1) // tau
    row_block, column_block, gain = draw_block(sampler, k, s, t)
    first, left = row_block * ell, column_block * tau
    rows = min(ell, m - first)
    for row in range(rows):
        buffers.b_seen[row] = seen = b_is_seen(sampler, first + row, k * ell + row)
        buffers.b[row] = system.b[first + row] if seen else 0.0
    _copy_rows(system, sampler, buffers, first, rows, k, draw_block(sampler, k + 1, s, t)[0] * ell)
    alpha = sizes.alpha[stage_at(sizes, k)] * sizes.column_scale[0] * (gain * decay_at(sizes, k))
    return rows, left, min(left + tau, n), alpha


def _copy_rows(
    system: System, sampler: Sampler, buffers: Buffers, first: int, rows: int, k: int, ahead: int
) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_copy_rows, strict=False, jit_options=INLINED)
def _by_kind_of_matrix(system: Any, *others: Any) -> Any:
    return _copy_dense_rows if isinstance(system[0], types.Array) else _copy_sparse_rows


def _copy_sparse_rows(
    system: System, sampler: Sampler, buffers: Buffers, first: int, rows: int, k: int, ahead: int
) -> None:
    """The kernel masks stored entries only. The zeros get their mask from a stream of their own."""
    A, n, key = system.A, system.n, ~sampler.b_key
    for row in range(rows):
        values, flags = buffers.A[row * n :], buffers.A_seen[row * n :]
        draws = n * (first + row if sampler.fixed else k * system.ell + row)
        for j in range(n):
            values[j], flags[j] = 0.0, uniform(key, draws + j) < buffers.p
        start, stop = A.starts[first + row], A.starts[first + row + 1]
        mask = mask_of_entries(sampler, start, stop)
        for entry in range(start, stop):
            flags[A.columns[entry]] = seen = is_seen(sampler, mask + entry) == 1
            values[A.columns[entry]] = A.values[entry] if seen else 0.0


def _copy_dense_rows(
    system: System, sampler: Sampler, buffers: Buffers, first: int, rows: int, k: int, ahead: int
) -> None:
    n, width, mask = system.n, system.A.shape[1] // LANES, 0
    for row in range(rows):
        if row % 2 == 0:  # the kernel masks rows in pairs
            mask = mask_of_rows(sampler, first + row, min(2, rows - row), width)
        values, flags = buffers.A[row * n :], buffers.A_seen[row * n :]
        for v in range(width):
            bits = np.uint8(255) if sampler.complete else at(sampler.bits, mask + v)
            store(values, v, where(bits, load(system.A, (first + row) * width + v), splat(0.0)))
            store_flags(flags, v, bits)
            prefetch(system.A, (ahead + row) * width + v)
        mask += width


@compiled
def draw_step_for_python(
    system: System, sampler: Sampler, sizes: StepSizes, buffers: Buffers, k: int
) -> tuple[int, int, int, float]:
    return draw_step(system, sampler, sizes, buffers, k)
