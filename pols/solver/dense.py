"""SGD on a dense A, for a group of curves: from Python's call down to the rows of each block.

The arithmetic on those rows is in `kernel.py`.
"""

from typing import NamedTuple

import numpy as np

from pols.choices.methods import Weights
from pols.choices.metrics import DIVERGED
from pols.choices.schedule import Stage
from pols.compilation.clock import kernel_seconds_since, start_kernel_timer
from pols.compilation.jit import compiled, inlined
from pols.compilation.layout import LANES, padded
from pols.compilation.simd import at, load, store
from pols.problem.chunks import Blocks
from pols.solver.cost import cost_together, rows_cost, steps_in_a_chunk
from pols.solver.group import CurveParameters, Group, iterate_of, sizes_of
from pols.solver.history import History
from pols.solver.kernel import DrawnRows, subtract_rows, vectors_between
from pols.solver.sampling import (
    count_blocks,
    draw_block,
    draws_of_a_step,
    make_sampler,
    masks_of_rows,
    uniform_of_b,
    unshuffled_row_block,
)
from pols.solver.schedule import StepPlan, decay_at, stage_at
from pols.solver.state import (
    Iterate,
    Records,
    Sampler,
    SharedSystem,
    add_to_tail,
    blocks_of,
    estimate_of,
    has_arrived,
    take_record,
)


class Segment(NamedTuple):
    """A range of steps within which no curve changes its step size, takes a record or ends."""

    start: int
    stop: int
    curves: int  # how many are running


class _NextRows(NamedTuple):
    """The next two rows of a block, as `DrawnRows` has them."""

    i: tuple[int, int]
    gain: float
    ratio: float
    column_block: int


class DenseDescent:
    """One trial of a group of curves, which has taken k steps so far."""

    def __init__(self, system: SharedSystem, group: Group, sampler: Sampler, k: int = 0) -> None:
        self.k = k
        self.seconds = 0.0  # in the kernel, with its records and tests
        self._system = system
        self._group = group
        self._sampler = sampler
        single_step = rows_cost(system.ell, system.n)
        self._length = steps_in_a_chunk(cost_together([single_step] * len(group.x)))

        blocks = blocks_of(system, sampler)
        needs_table = len(sampler.table.block) > 0 or len(sampler.shuffled.row_blocks) > 0
        self._kernel = kernel_for(blocks, not (needs_table or group.some_skip or group.by_column))

    def run_chunk(self, history: History, until: int) -> None:
        """Take one chunk of steps, at most up to step `until`, and note its records."""
        end = min(self.k + self._length, until)
        self.seconds += self._kernel(self._system, self._sampler, self._group, history, self.k, end)
        self.k = end

    def estimate(self, j: int, k: int) -> np.ndarray:
        """The estimate of curve j after its k steps."""
        group = self._group
        tail_start = group.numbers["tail_start"][j]
        iterate = Iterate(group.x[j], group.tail_sum[j], tail_start, is_sparse=False)
        return estimate_of(iterate, k)[: self._system.n]


def kernel_for(blocks: Blocks, is_plain: bool) -> compiled:
    """Choose the entry point. Plain steps skip no row, use no table, and scale no column."""
    has_whole_rows = blocks.ell <= 2 and blocks.have_equal_heights and blocks.tau == blocks.n
    return advance_plain if is_plain and has_whole_rows else advance_any


def preload(kernel: compiled) -> None:
    """Load a kernel's machine code, which depends only on the types of its arguments."""
    one = np.ones(1)
    plan = StepPlan((Stage(0.0, 1),), column_scale=one, tail_start=1)
    kernel.compile_for(
        SharedSystem(padded(one[None]), one[None], n=1, ell=1, tau=1),
        make_sampler(np.random.SeedSequence(0), row_length=1),
        Group.of([CurveParameters(plan, start=one, weights=Weights(1.0, 1.0, 0.0))], ell=1),
        History.without_records(steps=1, n=1),
        0,
        0,
    )


@compiled
def advance_any(
    system: SharedSystem, sampler: Sampler, group: Group, history: History, k: int, stop: int
) -> float:
    """Run SGD on all curves from step k to `stop`, and return the seconds that this took.

    A curve drops out when it ends, stops or diverges.
    """
    started = start_kernel_timer()
    segment = _begin_segment(group, history, k, stop)
    while segment.curves > 0 and segment.start < stop:
        k = _block_steps(system, sampler, group, history, segment)
        _take_records(group, history, segment, k)
        segment = _begin_segment(group, history, k, stop)
    return kernel_seconds_since(started)


@compiled
def advance_plain(
    system: SharedSystem, sampler: Sampler, group: Group, history: History, k: int, stop: int
) -> float:
    """`advance_any` for plain steps. It is compiled apart, so that most runs wait for only one."""
    started = start_kernel_timer()
    segment = _begin_segment(group, history, k, stop)
    while segment.curves > 0 and segment.start < stop:
        # The compiler writes a version for each ℓ.
        if system.ell == 1:  # noqa: SIM114
            k = _plain_steps(system, sampler, group, history, segment)
        elif system.ell == 2:
            k = _plain_steps(system, sampler, group, history, segment)
        _take_records(group, history, segment, k)
        segment = _begin_segment(group, history, k, stop)
    return kernel_seconds_since(started)


@inlined
def _begin_segment(group: Group, history: History, k: int, stop: int) -> Segment:
    """Find the curves that still run, and the steps up to the next record or new step size."""
    curves = 0
    for j in group.order:
        record = history.taken[j]
        if record == history.wanted[j]:
            continue
        group.running[curves] = j
        curves += 1

        sizes = sizes_of(group, j)
        stage = stage_at(sizes, k)
        curve = group.numbers[j]
        curve.stage_alpha = sizes.alpha[stage]
        curve.alpha = curve.stage_alpha
        stop = min(stop, sizes.ends[stage], history.stops[j, record])
    return Segment(k, stop, curves)


@inlined
def _take_records(group: Group, history: History, segment: Segment, k: int) -> None:
    for j in group.running[: segment.curves]:
        record = history.taken[j]
        records = _records_of(history, j)
        iterate = iterate_of(group, j)
        stops_here = has_arrived(iterate, k, records)
        if stops_here or records.stops[record] == k:
            take_record(iterate, k, records, record)
            is_sound = records.errors[record] <= DIVERGED
            history.taken[j] += is_sound
            if stops_here or not is_sound:
                history.wanted[j] = history.taken[j]


@inlined
def _records_of(history: History, j: int) -> Records:
    return Records(
        stops=history.stops[j],
        errors=history.errors[j],
        estimates=history.estimates[j],
        seconds=history.seconds[j],
        target=history.targets[j],
        target_square=at(history.target_squares, j),
        tolerance=at(history.tolerances, j),
        every=at(history.every, j),
    )


@inlined
def _some_arrive(group: Group, history: History, segment: Segment, k: int) -> bool:
    if history.has_tests:
        for place in range(segment.curves):
            j = at(group.running, place)
            if has_arrived(iterate_of(group, j), k, _records_of(history, j)):
                return True
    return False


@inlined
def _plain_steps(
    system: SharedSystem, sampler: Sampler, group: Group, history: History, segment: Segment
) -> int:
    """Take `_block_steps` for blocks of one or two whole rows, a quarter faster for one curve."""
    ell = system.ell
    two = ell == 2
    s, _ = count_blocks(system, sampler)
    width = system.A.shape[1] // LANES
    upcoming = _plain_rows(sampler, segment.start, ell, s)
    for k in range(segment.start, segment.stop):
        i = upcoming
        upcoming = _plain_rows(sampler, k + 1, ell, s)
        rows = DrawnRows(
            i=i,
            two=two,
            masks=masks_of_rows(sampler, i, two, width),
            uniforms=_uniforms_of_b(sampler, i, two, k * ell),
            left=0,
            right=LANES * width,
            gain=1.0,
            ratio=1.0,
            ahead=upcoming,
            is_plain=True,
        )
        _decay(group, segment, k)
        subtract_rows(system, sampler, group, rows, range(segment.curves))
        _add_to_tails(group, segment, k + 1)
        if _some_arrive(group, history, segment, k + 1):
            return k + 1
    return segment.stop


@inlined
def _plain_rows(sampler: Sampler, k: int, ell: int, s: int) -> tuple[int, int]:
    if ell == 2 and sampler.random_rows:
        return unshuffled_row_block(sampler, 2 * k, s), unshuffled_row_block(sampler, 2 * k + 1, s)
    first = ell * unshuffled_row_block(sampler, k, s)
    return first, first + 1


@inlined
def _block_steps(
    system: SharedSystem, sampler: Sampler, group: Group, history: History, segment: Segment
) -> int:
    """Draw each step's block, and hand its rows to the kernel two at a time.

    Return the step at which the segment ends, which is early if a curve stops.
    """
    ell = system.ell
    s, t = count_blocks(system, sampler)
    width = system.A.shape[1] // LANES
    draws, _ = draws_of_a_step(system, sampler)
    upcoming = _draw_rows(system, sampler, segment.start * draws, s, t)
    for k in range(segment.start, segment.stop):
        left = upcoming.column_block * system.tau
        right = min(left + system.tau, system.n)
        height = ell if sampler.random_rows else min(ell, len(system.A) - upcoming.i[0])
        _decay(group, segment, k)

        done = 0
        while done < height:
            i, gain, ratio, _ = upcoming
            two = done + 1 < height
            uniforms = _uniforms_of_b(sampler, i, two, k * ell + done)
            done += 2
            if done < height and not sampler.random_rows:
                upcoming = _NextRows((i[0] + 2, i[1] + 2), gain, ratio, 0)
            else:
                draw = k * draws + min(done, draws)
                upcoming = _draw_rows(system, sampler, draw, s, t)
            masks = masks_of_rows(sampler, i, two, width)
            rows = DrawnRows(i, two, masks, uniforms, left, right, gain, ratio, upcoming.i, False)
            _subtract_used_rows(system, sampler, group, segment, rows)

        if ell > 2:
            _finish_block(group, segment, left, right)
        _add_to_tails(group, segment, k + 1)
        if _some_arrive(group, history, segment, k + 1):
            return k + 1
    return segment.stop


@inlined
def _draw_rows(system: SharedSystem, sampler: Sampler, draw: int, s: int, t: int) -> _NextRows:
    """The first two rows of a contiguous block, or else the rows of this draw and the next."""
    upper, column_block, gain = draw_block(sampler, draw, s, t)
    if not sampler.random_rows:
        first = upper * system.ell
        return _NextRows((first, first + 1), gain, 1.0, column_block)
    lower, _, lower_gain = draw_block(sampler, draw + 1, s, t)
    return _NextRows((upper, lower), gain, lower_gain / gain, column_block)


@inlined
def _uniforms_of_b(
    sampler: Sampler, i: tuple[int, int], two: bool, draw: int
) -> tuple[float, float]:
    """The uniform draws that decide whether b is observed in each of these rows."""
    upper = uniform_of_b(sampler, i[0], draw)
    lower = uniform_of_b(sampler, i[1], draw + 1) if two else upper
    return upper, lower


@inlined
def _subtract_used_rows(
    system: SharedSystem, sampler: Sampler, group: Group, segment: Segment, rows: DrawnRows
) -> None:
    """Apply the rows to the curves that use them. Those that use both come first in the order."""
    i, two, masks, uniforms, left, right, gain, ratio, ahead, _ = rows
    use_upper = _count_users(group, segment, uniforms[0])
    use_lower = _count_users(group, segment, uniforms[1]) if two else 0
    use_both = min(use_upper, use_lower)
    use_either = max(use_upper, use_lower)
    # With a constant for `two`, the compiler writes a version of the kernel for each case.
    if use_both > 0:
        both = DrawnRows(i, True, masks, uniforms, left, right, gain, ratio, ahead, is_plain=False)
        subtract_rows(system, sampler, group, both, range(use_both))
    if use_either > use_both:
        if use_lower > use_upper:  # it takes the upper one's place
            i = i[1], i[0]
            masks = masks[1], masks[0]
            uniforms = uniforms[1], uniforms[0]
            gain *= ratio
        one = DrawnRows(i, False, masks, uniforms, left, right, gain, 1.0, ahead, is_plain=False)
        subtract_rows(system, sampler, group, one, range(use_both, use_either))


@inlined
def _count_users(group: Group, segment: Segment, u: float) -> int:
    """Count the curves that use a row, given the uniform draw that hides its b."""
    users = segment.curves
    while group.some_skip and users > 0:
        last = at(group.numbers, at(group.running, users - 1))
        if u < last.uses_rows_below:
            break
        users -= 1
    return users


@inlined
def _decay(group: Group, segment: Segment, k: int) -> None:
    if group.some_decay:
        for place in range(segment.curves):
            j = at(group.running, place)
            curve = at(group.numbers, j)
            curve.alpha = curve.stage_alpha * decay_at(sizes_of(group, j), k)


@inlined
def _finish_block(group: Group, segment: Segment, left: int, right: int) -> None:
    for place in range(segment.curves):
        j = at(group.running, place)
        for v in vectors_between(left, right):
            store(group.x[j], v, load(group.x_next[j], v))


@inlined
def _add_to_tails(group: Group, segment: Segment, k: int) -> None:
    if k > group.first_tail_start:
        for place in range(segment.curves):
            add_to_tail(iterate_of(group, at(group.running, place)), k)
