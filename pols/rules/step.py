"""What a rule is handed at each step, filled from the kernel's own blocks and masks."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple, Self

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import INLINED, compiled, inlined
from pols.compilation.layout import LANES, aligned_zeros, padded_length
from pols.compilation.simd import at, load, prefetch, splat, store, store_flags, where
from pols.solver.sampling import (
    b_is_seen,
    count_blocks,
    draw_block,
    draws_of_a_step,
    mask_of_entries,
    masks_of_rows,
    seen_bit,
    uniform,
)
from pols.solver.schedule import decay_at, stage_at
from pols.solver.state import DenseSystem, Sampler, SparseSystem, StepSizes, System

MEMORY_ROWS = 4  # of `step.memory`, as documented
_ENTRIES_AHEAD = 2**15  # of A, that are drawn at once for Python: they stay in the cache


class Step(NamedTuple):
    """What a rule is handed at each step. docs/your-functions.md describes it."""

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
    row: int  # the first of `rows`
    rng: np.random.Generator  # the rule's own
    state: Any  # what the rule's setup has returned, or None
    rows: np.ndarray  # their indices in A
    weights: np.ndarray  # of the rows: 1/(mπ) where each is drawn by its norm, and otherwise 1


class Drawn(NamedTuple):
    """The block and the step size that `draw_step` has drawn."""

    row: int
    height: int
    left: int
    right: int
    alpha: float


class Buffers(NamedTuple):
    """The arrays behind some steps. They hold copies, so that a rule cannot damage A.

    Each has a row for each step. Rows of numbers start on a cache line, since rounding may depend
    on that.
    """

    A: np.ndarray  # the block's rows end to end, with room for a last whole vector
    b: np.ndarray
    A_seen: np.ndarray
    b_seen: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    p: float

    @classmethod
    def of(cls, steps: int, ell: int, n: int, p: float) -> Self:
        entries = padded_length(ell * n + LANES)
        rows = padded_length(ell)
        return cls(
            A=aligned_zeros(steps, entries),
            b=aligned_zeros(steps, rows),
            A_seen=aligned_zeros(steps, entries, dtype=bool),
            b_seen=aligned_zeros(steps, rows, dtype=bool),
            rows=aligned_zeros(steps, rows, dtype=np.int64),
            weights=aligned_zeros(steps, rows),
            p=p,
        )


class TrialConstants(NamedTuple):
    """The fields of `Step` that are the same objects throughout a trial."""

    p: float
    q: float
    memory: np.ndarray
    rng: np.random.Generator
    state: Any


class PythonSteps:
    """A trial's steps for a rule in Python. Many are drawn at once, to share the cost of a call."""

    def __init__(
        self, system: System, sampler: Sampler, sizes: StepSizes, constants: TrialConstants
    ) -> None:
        self._ell = system.ell
        self._n = system.n
        self._constants = constants
        self._at_once = max(1, _ENTRIES_AHEAD // (system.ell * system.n))
        trial = system, sampler, sizes
        kernel = _draw_steps.compile_for(*trial, 0, *self._room_for(1), version=type(system.A))
        self._draw = partial(kernel, *trial)

    def between(self, first: int, end: int) -> Iterator[Step]:
        """The sampler's state is that of step `end` once all of these have been taken."""
        starts = range(first, end, self._at_once)
        return chain.from_iterable(self._drawn(k, min(self._at_once, end - k)) for k in starts)

    def _room_for(self, count: int) -> tuple[Buffers, np.ndarray, np.ndarray]:
        buffers = Buffers.of(count, self._ell, self._n, self._constants.p)
        return buffers, np.empty((count, 4), np.int64), np.empty(count)

    def _drawn(self, first: int, count: int) -> Iterator[Step]:
        ell = self._ell
        buffers, blocks, alphas = self._room_for(count)  # anew, since a rule may keep its steps
        self._draw(first, buffers, blocks, alphas)
        first_rows, heights, lefts, rights = blocks.T.tolist()

        def by_step(buffer: np.ndarray, *shape: int) -> Iterable[np.ndarray]:
            arrays = buffer[:, : math.prod(shape)].reshape(count, *shape)
            if min(heights) == ell:
                return arrays
            return (array[:height] for array, height in zip(arrays, heights, strict=True))

        fields: dict[str, Iterable[object]] = {
            "A": by_step(buffers.A, ell, self._n),
            "b": by_step(buffers.b, ell),
            "A_seen": by_step(buffers.A_seen, ell, self._n),
            "b_seen": by_step(buffers.b_seen, ell),
            "left": lefts,
            "right": rights,
            "k": range(first, first + count),
            "alpha": alphas.tolist(),
            "row": first_rows,
            "rows": by_step(buffers.rows, ell),
            "weights": by_step(buffers.weights, ell),
        }
        fields |= {name: repeat(value) for name, value in self._constants._asdict().items()}
        values = zip(*(fields[name] for name in Step._fields), strict=False)
        return map(_as_a_step, values)


_as_a_step = partial(tuple.__new__, Step)  # `Step._make` without a call in Python


@compiled
def _draw_steps(
    system: System,
    sampler: Sampler,
    sizes: StepSizes,
    first: int,
    buffers: Buffers,
    blocks: np.ndarray,
    alphas: np.ndarray,
) -> None:
    """Draw the steps from `first` on, one for each row of the buffers."""
    for slot in range(len(alphas)):
        drawn = draw_step(system, sampler, sizes, buffers, slot, first + slot)
        blocks[slot, 0] = drawn.row
        blocks[slot, 1] = drawn.height
        blocks[slot, 2] = drawn.left
        blocks[slot, 3] = drawn.right
        alphas[slot] = drawn.alpha


@inlined
def draw_step(
    system: System, sampler: Sampler, sizes: StepSizes, buffers: Buffers, slot: int, k: int
) -> Drawn:
    """Draw step k into this row of the buffers."""
    ell = system.ell
    s, t = count_blocks(system, sampler)
    draws, rows_of_a_draw = draws_of_a_step(system, sampler)
    own = Buffers(
        A=buffers.A[slot],
        b=buffers.b[slot],
        A_seen=buffers.A_seen[slot],
        b_seen=buffers.b_seen[slot],
        rows=buffers.rows[slot],
        weights=buffers.weights[slot],
        p=buffers.p,
    )
    row_block, column_block, gain = draw_block(sampler, k * draws, s, t)
    first = row_block * rows_of_a_draw
    height = ell if sampler.random_rows else min(ell, len(system.b) - first)
    for row in range(height):
        i, weight = first + row, 1.0
        if sampler.random_rows:
            i, _, weight = draw_block(sampler, k * ell + row, s, t)
            gain = 1.0
        seen = b_is_seen(sampler, i, k * ell + row)
        own.rows[row] = i
        own.weights[row] = weight
        own.b_seen[row] = seen
        own.b[row] = system.b[i] if seen else 0.0
    next_row_block, _, _ = draw_block(sampler, (k + 1) * draws, s, t)
    _copy_rows(system, sampler, own, height, k, next_row_block * rows_of_a_draw)

    left = column_block * system.tau
    right = min(left + system.tau, system.n)
    alpha = sizes.alpha[stage_at(sizes, k)] * sizes.column_scale[0] * (gain * decay_at(sizes, k))
    return Drawn(row=first, height=height, left=left, right=right, alpha=alpha)


def _copy_rows(
    system: System, sampler: Sampler, buffers: Buffers, height: int, k: int, ahead: int
) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_copy_rows, strict=False, jit_options=INLINED)
def _by_kind_of_matrix(system: types.NamedTuple, *others: types.Type) -> Callable[..., None]:
    A = system[system.fields.index("A")]
    return _copy_dense_rows if isinstance(A, types.Array) else _copy_sparse_rows


def _copy_sparse_rows(
    system: SparseSystem, sampler: Sampler, buffers: Buffers, height: int, k: int, ahead: int
) -> None:
    """The kernel masks stored entries only. The zeros get their mask from a stream of their own."""
    A = system.A
    n = system.n
    zeros_key = ~sampler.b_key
    for row in range(height):
        i = buffers.rows[row]
        values = buffers.A[row * n :]
        flags = buffers.A_seen[row * n :]
        rows_masked_before = i if sampler.fixed else k * system.ell + row
        for j in range(n):
            values[j] = 0.0
            flags[j] = uniform(zeros_key, n * rows_masked_before + j) < buffers.p

        start = A.starts[i]
        stop = A.starts[i + 1]
        mask = mask_of_entries(sampler, start, stop)
        for entry in range(start, stop):
            seen = seen_bit(sampler, mask + entry) == 1
            flags[A.columns[entry]] = seen
            values[A.columns[entry]] = A.values[entry] if seen else 0.0


def _copy_dense_rows(
    system: DenseSystem, sampler: Sampler, buffers: Buffers, height: int, k: int, ahead: int
) -> None:
    n = system.n
    width = system.A.shape[1] // LANES
    masks = 0, 0
    for row in range(height):
        i = buffers.rows[row]
        if row % 2 == 0:  # the kernel masks rows in pairs
            pair = i, buffers.rows[row + 1]  # there is room for a second in any case
            masks = masks_of_rows(sampler, pair, row + 1 < height, width)
        mask = masks[1] if row % 2 else masks[0]
        values = buffers.A[row * n :]
        flags = buffers.A_seen[row * n :]
        for v in range(width):
            bits = at(sampler.bits, mask + v)
            a = load(system.A, i * width + v)
            store(values, v, where(bits, a, splat(0.0)))
            store_flags(flags, v, bits)
            prefetch(system.A, LANES * ((ahead + row) * width + v))
