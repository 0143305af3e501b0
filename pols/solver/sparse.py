"""The step of `kernel.py` for a sparse A, at the cost of its rows' nonzeros.

Only stored entries are masked, since hiding a zero changes nothing. The tail average is kept
without touching all of x: the sum of K iterates is K times the last, less each change to x times
the number of averaged iterates that came before it. `tail_sum` holds what is to be taken off.
"""

from typing import NamedTuple, Self

import numpy as np

from pols.compilation.clock import kernel_seconds_since, start_kernel_timer
from pols.compilation.jit import compiled, inlined
from pols.compilation.layout import LANES, aligned_zeros
from pols.compilation.simd import at, prefetch
from pols.solver.cost import rows_cost, steps_in_a_chunk
from pols.solver.group import CurveParameters
from pols.solver.sampling import (
    b_is_seen,
    count_blocks,
    draw_block,
    draws_of_a_step,
    mask_of_entries,
    seen_bit,
)
from pols.solver.schedule import decay_at, stage_at
from pols.solver.single import SingleDescent
from pols.solver.state import (
    Iterate,
    Records,
    Sampler,
    SparseSystem,
    StepSizes,
    blocks_of,
    has_arrived,
    take_record,
)

# Random rows of a large A come from memory. Their places are fetched this many draws ahead, and
# their entries half as many.
_AHEAD = 16


class Upcoming(NamedTuple):
    """The draws of this step and of the next ones, in a ring."""

    first: np.ndarray  # row
    left: np.ndarray  # column
    gain: np.ndarray

    @classmethod
    def empty(cls, draws: int) -> Self:
        slots = 1 << (draws + _AHEAD).bit_length()
        return cls(
            first=aligned_zeros(slots, dtype=np.int64),
            left=aligned_zeros(slots, dtype=np.int64),
            gain=aligned_zeros(slots),
        )


class SparseDescent(SingleDescent):
    """One trial of a built-in method on a sparse A."""

    def __init__(self, system: SparseSystem, curve: CurveParameters, sampler: Sampler) -> None:
        super().__init__(system, curve, sampler)
        self._iterate = self._iterate._replace(is_sparse=True)
        starts = system.A.starts
        height = blocks_of(system, sampler).drawn.ell
        draws = system.ell // height
        lengths = np.diff(starts[::height], append=starts[-1])
        self._upcoming = Upcoming.empty(draws)
        self._g = aligned_zeros(draws * int(lengths.max()))

    def _chunk_length(self) -> int:
        system = self._system
        row_length = len(system.A.values) // len(system.b)
        # A scattered entry costs as much as a whole vector of a dense row.
        return steps_in_a_chunk(rows_cost(system.ell, LANES * row_length))

    def _advance(self, records: Records) -> None:
        state = self._system, self._sampler, self._iterate, self._sizes
        advance(*state, self.k, records, self._upcoming, self._g)


@compiled
def advance(
    system: SparseSystem,
    sampler: Sampler,
    iterate: Iterate,
    sizes: StepSizes,
    k: int,
    records: Records,
    upcoming: Upcoming,
    g: np.ndarray,
) -> None:
    """Run SGD from step k on, and take a record at each stop. g holds one block's terms."""
    s, t = count_blocks(system, sampler)
    draws, height = draws_of_a_step(system, sampler)
    for ahead in range(k * draws, k * draws + _AHEAD):
        _draw_ahead(system, sampler, upcoming, ahead, s, t)
    stage = stage_at(sizes, k)
    for record, stop in enumerate(records.stops):
        started = start_kernel_timer()
        while k < stop and not has_arrived(iterate, k, records):
            filled = 0  # of g
            for draw in range(k * draws, (k + 1) * draws):
                _draw_ahead(system, sampler, upcoming, draw + _AHEAD, s, t)
                _prefetch(system, upcoming, draw, height)
                rows = _rows_of(system, upcoming, draw, height)
                filled = _gradient(system, sampler, iterate.x, rows, draw * height, g, filled)

            if k == at(sizes.ends, stage):
                stage += 1
            left = upcoming.left[_slot(upcoming, k * draws)]
            decay = decay_at(sizes, k)
            filled = 0
            for draw in range(k * draws, (k + 1) * draws):
                alpha = at(sizes.alpha, stage) * upcoming.gain[_slot(upcoming, draw)] * decay
                rows = _rows_of(system, upcoming, draw, height)
                filled = _subtract(system, iterate, sizes, alpha, rows, left, k, g, filled)
            k += 1
        records.seconds[record] = kernel_seconds_since(started)
        take_record(iterate, k, records, record)
        if has_arrived(iterate, k, records):
            return


@inlined
def _slot(upcoming: Upcoming, draw: int) -> np.uint64:
    return np.uint64(draw & (len(upcoming.first) - 1))


@inlined
def _draw_ahead(
    system: SparseSystem, sampler: Sampler, upcoming: Upcoming, draw: int, s: int, t: int
) -> None:
    row_block, column_block, gain = draw_block(sampler, draw, s, t)
    _, height = draws_of_a_step(system, sampler)
    slot = _slot(upcoming, draw)
    upcoming.first[slot] = row_block * height
    upcoming.left[slot] = column_block * system.tau
    upcoming.gain[slot] = gain


@inlined
def _rows_of(system: SparseSystem, upcoming: Upcoming, draw: int, height: int) -> tuple[int, int]:
    """A draw's rows, as first:end."""
    first = upcoming.first[_slot(upcoming, draw)]
    return first, min(first + height, len(system.b))


@inlined
def _prefetch(system: SparseSystem, upcoming: Upcoming, draw: int, height: int) -> None:
    A = system.A
    far_row, _ = _rows_of(system, upcoming, draw + _AHEAD, height)
    prefetch(A.starts, far_row)
    prefetch(system.b, far_row)
    near_row, near_end = _rows_of(system, upcoming, draw + _AHEAD // 2, height)
    start = at(A.starts, near_row)
    stop = at(A.starts, near_end)
    for entry in (start, min(start + LANES, stop), min(start + 2 * LANES, stop), stop):
        prefetch(A.values, entry)
    prefetch(A.columns, start)
    prefetch(A.columns, stop)


@inlined
def _gradient(
    system: SparseSystem,
    sampler: Sampler,
    x: np.ndarray,
    rows: tuple[int, int],
    rows_before: int,
    g: np.ndarray,
    filled: int,
) -> int:
    """Append each stored entry's term to the `filled` part of g, and return its new length.

    Masks act as factors of 0 or 1, since a branch on a random bit is often mispredicted.
    """
    A = system.A
    first, end = rows
    offset = at(A.starts, first) - filled
    for i in range(first, end):
        start = at(A.starts, i)
        stop = at(A.starts, i + 1)
        mask = mask_of_entries(sampler, start, stop)
        dot = 0.0
        for entry in range(start, stop):
            a = at(A.values, entry) * seen_bit(sampler, mask + entry)
            g[np.uint64(entry - offset)] = a
            dot += a * at(x, at(A.columns, entry))

        b_seen = int(b_is_seen(sampler, i, rows_before + i - first))
        used = b_seen if system.skip else 1
        r = used * (system.weight_A * dot - system.weight_b * at(system.b, i) * b_seen)
        c = used * system.correction
        for entry in range(start, stop):
            a = at(g, entry - offset)
            g[np.uint64(entry - offset)] = a * (r - c * at(x, at(A.columns, entry)) * a)
    return at(A.starts, end) - offset


@inlined
def _subtract(
    system: SparseSystem,
    iterate: Iterate,
    sizes: StepSizes,
    alpha: float,
    rows: tuple[int, int],
    left: int,
    k: int,
    g: np.ndarray,
    filled: int,
) -> int:
    """Apply the terms of these rows, which begin in g at `filled`, and return where they end."""
    A = system.A
    first, end = rows
    averaged_before = float(k - iterate.tail_start)
    offset = at(A.starts, first) - filled
    for entry in range(at(A.starts, first), at(A.starts, end)):
        j = np.uint64(at(A.columns, entry))
        lies_in_J = j - np.uint64(left) < np.uint64(system.tau)  # a smaller j wraps round
        if lies_in_J:
            change = alpha * sizes.column_scale[j] * at(g, entry - offset)
            iterate.x[j] -= change
            if averaged_before > 0:
                iterate.tail_sum[j] -= averaged_before * change
    return at(A.starts, end) - offset
