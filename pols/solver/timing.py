"""The `seconds` of curves on the dense kernel, which must not depend on the other curves.

A group's time cannot be shared out fairly, so it is not used. Instead a timing probe for each kind
of step runs by itself now and then, on the same A, and its time for a step is multiplied by the
curve's steps. That is done for a single curve too.
"""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pols.choices.schedule import Stage
from pols.config.settings import Settings
from pols.host.machine import step_clock
from pols.problem.model import Problem
from pols.solver.cost import rows_cost
from pols.solver.dense import DenseDescent
from pols.solver.group import CurveParameters, Group
from pols.solver.history import History
from pols.solver.state import Sampler, SharedSystem

_SAMPLE_COST = 2**22  # in entries of A: half a millisecond, beside which a call is short
_WARM_UP_PARTS = 8  # a sample is so many times as long as the warm-up before it
_FIRST_SAMPLES = 3  # so that their median is not that of a cold start or of an interruption
_EARLY_SAMPLES = 12  # follow one chunk each, so that even a short run is sampled at many moments
_RECENT_SAMPLES = 25
_STEPS_FOR_A_SAMPLED_ONE = 300  # so that sampling costs even a wide group only a hundredth
_ENDLESS = 2**62  # steps


class StepKind(NamedTuple):
    """All that the time of a step on one A depends on."""

    draws: Hashable  # how its blocks and masks come about
    hides_b: bool
    row_share: float  # that is not skipped
    by_column: bool
    decays: bool
    decays_by_a_power: bool  # other than 1, which needs only a division
    is_averaged: bool


@dataclass
class _Samples:
    step_seconds: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_SAMPLES))
    steps_since_the_last: float = 0.0


_samples = WeakKeyDictionary[Problem, dict[StepKind, _Samples]]()  # shared by all threads


class Stopwatch:
    """Estimates the time that each curve of a group would take by itself."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        system: SharedSystem,
        curves: Sequence[CurveParameters],
        make_sampler: Callable[..., Sampler],
        hides_A: bool,
    ) -> None:
        """Take `make_sampler`, which makes a sampler from a seed and q."""
        draws = settings.ell, settings.tau, settings.sampling, settings.has_fixed_holes, hides_A
        on_this_A = _samples.setdefault(problem, {})
        self._probes: dict[StepKind, _Probe] = {}
        self._phases = []
        for curve in curves:
            phases = []
            for kind, steps in _phases_of(curve, draws).items():
                if kind not in self._probes:
                    samples = on_this_A.setdefault(kind, _Samples())
                    self._probes[kind] = _Probe(system, curve, kind, make_sampler, samples)
                phases.append((self._probes[kind], steps))
            self._phases.append(phases)

    def tick(self, steps: int) -> None:
        """Take any samples that are due, after a chunk in which the curves took so many steps."""
        for probe in self._probes.values():
            probe.sample_if_due(steps / len(self._probes))

    def seconds(self, j: int, steps: int) -> float:
        """The time of the first so many steps of curve j."""
        seconds = 0.0
        for probe, phase in self._phases[j]:
            taken = min(steps, phase.stop) - min(steps, phase.start)
            seconds += taken * probe.step_seconds()
        return seconds


def _phases_of(curve: CurveParameters, draws: Hashable) -> dict[StepKind, range]:
    """The steps before the tail average begins, and those from then on."""
    plan = curve.plan
    before = StepKind(
        draws=draws,
        hides_b=curve.q < 1,
        row_share=curve.q if curve.skips_rows else 1.0,
        by_column=bool((plan.column_scale != 1).any()),
        decays=plan.decay.power != 0,
        decays_by_a_power=plan.decay.power not in (0, 1),
        is_averaged=False,
    )
    averaged = before._replace(is_averaged=True)
    phases = {before: range(plan.tail_start), averaged: range(plan.tail_start, plan.steps)}
    return {kind: steps for kind, steps in phases.items() if steps}


class _Probe:
    """A single curve with the step size 0, which takes the same time and cannot diverge."""

    def __init__(
        self,
        system: SharedSystem,
        curve: CurveParameters,
        kind: StepKind,
        make_sampler: Callable[..., Sampler],
        samples: _Samples,
    ) -> None:
        tail_start = 0 if kind.is_averaged else _ENDLESS
        plan = curve.plan._replace(stages=(Stage(0.0, _ENDLESS),), tail_start=tail_start)
        self._curve = curve._replace(plan=plan)
        self._system = system
        self._make_sampler = make_sampler
        self._samples = samples
        self._steps = max(1, _SAMPLE_COST // rows_cost(system.ell, system.n))  # of a sample
        self._is_cheap = self._steps > 1  # otherwise one step is long, and steady by itself
        self._run: tuple[DenseDescent, History] | None = None

    def sample_if_due(self, steps: float) -> None:
        samples = self._samples
        samples.steps_since_the_last += steps
        is_early = self._is_cheap and len(samples.step_seconds) < _EARLY_SAMPLES
        if is_early or samples.steps_since_the_last > _STEPS_FOR_A_SAMPLED_ONE * self._steps:
            samples.steps_since_the_last = 0.0
            self._sample()

    def step_seconds(self) -> float:
        fewest = _FIRST_SAMPLES if self._is_cheap else 1
        while len(self._samples.step_seconds) < fewest:
            self._sample()
        recent = sorted(self._samples.step_seconds)
        return recent[len(recent) // 2]

    def _sample(self) -> None:
        self._run = self._run or self._start()
        descent, history = self._run
        # An untimed call loads the kernel, and brings Python's way to it back into the cache.
        descent.run_chunk(history, descent.k + self._steps // _WARM_UP_PARTS)
        k = descent.k
        started = step_clock()
        descent.run_chunk(history, k + self._steps)
        self._samples.step_seconds.append((step_clock() - started) / (descent.k - k))

    def _start(self) -> tuple[DenseDescent, History]:
        group = Group.of([self._curve], self._system.ell)
        seed = np.random.SeedSequence()  # a new one, since the rows of a trial may be in the cache
        descent = DenseDescent(self._system, group, self._make_sampler(seed, q=self._curve.q))
        return descent, History.without_records(_ENDLESS, self._system.n)
