"""The step of `kernel.py` for a sparse A, at the cost of its rows' nonzeros.

Only stored entries are masked, since hiding a zero changes nothing. The tail average is kept
without touching all of x: the sum of K iterates is K times the last, less each change to x times
the number of averaged iterates that came before it. `tail_sum` holds what is to be taken off.
"""

import numpy as np

from pols.compilation.jit import compiled, inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import at, load, prefetch_entry, splat, total
from pols.solver.sampling import b_is_seen, decay_at, draw_block, is_seen, mask_of_entries, stage_at
from pols.solver.state import Iterate, Sampler, StepSizes, System

# Random rows of a large A come from memory. Their places are fetched this many steps ahead, and
# their entries half as many.
AHEAD = 16


@compiled
def advance(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    sizes: StepSizes,
    k: int,
    stops: np.ndarray,
    target: np.ndarray,
    distances: np.ndarray,
    upcoming: tuple[np.ndarray, np.ndarray],
    g: np.ndarray,
) -> None:
    """Like the dense `advance`. `upcoming` is room for blocks, and g for one block's entries."""
    m, n, ell, tau = len(system.b), system.n, system.ell, system.tau
    s, t, (blocks, gains) = (m + ell - 1) // ell, (n + tau - 1) // tau, upcoming
    for ahead in range(k, k + AHEAD):
        place = ahead % AHEAD
        blocks[0, place], blocks[1, place], gains[place] = draw_block(sampler, ahead, s, t)
    stage = stage_at(sizes, k)
    for record in range(len(stops)):
        while k < stops[record]:
            slot = np.uint64(k) % np.uint64(AHEAD)
            first, left, gain = blocks[0, slot] * ell, blocks[1, slot] * tau, gains[slot]
            blocks[0, slot], blocks[1, slot], gains[slot] = draw_block(sampler, k + AHEAD, s, t)
            nearer = (slot + np.uint64(AHEAD // 2)) % np.uint64(AHEAD)
            _prefetch(system, blocks[0, slot] * ell, blocks[0, nearer] * ell)

            stage += k == at(sizes.ends, stage)
            alpha = at(sizes.alpha, stage) * gain * decay_at(sizes, k)
            end = min(first + ell, m)
            _gradient(system, sampler, iterate.x, first, end, k, g)
            _subtract(system, iterate, sizes.column_scale, alpha, first, end, left, k, g)
            k += 1
        distances[record] = distance(iterate, k, target)


@inlined
def _prefetch(system: System, far_row: int, near_row: int) -> None:
    A = system.A
    prefetch_entry(A.starts, far_row)
    prefetch_entry(system.b, far_row)
    start = at(A.starts, near_row)
    stop = at(A.starts, min(near_row + system.ell, len(system.b)))
    for entry in (start, min(start + LANES, stop), min(start + 2 * LANES, stop), stop):
        prefetch_entry(A.values, entry)
    prefetch_entry(A.columns, start)
    prefetch_entry(A.columns, stop)


@inlined
def _gradient(
    system: System, sampler: Sampler, x: np.ndarray, first: int, end: int, k: int, g: np.ndarray
) -> None:
    """Each stored entry's term of g, for the rows first:end."""
    A, c = system.A, system.correction[0]
    offset = at(A.starts, first)
    for i in range(first, end):
        start, stop = at(A.starts, i), at(A.starts, i + 1)
        mask, dot = mask_of_entries(sampler, start, stop), 0.0
        for entry in range(start, stop):
            a = at(A.values, entry) * is_seen(sampler, mask + entry)
            g[np.uint64(entry - offset)] = a
            dot += a * at(x, at(A.columns, entry))
        b_seen = b_is_seen(sampler, i, k * system.ell + i - first)
        used = b_seen or not system.skip
        r, c_used = (
            used * (system.weight_A * dot - system.weight_b * at(system.b, i) * b_seen),
            used * c,
        )
        for entry in range(start, stop):
            a = at(g, entry - offset)
            g[np.uint64(entry - offset)] = a * (r - c_used * at(x, at(A.columns, entry)) * a)


@inlined
def _subtract(
    system: System,
    iterate: Iterate,
    column_scale: np.ndarray,
    alpha: float,
    first: int,
    end: int,
    left: int,
    k: int,
    g: np.ndarray,
) -> None:
    A, before = system.A, float(k - iterate.tail_start)
    offset = at(A.starts, first)
    for entry in range(offset, at(A.starts, end)):
        j = np.uint64(at(A.columns, entry))
        if j - np.uint64(left) < np.uint64(system.tau):  # j lies in J
            change = alpha * column_scale[j] * at(g, entry - offset)
            iterate.x[j] -= change
            if before > 0:
                iterate.tail_sum[j] -= before * change


@inlined
def distance(iterate: Iterate, k: int, target: np.ndarray) -> float:
    weight, squares = splat(1 / max(k - iterate.tail_start, 1)), splat(0.0)
    for v in range(len(target) // LANES):
        difference = load(iterate.x, v) - weight * load(iterate.tail_sum, v) - load(target, v)
        squares = squares + difference * difference
    return total(squares)
