"""Algorithm 2, compiled: a stretch of steps, in place, without allocation or the GIL.

Row by row, `reference.gradient` is  g_j = Σ_i â_ij (r_i − c_j x_j â_ij),  with the residual
r_i = â_i·x / p² − b̂_i / (pq) and the correction c_j = (1 − p) / p². Rows are taken two at a time:
they share the loads of x, and are still in the first-level cache for their update.
"""

from typing import Any, NamedTuple

import numpy as np

from pols.solver.simd import load, prefetch, splat, store, total, where
from pols.solver.streams import draw_mask, uniform
from pols.support.jit import compiled, inlined
from pols.support.layout import LANES


class System(NamedTuple):
    """The data and the weights of g. Arrays of length n are laid out by `layout.padded`."""

    A: np.ndarray
    b: np.ndarray
    n: int
    ell: int
    tau: int
    weight_A: float  # 1/p²
    weight_b: float  # 1/(pq)
    correction: np.ndarray  # c


class Chance(NamedTuple):
    """Where blocks and masks come from."""

    block_key: np.uint64
    in_order: bool  # sweep the row blocks of a shuffled A instead of drawing them
    bits: np.ndarray  # A's mask, a byte for each vector: that of all rows, or a stock of fresh bits
    fixed: bool  # `bits` holds all rows
    digits: np.int64  # the binary digits of p for fresh masks; 0 leaves `bits` alone
    state: np.ndarray  # of the mask generators
    unused: np.ndarray  # its one entry counts the stock's unused bytes
    b_key: np.uint64
    q: float  # for fresh masks of b; 1 leaves b alone


class Iterate(NamedTuple):
    x: np.ndarray
    x_next: np.ndarray  # gathers a block's update; the same array as x when ℓ ≤ 2
    tail_sum: np.ndarray  # the sum of the iterates after step `tail_start`
    tail_start: int


@compiled
def advance(
    system: System,
    chance: Chance,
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
    A, _, n, ell, tau = system[:5]
    x, x_next, tail_sum, tail_start = iterate
    m, width = A.shape[0], A.shape[1] // LANES
    s, t = (m + ell - 1) // ell, (n + tau - 1) // tau
    upcoming = _first_row(chance, k, s, ell)

    for record in range(len(stops)):
        while k < stops[record]:
            first, upcoming = upcoming, _first_row(chance, k + 1, s, ell)
            end = min(first + ell, m)
            left = 0 if t == 1 else int(uniform(chance.block_key, 2 * k + 1) * t) * tau
            J = (left, min(left + tau, n))

            for i in range(first, end, 2):
                ahead = i + 2 if i + 2 < end else upcoming
                draw = k * ell + i - first
                if i + 1 < end:
                    _rows_step(system, chance, iterate, alpha, i, True, J, draw, ahead)
                else:
                    _rows_step(system, chance, iterate, alpha, i, False, J, draw, ahead)
            if ell > 2:
                for v in range(J[0] // LANES, (J[1] + LANES - 1) // LANES):
                    store(x, v, load(x_next, v))

            k += 1
            if k > tail_start:
                for v in range(width):
                    store(tail_sum, v, load(tail_sum, v) + load(x, v))

        if k > tail_start:
            distances[record] = _distance(tail_sum, 1 / (k - tail_start), target)
        else:
            distances[record] = _distance(x, 1.0, target)


@inlined
def _first_row(chance: Chance, k: int, s: int, ell: int) -> int:
    return ell * (k % s if chance.in_order else int(uniform(chance.block_key, 2 * k) * s))


@inlined
def _rows_step(
    system: System,
    chance: Chance,
    iterate: Iterate,
    alpha: np.ndarray,
    i: int,
    two: bool,
    J: tuple[int, int],
    draw: int,
    ahead: int,
) -> None:
    """x_next −= α g for row i, and for row i + 1 if `two`. Row `ahead` will be read next."""
    A, x, x_next, bits = system.A, iterate.x, iterate.x_next, chance.bits
    width = A.shape[1] // LANES
    row0, mask0 = i * width, i * width if chance.fixed else _fresh_mask(chance, (1 + two) * width)
    row1, mask1 = row0 + width, mask0 + width

    zero = dot0 = dot1 = splat(0.0)
    for v in range(width):
        dot0 = where(_at(bits, mask0 + v), dot0 + load(A, row0 + v) * load(x, v), dot0)
        prefetch(A, ahead * width + v)
        if two:
            dot1 = where(_at(bits, mask1 + v), dot1 + load(A, row1 + v) * load(x, v), dot1)
    r0 = _residual(system, chance, dot0, i, draw)
    r1 = _residual(system, chance, dot1, i + 1, draw + 1) if two else zero

    for v in range(J[0] // LANES, (J[1] + LANES - 1) // LANES):
        cx, a = load(system.correction, v) * load(x, v), load(A, row0 + v)
        g = where(_at(bits, mask0 + v), a * (r0 - cx * a), zero)
        if two:
            a = load(A, row1 + v)
            g = where(_at(bits, mask1 + v), g + a * (r1 - cx * a), g)
            prefetch(A, (ahead + 1) * width + v)
        if system.tau < system.n:
            g = where(_lanes_between(J[0] - LANES * v, J[1] - LANES * v), g, zero)
        store(x_next, v, load(x_next, v) - load(alpha, v) * g)


@inlined
def _fresh_mask(chance: Chance, size: int) -> int:
    """Where `size` unused bytes of mask start. The stock is drawn anew when it runs short."""
    if chance.unused[0] < size:
        if chance.digits != 0:
            draw_mask(chance.state, chance.digits, chance.bits)
        chance.unused[0] = len(chance.bits)
    chance.unused[0] -= size
    return chance.unused[0]


@inlined
def _at(bits: np.ndarray, index: int) -> np.uint8:
    return bits[np.uint64(index)]  # unsigned, or numba would test for a negative index


@inlined
def _residual(system: System, chance: Chance, dot: Any, i: int, draw: int) -> Any:
    seen = chance.q == 1 or uniform(chance.b_key, draw) < chance.q
    return splat(system.weight_A * total(dot) - system.weight_b * system.b[i] * seen)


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
