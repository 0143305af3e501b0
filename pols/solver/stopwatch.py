"""The `seconds` of curves on the dense kernel, which must not depend on their company.

A group's time cannot be shared out fairly, so it is not used. Instead a stand-in for each kind of
step runs alone now and then, on the same A, and its time a step is multiplied by the curve's steps.
That is done for a lone curve too.
"""

from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

from pols.choices.schedule import Stage
from pols.host.threads import step_clock
from pols.solver.cost import rows_cost
from pols.solver.descent import Descent
from pols.solver.group import Group, Member
from pols.solver.logbook import Logbook
from pols.solver.state import Sampler, SharedSystem

_SAMPLE_COST = 2**20  # of a sample, in entries of A: a good 0.1 ms, beside which a call is short
_FIRST_SAMPLES = 3  # so that their median is not that of a cold start or an interruption
_WORK_FOR_A_SAMPLE = 100  # times its own duration, so that sampling costs a hundredth of a run
_ENDLESS = 2**62  # steps


class StepKind(NamedTuple):
    """All that a step's time depends on among curves that share their draws."""

    row_share: float  # that is not skipped
    draws_b: bool
    by_column: bool
    decays: bool
    decays_by_a_power: bool  # other than 1, which needs only a division
    is_averaged: bool

    @classmethod
    def of(cls, member: Member, is_averaged: bool) -> "StepKind":
        power = member.plan.decay.power
        return cls(
            row_share=member.q if member.skips_rows else 1.0,
            draws_b=member.q < 1,
            by_column=member.is_by_column,
            decays=power != 0,
            decays_by_a_power=power not in (0, 1),
            is_averaged=is_averaged,
        )


class Stopwatch:
    """It serves all the trials of a simulation."""

    def __init__(self, system: SharedSystem) -> None:
        self._system = system
        self._stand_ins: dict[StepKind, _StandIn] = {}
        self._due = 0.0  # the clock's reading

    def watch(self, members: Sequence[Member], new_sampler: Callable[[float], Sampler]) -> None:
        """`new_sampler` takes q. It must not draw the trial's own rows, which are in the cache."""
        for member in members:
            for kind in _steps_by_kind(member, member.plan.steps):
                if kind not in self._stand_ins:
                    sampler = new_sampler(member.q)
                    self._stand_ins[kind] = _StandIn(self._system, member, kind, sampler)

    def tick(self) -> None:
        """Call this after each stretch of the real steps."""
        if step_clock() >= self._due:
            duration = sum(stand_in.sample() for stand_in in self._stand_ins.values())
            self._due = step_clock() + _WORK_FOR_A_SAMPLE * duration

    def seconds(self, member: Member, steps: int) -> float:
        by_kind = _steps_by_kind(member, steps)
        return sum(count * self._stand_ins[kind].step_seconds() for kind, count in by_kind.items())


def _steps_by_kind(member: Member, steps: int) -> dict[StepKind, int]:
    before_the_tail = min(steps, member.plan.tail_start)
    counts = {False: before_the_tail, True: steps - before_the_tail}
    return {StepKind.of(member, averaged): count for averaged, count in counts.items() if count}


class _StandIn:
    """A curve with the step size 0, which takes the same time and cannot diverge."""

    def __init__(
        self, system: SharedSystem, member: Member, kind: StepKind, sampler: Sampler
    ) -> None:
        tail_start = 0 if kind.is_averaged else _ENDLESS
        plan = member.plan._replace(stages=(Stage(0.0, _ENDLESS),), tail_start=tail_start)
        group = Group.of([member._replace(plan=plan)], system.ell)
        self._descent = Descent(system, group, sampler)
        self._logbook = Logbook.without_records(_ENDLESS, system.n)
        self._step_cost = rows_cost(system.ell, system.n)
        self._step_seconds: list[float] = []

    def sample(self) -> float:
        """Return its duration."""
        descent = self._descent
        steps = max(1, _SAMPLE_COST // self._step_cost)
        descent.machine_code(self._logbook)  # is loaded before the clock runs
        k = descent.k
        started = step_clock()
        descent.stretch(self._logbook, k + steps)
        duration = step_clock() - started
        self._step_seconds.append(duration / (descent.k - k))
        return duration

    def step_seconds(self) -> float:
        is_long = self._step_cost > _FIRST_SAMPLES * _SAMPLE_COST  # and so is steady by itself
        while len(self._step_seconds) < (1 if is_long else _FIRST_SAMPLES):
            self.sample()
        return median(self._step_seconds)
