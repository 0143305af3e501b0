"""The dense kernel's entry points. They lead a group from one record or new stage to the next."""

from pols.compilation.jit import compiled, inlined
from pols.solver.blocks import Leg, block_steps, plain_steps
from pols.solver.group import Group, iterate_of, sizes_of
from pols.solver.iterates import take_record
from pols.solver.logbook import Logbook
from pols.solver.state import Readings, Sampler, SharedSystem
from pols.solver.steps import stage_at


@compiled
def advance_any(
    system: SharedSystem, sampler: Sampler, group: Group, logbook: Logbook, k: int, stop: int
) -> None:
    """Go on from step k. A curve drops out after its last record, or once it has diverged."""
    leg = _begin_leg(group, logbook, k, stop)
    while leg.curves > 0 and leg.start < stop:
        block_steps(system, sampler, group, leg)
        _take_records(group, logbook, leg)
        leg = _begin_leg(group, logbook, leg.stop, stop)


@compiled
def advance_plain(
    system: SharedSystem, sampler: Sampler, group: Group, logbook: Logbook, k: int, stop: int
) -> None:
    """The same for plain steps. It is compiled apart, so that most runs wait for only one."""
    leg = _begin_leg(group, logbook, k, stop)
    while leg.curves > 0 and leg.start < stop:
        # The compiler writes a version for each ℓ.
        if system.ell == 1:  # noqa: SIM114
            plain_steps(system, sampler, group, leg)
        elif system.ell == 2:
            plain_steps(system, sampler, group, leg)
        _take_records(group, logbook, leg)
        leg = _begin_leg(group, logbook, leg.stop, stop)


@inlined
def _begin_leg(group: Group, logbook: Logbook, k: int, stop: int) -> Leg:
    curves = 0
    for j in group.order:
        record = logbook.taken[j]
        if record == logbook.wanted[j]:
            continue
        group.running[curves] = j
        curves += 1

        sizes = sizes_of(group, j)
        stage = stage_at(sizes, k)
        curve = group.numbers[j]
        curve.stage_alpha = sizes.alpha[stage]
        curve.alpha = curve.stage_alpha
        stop = min(stop, sizes.ends[stage], logbook.stops[j, record])
    return Leg(k, stop, curves)


@inlined
def _take_records(group: Group, logbook: Logbook, leg: Leg) -> None:
    for j in group.running[: leg.curves]:
        if logbook.stops[j, logbook.taken[j]] == leg.stop:
            _record(group, logbook, j, leg.stop)


@inlined
def _record(group: Group, logbook: Logbook, j: int, k: int) -> None:
    record = logbook.taken[j]
    first = logbook.measured[j]
    distances = logbook.distances[j]
    lot = Readings(logbook.stops[j], logbook.targets[j], distances[first:], logbook.estimates[j])
    take_record(iterate_of(group, j), k, lot, record - first)
    if distances[record] <= logbook.largest_distances[j]:
        logbook.taken[j] += 1
    else:
        logbook.wanted[j] = record
