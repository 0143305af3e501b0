"""A trial whose steps are taken by the user's rule."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import DIVERGED
from pols.config.settings import Settings
from pols.rules.checked import CheckedLoop, take_step
from pols.rules.checkpoints import Checkpoints, fixed_checkpoints
from pols.rules.compile import compile_loop
from pols.rules.loop import LoopArguments, unchangeable
from pols.rules.state import leaves_of
from pols.rules.step import Buffers
from pols.rules.stepper import Stepper
from pols.rules.terms import Terms
from pols.solver.group import CurveParameters
from pols.solver.single import SingleDescent
from pols.solver.state import Records, Sampler, System
from pols.usercode.function import UserCodeError, UserFunction
from pols.usercode.loading import Instance
from pols.usercode.parameters import BoundParams
from pols.usercode.randomness import GlobalDraws, lent

# Every trial takes its first steps in Python, which checks more than numba does and explains
# a mistake better.
_PYTHON_STEPS = 8
_STRETCH_SECONDS = 0.02  # between two returns to the runner, which hears Ctrl-C
_MOST_GROWTH = 16  # from one stretch to the next: the time of a short one says little
_OVERFLOWING = 1e100  # with such an entry in x, an error is the divergence and no fault of the rule
_RETURN_SECONDS = 1e-4  # what the two returns to the runner add to the cost of a comparison


class RuleInTrial(NamedTuple):
    """A rule, and what one trial has of it."""

    rule: UserFunction
    instance: Instance
    params: BoundParams
    rng: np.random.Generator
    state: object


class RuleDescent(SingleDescent):
    def __init__(
        self,
        system: System,
        curve: CurveParameters,
        sampler: Sampler,
        *,
        own: RuleInTrial,
        settings: Settings,
        terms: Terms,
        trial: int,
        notify: Callable[[str], object],
    ) -> None:
        super().__init__(system, curve, sampler)
        self._own = own
        self._rule = own.rule
        self._instance = own.instance
        self._end = settings.iterations
        self._terms = terms
        self._trial = trial
        self._notify = notify
        self._buffers = Buffers.of(system.ell, self._n, settings.p, settings.q)
        self._draws: GlobalDraws | None = None  # unless the rule may draw random numbers
        if own.instance.snapshot.traits.may_draw:
            self._draws = GlobalDraws(int(sampler.block_key))
        self._checkpoints = Checkpoints([], _PYTHON_STEPS, self._end, trial)
        self._loop: CheckedLoop | None = None  # once it is compiled, if it can be
        self._length = 1  # of the next stretch, as far as time goes
        self._is_at_a_checkpoint = False
        self._comparison_seconds = 0.0

    def _chunk_length(self) -> int:
        if self.k < _PYTHON_STEPS:
            return min(self._length, _PYTHON_STEPS - self.k)
        if self.k == _PYTHON_STEPS:
            self._leave_python()
        if self._loop and self._loop.has_blown_up:
            self._is_at_a_checkpoint = False
            return self._length
        steps_to_go = self._checkpoints.next_from(self.k) - self.k
        self._is_at_a_checkpoint = steps_to_go == 0
        return max(1, min(self._length, steps_to_go))

    def _advance(self, records: Records) -> None:
        if self.k == 0:
            self._begin(records)
        end = int(records.stops[-1])
        records.distances[:] = np.inf
        with np.errstate(all="ignore"):  # a diverging trial is a result
            try:
                if self._loop:
                    seconds = self._in_machine_code(self._loop, records)
                else:
                    seconds = self._in_python(records)
            except UserCodeError:
                if abs(self._stepper.x).max() < _OVERFLOWING:
                    raise
                self._stepper.give_up(end)
                return
        if self._is_at_a_checkpoint:
            self._checkpoints.passed(self.k)
        self.seconds += seconds
        self._size_next_stretch(end - self.k, seconds)

    def _begin(self, records: Records) -> None:
        self._arguments = LoopArguments(
            system=self._system,
            sampler=self._sampler,
            iterate=self._iterate,
            sizes=self._sizes,
            buffers=self._buffers,
            progress=np.zeros(1, np.int64),
            records=records,
            parameters=unchangeable(self._own.params.in_order),
            rng=self._own.rng,
            leaves=tuple(leaves_of(self._own.state)),
        )
        self._stepper = Stepper(self._arguments, self._own.params.by_name, self._own.state)
        self._target = records.target[: self._n]
        self._largest_distance = DIVERGED * np.square(records.target).sum()

    def _size_next_stretch(self, steps: int, seconds: float) -> None:
        """A rule may cost anything, so the time of this stretch decides."""
        growth = _STRETCH_SECONDS / max(seconds, _STRETCH_SECONDS / _MOST_GROWTH)
        length = max(1, int(steps * growth))
        self._length = length if growth < 1 else max(length, self._length)

    def _leave_python(self) -> None:
        traits = self._instance.snapshot.traits
        if self._draws and not (traits.names_draws or self._draws.were_made):
            self._draws = None
        if not self._terms.finding:
            files = repr(self._rule) if self._rule.file_digest else None
            outcome = compile_loop(self._instance, files, self._arguments, self._own.state)
            if isinstance(outcome, str):
                self._notify(f"{self._rule.title} runs in Python, which is slow, because {outcome}")
            else:
                self._loop = CheckedLoop(
                    outcome, self._stepper, self._rule, self._instance, self._draws, self._is_sound
                )
        self._comparison_seconds = self.seconds / _PYTHON_STEPS

        # Random numbers start from a new seed at each checkpoint, so that both ways draw the same.
        # A rule that draws therefore has the fixed checkpoints alone, also if it runs in Python.
        if self._draws or (self._loop and self._trial == 0):
            named = [value for value in self._own.params.in_order if type(value) is int]
            fixed = fixed_checkpoints(_PYTHON_STEPS, self._end, [*traits.whole_numbers, *named])
            self._checkpoints = Checkpoints(fixed, _PYTHON_STEPS, self._end, self._trial)
        if self._loop:
            self._allow_comparisons(step_seconds=0.0)

    def _allow_comparisons(self, step_seconds: float) -> None:
        if not self._draws:
            cost = self._comparison_seconds + _RETURN_SECONDS
            self._checkpoints.allow(self._terms.comparison_seconds, step_seconds, cost)

    def _in_machine_code(self, loop: CheckedLoop, records: Records) -> float:
        seconds_before = loop.seconds
        started = time.perf_counter()
        loop.advance(records, both_ways=self._is_at_a_checkpoint)
        if self._is_at_a_checkpoint:
            self._comparison_seconds = time.perf_counter() - started
        self._allow_comparisons(loop.seconds / (self._stepper.k - _PYTHON_STEPS))
        return loop.seconds - seconds_before

    def _in_python(self, records: Records) -> float:
        stepper = self._stepper
        if self._draws and self._is_at_a_checkpoint:
            self._draws.restart(self.k)
        with lent(self._draws), self._instance.running():
            started = time.perf_counter()
            for record, stop in enumerate(records.stops.tolist()):
                for _ in range(stepper.k, stop):
                    take_step(stepper, self._rule, self._instance.function)
                estimate = self.estimate(0, stop)
                records.distances[record] = self._distance_of(estimate)
                if record < len(records.estimates):
                    records.estimates[record] = estimate
            return time.perf_counter() - started

    def _distance_of(self, estimate: np.ndarray) -> float:
        return np.square(estimate - self._target).sum()

    def _is_sound(self) -> bool:
        return self._distance_of(self.estimate(0, self._stepper.k)) <= self._largest_distance
