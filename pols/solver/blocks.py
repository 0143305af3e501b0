"""A group's steps: draw each block, and hand its rows to the kernel two at a time."""

from typing import NamedTuple

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import at, load, store
from pols.solver.draws.sampler import (
    count_blocks,
    draw_block,
    mask_of_rows,
    ticket_of_b,
    unshuffled_row_block,
)
from pols.solver.group import Group, iterate_of, sizes_of
from pols.solver.iterates import add_to_tail
from pols.solver.kernel import subtract_rows, vectors_between
from pols.solver.masked import DrawnRows
from pols.solver.state import Sampler, SharedSystem
from pols.solver.steps import decay_at


class Leg(NamedTuple):
    """Steps between which no curve changes its stage, takes a record or ends."""

    start: int
    stop: int
    curves: int  # how many are running


@inlined
def plain_steps(system: SharedSystem, sampler: Sampler, group: Group, leg: Leg) -> None:
    """`block_steps` for blocks of one or two whole rows. It saves a lone curve a quarter."""
    ell = system.ell
    two = ell == 2
    s = len(system.A) // ell
    width = system.A.shape[1] // LANES
    upcoming = ell * unshuffled_row_block(sampler, leg.start, s)
    for k in range(leg.start, leg.stop):
        i = upcoming
        upcoming = ell * unshuffled_row_block(sampler, k + 1, s)
        rows = DrawnRows(
            i=i,
            two=two,
            mask=mask_of_rows(sampler, i, ell, width),
            tickets=_tickets(sampler, i, two, k * ell),
            left=0,
            right=LANES * width,
            gain=1.0,
            ahead=upcoming,
            is_plain=True,
        )
        _decay(group, leg, k)
        subtract_rows(system, sampler, group, rows, range(leg.curves))
        _add_to_tails(group, leg, k + 1)


@inlined
def block_steps(system: SharedSystem, sampler: Sampler, group: Group, leg: Leg) -> None:
    ell = system.ell
    s, t = count_blocks(system)
    width = system.A.shape[1] // LANES
    upcoming = draw_block(sampler, leg.start, s, t)
    for k in range(leg.start, leg.stop):
        row_block, column_block, gain = upcoming
        upcoming = draw_block(sampler, k + 1, s, t)
        first = row_block * ell
        end = min(first + ell, len(system.A))
        left = column_block * system.tau
        right = min(left + system.tau, system.n)
        _decay(group, leg, k)

        i = first
        while i < end:
            two = i + 1 < end
            mask = mask_of_rows(sampler, i, 2 if two else 1, width)
            tickets = _tickets(sampler, i, two, k * ell + i - first)
            ahead = i + 2 if i + 2 < end else upcoming[0] * ell
            rows = DrawnRows(i, two, mask, tickets, left, right, gain, ahead, is_plain=False)
            _subtract_used_rows(system, sampler, group, leg, rows)
            i += 2

        if ell > 2:
            _finish_block(group, leg, left, right)
        _add_to_tails(group, leg, k + 1)


@inlined
def _tickets(sampler: Sampler, i: int, two: bool, draw: int) -> tuple[float, float]:
    upper = ticket_of_b(sampler, i, draw)
    lower = ticket_of_b(sampler, i + 1, draw + 1) if two else upper
    return upper, lower


@inlined
def _subtract_used_rows(
    system: SharedSystem, sampler: Sampler, group: Group, leg: Leg, rows: DrawnRows
) -> None:
    """The running curves are so ordered that those which use both rows come first."""
    i, two, mask, tickets, left, right, gain, ahead, _ = rows
    use_upper = _count_users(group, leg, tickets[0])
    use_lower = _count_users(group, leg, tickets[1]) if two else 0
    use_both = min(use_upper, use_lower)
    use_either = max(use_upper, use_lower)
    # With a constant for `two`, the compiler writes a version of the kernel for each case.
    if use_both > 0:
        both = DrawnRows(i, True, mask, tickets, left, right, gain, ahead, is_plain=False)
        subtract_rows(system, sampler, group, both, range(use_both))
    if use_either > use_both:
        down = 1 if use_lower > use_upper else 0
        mask += down * (system.A.shape[1] // LANES)
        ticket = tickets[1] if down else tickets[0]
        one = DrawnRows(
            i + down, False, mask, (ticket, ticket), left, right, gain, ahead, is_plain=False
        )
        subtract_rows(system, sampler, group, one, range(use_both, use_either))


@inlined
def _count_users(group: Group, leg: Leg, ticket: float) -> int:
    """Of a row whose b has this ticket."""
    users = leg.curves
    while group.some_skip and users > 0:
        last = at(group.numbers, at(group.running, users - 1))
        if ticket < last.uses_rows_below:
            break
        users -= 1
    return users


@inlined
def _decay(group: Group, leg: Leg, k: int) -> None:
    if group.some_decay:
        for place in range(leg.curves):
            j = at(group.running, place)
            curve = at(group.numbers, j)
            curve.alpha = curve.stage_alpha * decay_at(sizes_of(group, j), k)


@inlined
def _finish_block(group: Group, leg: Leg, left: int, right: int) -> None:
    for place in range(leg.curves):
        j = at(group.running, place)
        for v in vectors_between(left, right):
            store(group.x[j], v, load(group.x_next[j], v))


@inlined
def _add_to_tails(group: Group, leg: Leg, k: int) -> None:
    if k > group.first_tail_start:
        for place in range(leg.curves):
            add_to_tail(iterate_of(group, at(group.running, place)), k)
