"""Algorithm 2, compiled: a stretch of steps, in place, without allocation or the GIL.

Row by row, `reference.gradient` is  g_j = Σ_i â_ij (r_i − c_j x_j â_ij),  with the residual
r_i = â_i·x / p² − b̂_i / (pq) and the correction c_j = (1 − p) / p². Rows are taken two at a time:
they share the loads of x, and are still in the first-level cache for their update.
"""

from typing import Any

import numpy as np

from pols.compilation.jit import compiled, inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import Floats, load, prefetch, splat, store, total, where
from pols.solver.state import Iterate, Sampler, System
from pols.solver.streams import draw_mask, uniform


@compiled
def advance(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    alpha: np.ndarray,
    k: int,
    stops: np.ndarray,
    target: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Go on from step k with a step size for each column, noting ‖x − target‖² at each stop.

    After `tail_start` the distance is that of the tail average.
    """
    m, n, tail_start = len(system.A), system.n, iterate.tail_start
    as_in_paper = system.ell == 2 and m % 2 == 0 and system.tau == n
    as_in_paper = as_in_paper and _is_constant(alpha, n) and _is_constant(system.correction, n)
    for record in range(len(stops)):
        if sampler.complete:  # in a branch of its own, the call compiles to loops without masks
            _block_steps(system, sampler, iterate, alpha, k, stops[record])
        elif as_in_paper:
            _paper_steps(system, sampler, iterate, alpha[0], k, stops[record])
        else:
            _block_steps(system, sampler, iterate, alpha, k, stops[record])
        k = stops[record]
        if k > tail_start:
            distances[record] = _distance(iterate.tail_sum, 1 / (k - tail_start), target)
        else:
            distances[record] = _distance(iterate.x, 1.0, target)


@inlined
def _paper_steps(
    system: System, sampler: Sampler, iterate: Iterate, alpha: float, start: int, stop: int
) -> None:
    """`_block_steps` for ℓ = 2, τ = n and one α and c for all columns: an eighth faster."""
    A, x, width = system.A, iterate.x, len(iterate.x) // LANES
    alpha_c = splat(alpha * system.correction[0])
    upcoming = _first_row(sampler, start, len(A) // 2, 2)
    for k in range(start, stop):
        i, upcoming = upcoming, _first_row(sampler, k + 1, len(A) // 2, 2)
        mask = _mask_of_rows(sampler, i, 2, width)
        r0, r1 = _residuals(system, sampler, x, i, True, mask, 2 * k, upcoming)
        r0, r1 = splat(alpha) * r0, splat(alpha) * r1
        for v in range(width):
            new = load(x, v)
            cx, a0, a1 = alpha_c * new, load(A, i * width + v), load(A, (i + 1) * width + v)
            new = _where_seen(sampler, mask + v, new - a0 * (r0 - cx * a0), new)
            new = _where_seen(sampler, mask + width + v, new - a1 * (r1 - cx * a1), new)
            store(x, v, new)
            prefetch(A, (upcoming + 1) * width + v)
        _add_to_tail(iterate, k + 1)


@inlined
def _block_steps(
    system: System, sampler: Sampler, iterate: Iterate, alpha: np.ndarray, start: int, stop: int
) -> None:
    m, n, ell, tau = len(system.A), system.n, system.ell, system.tau
    s, t = (m + ell - 1) // ell, (n + tau - 1) // tau
    upcoming = _first_row(sampler, start, s, ell)
    for k in range(start, stop):
        first, upcoming = upcoming, _first_row(sampler, k + 1, s, ell)
        end = min(first + ell, m)
        left = 0 if t == 1 else int(uniform(sampler.block_key, 2 * k + 1) * t) * tau
        J = (left, min(left + tau, n))

        for i in range(first, end, 2):
            draw, ahead = k * ell + i - first, i + 2 if i + 2 < end else upcoming
            if i + 1 < end:  # a constant `two` has the compiler write one version for each case
                _subtract_rows(system, sampler, iterate, alpha, i, True, J, draw, ahead)
            else:
                _subtract_rows(system, sampler, iterate, alpha, i, False, J, draw, ahead)
        if ell > 2:
            for v in range(J[0] // LANES, (J[1] + LANES - 1) // LANES):
                store(iterate.x, v, load(iterate.x_next, v))
        _add_to_tail(iterate, k + 1)


@inlined
def _subtract_rows(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    alpha: np.ndarray,
    i: int,
    two: bool,
    J: tuple[int, int],
    draw: int,
    ahead: int,
) -> None:
    """x_next −= α g in the columns J, for row i, and for row i + 1 if `two`."""
    A, x, x_next, width = system.A, iterate.x, iterate.x_next, len(iterate.x) // LANES
    mask = _mask_of_rows(sampler, i, 1 + two, width)
    r0, r1 = _residuals(system, sampler, x, i, two, mask, draw, ahead)
    for v in range(J[0] // LANES, (J[1] + LANES - 1) // LANES):
        cx, a = load(system.correction, v) * load(x, v), load(A, i * width + v)
        g = _where_seen(sampler, mask + v, a * (r0 - cx * a), splat(0.0))
        if two:
            a = load(A, (i + 1) * width + v)
            g = _where_seen(sampler, mask + width + v, g + a * (r1 - cx * a), g)
            prefetch(A, (ahead + 1) * width + v)
        if system.tau < system.n:
            g = where(_lanes_between(J[0] - LANES * v, J[1] - LANES * v), g, splat(0.0))
        store(x_next, v, load(x_next, v) - load(alpha, v) * g)


@inlined
def _residuals(
    system: System,
    sampler: Sampler,
    x: np.ndarray,
    i: int,
    two: bool,
    mask: int,
    draw: int,
    ahead: int,
) -> tuple[Floats, Floats]:
    """r of row i, and of row i + 1 if `two`. `draw` counts entries of b; row `ahead` comes next."""
    A, width = system.A, len(x) // LANES
    dot0 = dot1 = splat(0.0)
    for v in range(width):
        dot0 = _where_seen(sampler, mask + v, dot0 + load(A, i * width + v) * load(x, v), dot0)
        prefetch(A, ahead * width + v)
        if two:
            a = load(A, (i + 1) * width + v)
            dot1 = _where_seen(sampler, mask + width + v, dot1 + a * load(x, v), dot1)
    r0 = _residual(system, sampler, dot0, i, draw)
    return r0, _residual(system, sampler, dot1, i + 1, draw + 1) if two else r0


@inlined
def _residual(system: System, sampler: Sampler, dot: Floats, i: int, draw: int) -> Floats:
    seen = sampler.q == 1 or uniform(sampler.b_key, draw) < sampler.q
    return splat(system.weight_A * total(dot) - system.weight_b * _at(system.b, i) * seen)


@inlined
def _first_row(sampler: Sampler, k: int, s: int, ell: int) -> int:
    return ell * (k % s if sampler.in_order else int(uniform(sampler.block_key, 2 * k) * s))


@inlined
def _mask_of_rows(sampler: Sampler, i: int, rows: int, width: int) -> int:
    """Where their mask starts in `bits`. The stock of fresh bits is drawn anew when it runs out."""
    if sampler.fixed or sampler.complete:
        return i * width
    if sampler.unused[0] < rows * width:
        draw_mask(sampler.state, sampler.digits, sampler.bits)
        sampler.unused[0] = len(sampler.bits)
    sampler.unused[0] -= rows * width
    return sampler.unused[0]


@inlined
def _where_seen(sampler: Sampler, byte: int, seen: Floats, hidden: Floats) -> Floats:
    return seen if sampler.complete else where(_at(sampler.bits, byte), seen, hidden)


@inlined
def _add_to_tail(iterate: Iterate, k: int) -> None:
    if k > iterate.tail_start:
        for v in range(len(iterate.x) // LANES):
            store(iterate.tail_sum, v, load(iterate.tail_sum, v) + load(iterate.x, v))


@inlined
def _at(array: np.ndarray, index: int) -> Any:
    return array[np.uint64(index)]  # unsigned, or numba would test for a negative index


@inlined
def _is_constant(values: np.ndarray, n: int) -> bool:
    j = 1
    while j < n and values[j] == values[0]:
        j += 1
    return j == n


@inlined
def _lanes_between(low: int, high: int) -> int:
    return (1 << min(high, LANES)) - (1 << max(low, 0))


@inlined
def _distance(x: np.ndarray, scale: float, target: np.ndarray) -> float:
    squares = splat(0.0)
    for v in range(len(x) // LANES):
        difference = load(x, v) * splat(scale) - load(target, v)
        squares = squares + difference * difference
    return total(squares)
