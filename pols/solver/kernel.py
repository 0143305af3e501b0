"""Algorithm 2, compiled: the steps of a group of curves, in place, without allocation or the GIL.

Row by row, `reference.gradient` is  g = Σ_i r_i â_i − c (Σ_i â_i²) ∘ x,  with the residual
r_i = â_i·x / p² − b̂_i / (pq) and the correction c = (1 − p) / p². Neither â_i nor Σ_i â_i² depends
on the curve. So rows are masked once, two at a time, into a buffer that all curves read. For each
vector of eight columns, it holds the two rows and then their summed squares.

A curve's arithmetic is the same on every path here, which makes it independent of its group. So
a shortcut may leave out nothing but a multiplication by 1.

Curves are moved one at a time: two in one loop are faster with AVX-512, but slower with AVX2 and on
a large A. Curves with different p do not share their rows, since that would slow a single curve.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import (
    Floats,
    at,
    load,
    multiply_add,
    prefetch,
    splat,
    stay_rolled,
    store,
    total,
    where,
)
from pols.solver.group import MASKED_VECTORS, Group
from pols.solver.state import Sampler, SharedSystem

Pair: TypeAlias = tuple[Floats, Floats]  # one for each of the two rows

_UPPER, _LOWER, _SQUARES = range(MASKED_VECTORS)

_LEAD = 2  # a curve's dot products are formed while the curve this many places before it moves


class DrawnRows(NamedTuple):
    """An upper row, and a lower one if `two`, with all that was drawn for them."""

    i: tuple[int, int]
    two: bool
    masks: tuple[int, int]  # where they start in the sampler's bits
    uniforms: tuple[float, float]  # each row's b is observed if its draw is below q
    left: int  # the column block J is left:right
    right: int
    gain: float  # 1/(stπ), of the upper row
    ratio: float  # of the lower row's gain to that
    ahead: tuple[int, int]  # the rows that are read next
    is_plain: bool  # they are a whole block, and every column's scale and correction is 1


@inlined
def _mask_rows(
    system: SharedSystem, sampler: Sampler, group: Group, rows: DrawnRows, v: int
) -> Pair:
    """Mask vector v of the rows, and keep the result in the group's buffer."""
    width = system.A.shape[1] // LANES
    upper = _where_seen(sampler, rows.masks[0] + v, load(system.A, rows.i[0] * width + v))
    store(group.masked, MASKED_VECTORS * v + _UPPER, upper)
    if not rows.two:
        return upper, splat(0.0)
    lower = _where_seen(sampler, rows.masks[1] + v, load(system.A, rows.i[1] * width + v))
    store(group.masked, MASKED_VECTORS * v + _LOWER, lower)
    return upper, lower


@inlined
def masked_rows(group: Group, rows: DrawnRows, v: int) -> Pair:
    upper = load(group.masked, MASKED_VECTORS * v + _UPPER)
    lower = load(group.masked, MASKED_VECTORS * v + _LOWER) if rows.two else splat(0.0)
    return upper, lower


@inlined
def _squares_of(group: Group, rows: DrawnRows, a: Pair, v: int) -> Floats:
    squares = a[0] * a[0]
    if rows.two:
        squares = multiply_add(splat(rows.ratio) * a[1], a[1], squares)
    return squares if rows.is_plain else squares * load(group.column_correction, v)


@inlined
def _keep_squares(group: Group, v: int, squares: Floats) -> None:
    store(group.masked, MASKED_VECTORS * v + _SQUARES, squares)


@inlined
def _kept_squares(group: Group, v: int) -> Floats:
    return load(group.masked, MASKED_VECTORS * v + _SQUARES)


@inlined
def _prefetch_row(system: SharedSystem, i: int, v: int) -> None:
    prefetch(system.A, i * system.A.shape[1] + LANES * v)


@inlined
def _where_seen(sampler: Sampler, byte: int, a: Floats) -> Floats:
    return where(at(sampler.bits, byte), a, splat(0.0))


class Move(NamedTuple):
    """Curve j adds  upper â_upper + lower â_lower + correction (Σ â²) ∘ x,  which is −α g."""

    j: int
    upper: Floats
    lower: Floats
    correction: Floats


@inlined
def subtract_rows(
    system: SharedSystem, sampler: Sampler, group: Group, rows: DrawnRows, places: range
) -> None:
    """x_next −= α g for these rows, in the curves at these places of `group.running`."""
    if places.stop - places.start == 1:
        _in_one_curve(system, sampler, group, rows, at(group.running, places.start))
    else:
        _in_several_curves(system, sampler, group, rows, places)


@inlined
def _in_one_curve(
    system: SharedSystem, sampler: Sampler, group: Group, rows: DrawnRows, j: int
) -> None:
    """Update a single curve. v counts vectors of eight columns, and `a` is one of each row."""
    dots = _no_products()
    for v in _vectors_of_a_row(system):
        a = _mask_rows(system, sampler, group, rows, v)
        dots = _add_products(dots, a, group, j, v)
        _prefetch_row(system, rows.ahead[0], v)

    move = _move_of(system, group, rows, j, dots)
    for v in vectors_between(rows.left, rows.right):
        a = masked_rows(group, rows, v)
        _apply(system, group, rows, move, a, _squares_of(group, rows, a, v), v)
        if rows.two:
            _prefetch_row(system, rows.ahead[1], v)


@inlined
def _in_several_curves(
    system: SharedSystem, sampler: Sampler, group: Group, rows: DrawnRows, places: range
) -> None:
    """Update several curves with the same operations, in an order that keeps the processor busy.

    A dot product waits for each of its additions, so it is formed in the loop of other work: that
    of masking the rows for the first two curves, and that of an earlier curve's move for the rest.
    """
    first_curve = at(group.running, places.start)
    second_curve = at(group.running, places.start + 1)
    dots = _no_products()
    next_dots = _no_products()
    for v in _vectors_of_a_row(system):
        a = _mask_rows(system, sampler, group, rows, v)
        _keep_squares(group, v, _squares_of(group, rows, a, v))
        dots = _add_products(dots, a, group, first_curve, v)
        next_dots = _add_products(next_dots, a, group, second_curve, v)
        _prefetch_row(system, rows.ahead[0], v)

    for place in places:
        move = _move_of(system, group, rows, at(group.running, place), dots)
        dots = next_dots
        next_dots = _no_products()
        if place + _LEAD < places.stop:
            later = at(group.running, place + _LEAD)
            if rows.is_plain or system.tau >= system.n:
                for v in _vectors_of_a_row(system):
                    a = masked_rows(group, rows, v)
                    next_dots = _add_products(next_dots, a, group, later, v)
                    _apply(system, group, rows, move, a, _kept_squares(group, v), v)
                continue
            for v in _vectors_of_a_row(system):
                next_dots = _add_products(next_dots, masked_rows(group, rows, v), group, later, v)
        for v in vectors_between(rows.left, rows.right):
            a = masked_rows(group, rows, v)
            _apply(system, group, rows, move, a, _kept_squares(group, v), v)
            if rows.two:
                _prefetch_row(system, rows.ahead[1], v)


@inlined
def _no_products() -> Pair:
    return splat(0.0), splat(0.0)


@inlined
def _vectors_of_a_row(system: SharedSystem) -> range:
    return range(system.A.shape[1] // LANES)


@inlined
def _add_products(dots: Pair, a: Pair, group: Group, j: int, v: int) -> Pair:
    stay_rolled()
    x = load(group.x, _place_of(group, j, v))
    return multiply_add(a[0], x, dots[0]), multiply_add(a[1], x, dots[1])


@inlined
def _move_of(system: SharedSystem, group: Group, rows: DrawnRows, j: int, dots: Pair) -> Move:
    curve = at(group.numbers, j)
    alpha = curve.alpha * rows.gain
    upper = _residual(system, group, j, rows.i[0], rows.uniforms[0], dots[0])
    lower = _residual(system, group, j, rows.i[1], rows.uniforms[1], dots[1]) if rows.two else 0.0
    lower *= rows.ratio
    return Move(j, splat(-alpha * upper), splat(-alpha * lower), splat(alpha * curve.correction))


@inlined
def _residual(system: SharedSystem, group: Group, j: int, i: int, u: float, dot: Floats) -> float:
    curve = at(group.numbers, j)
    b = system.b[np.uint64(i), np.uint64(curve.rhs)]
    seen = int(u < curve.q)  # as a factor, since a branch on it would be a gamble
    return curve.weight_A * total(dot) - curve.weight_b * b * seen


@inlined
def _apply(
    system: SharedSystem,
    group: Group,
    rows: DrawnRows,
    move: Move,
    a: Pair,
    squares: Floats,
    v: int,
) -> None:
    """Add the move to vector v of x, or of x_next."""
    stay_rolled()
    place = _place_of(group, move.j, v)
    x = load(group.x, place)
    change = multiply_add(move.upper, a[0], move.correction * squares * x)
    if rows.two:
        change = multiply_add(move.lower, a[1], change)
    if rows.is_plain:
        store(group.x, place, x + change)
        return
    if system.tau < system.n:
        in_J = _lanes_between(rows.left - LANES * v, rows.right - LANES * v)
        change = where(in_J, change, splat(0.0))
    scale = load(group.column_scale, place)
    store(group.x_next, place, multiply_add(scale, change, load(group.x_next, place)))


@inlined
def _place_of(group: Group, j: int, v: int) -> int:
    """The index of curve j's vector v in the group's arrays."""
    return j * (group.x.shape[1] // LANES) + v


@inlined
def vectors_between(left: int, right: int) -> range:
    return range(left // LANES, (right + LANES - 1) // LANES)


@inlined
def _lanes_between(low: int, high: int) -> int:
    """A byte with the bits low:high set."""
    return (1 << min(high, LANES)) - (1 << max(low, 0))
