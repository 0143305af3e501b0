"""The rows that a group is reading. They are masked once, into a buffer that all its curves read.

For each vector of eight columns, the buffer holds the two rows and then their summed squares.
"""

from typing import NamedTuple, TypeAlias

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import Floats, at, load, multiply_add, prefetch, splat, store, where
from pols.solver.group import MASKED_VECTORS, Group
from pols.solver.state import Sampler, SharedSystem

Pair: TypeAlias = tuple[Floats, Floats]  # one for each of the two rows

_UPPER, _LOWER, _SQUARES = range(MASKED_VECTORS)


class DrawnRows(NamedTuple):
    """Row i, and row i + 1 if `two`, with all that was drawn for them."""

    i: int
    two: bool
    mask: int  # where it starts in the sampler's bits
    tickets: tuple[float, float]  # of b
    left: int  # the column block J is left:right
    right: int
    gain: float  # 1/(stπ)
    ahead: int  # the row that is read next
    is_plain: bool  # they are a whole block, and every column's scale and correction is 1


@inlined
def mask_rows(
    system: SharedSystem, sampler: Sampler, group: Group, rows: DrawnRows, v: int
) -> Pair:
    """Vector v of the rows of Â, which is also kept."""
    width = system.A.shape[1] // LANES
    upper = _where_seen(sampler, rows.mask + v, load(system.A, rows.i * width + v))
    store(group.masked, MASKED_VECTORS * v + _UPPER, upper)
    if not rows.two:
        return upper, splat(0.0)
    lower = _where_seen(sampler, rows.mask + width + v, load(system.A, (rows.i + 1) * width + v))
    store(group.masked, MASKED_VECTORS * v + _LOWER, lower)
    return upper, lower


@inlined
def masked_rows(group: Group, rows: DrawnRows, v: int) -> Pair:
    upper = load(group.masked, MASKED_VECTORS * v + _UPPER)
    lower = load(group.masked, MASKED_VECTORS * v + _LOWER) if rows.two else splat(0.0)
    return upper, lower


@inlined
def squares_of(group: Group, rows: DrawnRows, a: Pair, v: int) -> Floats:
    squares = a[0] * a[0]
    if rows.two:
        squares = multiply_add(a[1], a[1], squares)
    return squares if rows.is_plain else squares * load(group.column_correction, v)


@inlined
def keep_squares(group: Group, v: int, squares: Floats) -> None:
    store(group.masked, MASKED_VECTORS * v + _SQUARES, squares)


@inlined
def kept_squares(group: Group, v: int) -> Floats:
    return load(group.masked, MASKED_VECTORS * v + _SQUARES)


@inlined
def prefetch_row(system: SharedSystem, i: int, v: int) -> None:
    prefetch(system.A, i * (system.A.shape[1] // LANES) + v)


@inlined
def _where_seen(sampler: Sampler, byte: int, a: Floats) -> Floats:
    return a if sampler.complete else where(at(sampler.bits, byte), a, splat(0.0))
