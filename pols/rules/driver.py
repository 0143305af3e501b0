"""One trial of a user's rule: its setup, its first steps in Python, and then its machine code."""

import bisect
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import islice

import numpy as np

from pols.arithmetic import round_up
from pols.choices.masks import Fixed
from pols.compilation.clock import seconds_since, start_timer
from pols.compilation.layout import aligned_zeros
from pols.config.settings import Settings
from pols.rules.compile import compile_loop
from pols.rules.state import data_of, set_up
from pols.rules.step import MEMORY_ROWS, Step, TrialConstants
from pols.rules.stepper import Stepper
from pols.rules.verify import VerifiedLoop, sampled_steps
from pols.solver.group import CurveParameters
from pols.solver.history import History
from pols.solver.sampling import mask_generator, rule_generator
from pols.solver.single import SingleDescent
from pols.solver.state import Records, Sampler, System, Times
from pols.solver.timing import repeated_seconds
from pols.solver.trial import OnSteps, Simulation, Trial, TrialRecord
from pols.usercode.function import UserCodeError
from pols.usercode.imports import PROCESS_LOCK

# Every trial takes its first steps in Python, which checks more than numba does and explains
# a mistake better.
_PYTHON_STEPS = 8
_CHUNK_SECONDS = 0.02  # between two returns to the runner, which hears Ctrl-C
_DISTURBED_START = 0.005  # seconds of machine code, after which the checks hardly count
_MOST_GROWTH = 16  # from one chunk to the next: the time of a short one says little
_QUICK_STEP = 4e-5  # seconds in Python: below it threads take turns, or they fight for the GIL
_COLD_START = 1e-3  # seconds that a short chunk may take without its steps being slow
_OVERFLOWING = 1e100  # with such an entry in x, an error is the divergence and no fault of the rule

Say = Callable[[str], object]


def run_rule(
    simulation: Simulation, trial: Trial, on_steps: OnSteps, notify: Say, on_compiling: Say
) -> TrialRecord:
    """Run a trial of the simulation's one curve. Raises `Mismatch` if its machine code is wrong."""
    ((problem, settings),) = simulation.curves
    (calls,) = trial.calls
    assert settings.rule
    rng = rule_generator(settings.seed, trial.number)
    state = None
    setup_seconds = 0.0
    if setup := calls.setup_of(settings.rule):
        observation = trial.observation
        if not observation and settings.mask.may_hide(settings.p, settings.q):
            mask_rng = mask_generator(settings.seed, trial.number)  # no step draws from it
            observation = Fixed().draw(problem, settings.p, settings.q, mask_rng, calls)
        data = data_of(problem, observation, settings.p, settings.q, rng)
        state, setup_seconds = set_up(setup, data)
        del data  # a masked copy of A is kept only if the state holds it
    memory = aligned_zeros(MEMORY_ROWS, problem.n)
    constants = TrialConstants(settings.p, settings.q, memory, rng, state)
    make_descent = partial(RuleDescent, settings, trial, constants, notify, on_compiling)
    record = simulation.run_alone(trial, on_steps, make_descent)
    if calls.callee(settings.rule).instance.loaded.may_use_threads:
        unknown = np.full_like(record.seconds, np.nan)
        return record._replace(seconds=unknown, setup_seconds=np.nan, timing="threads")
    return record._replace(setup_seconds=record.setup_seconds + setup_seconds)


class RuleDescent(SingleDescent):
    """Takes a rule's steps in chunks. One begins at each step that is compared with Python."""

    def __init__(
        self,
        settings: Settings,
        trial: Trial,
        constants: TrialConstants,
        notify: Say,
        on_compiling: Say,
        system: System,
        curve: CurveParameters,
        sampler: Sampler,
    ) -> None:
        super().__init__(system, curve, sampler)
        assert settings.rule
        (calls,) = trial.calls
        self._rule = settings.rule
        self._settings = settings
        self._trial = trial.number
        self._notify = notify
        self._announce = partial(on_compiling, self._rule.title)
        self._callee = calls.callee(self._rule)
        self._stepper = Stepper(
            self._rule, self._callee.params, constants, system, sampler, self._sizes, self._iterate
        )
        self._start_square = curve.start @ curve.start
        self._loop: VerifiedLoop | None = None  # once it is compiled, if it can be
        self._compared: set[int] = set()
        self._chunk_ends = [_PYTHON_STEPS, settings.iterations]
        self._length = 1  # of a chunk that takes about the right time
        self._is_quick = True  # in the latest chunk
        self._may_compile = settings.compile is not False and settings.iterations > _PYTHON_STEPS
        self._start = self._stepper.save() if self._may_compile else None
        self._python_seconds = 0.0  # of the first steps
        self._disturbed = 0, 0.0  # until this step, which came after so many seconds

    def run_chunk(self, history: History, until: int) -> None:
        stays_in_python = not (self._may_compile or self._loop)
        with PROCESS_LOCK if stays_in_python and self._is_quick else nullcontext():
            super().run_chunk(history, until)
        if self.k <= _PYTHON_STEPS:
            self._python_seconds = self.seconds
        if self._settings.stop or self.seconds < self._python_seconds + _DISTURBED_START:
            self._disturbed = self.k, self.seconds

    def times(
        self, steps: np.ndarray, seconds: np.ndarray, between_chunks: Callable[[], object]
    ) -> Times:
        """Take again those steps of machine code that Python's checks or tests have disturbed."""
        if self._settings.is_tuning or steps[-1] == 0:
            return Times(seconds, "measured")
        if self._may_compile:  # it has ended within its first steps
            self._compile()
        if not (self._loop and self._start):
            return Times(seconds, "python")
        if self._loop.prints:  # it would print twice
            return Times(seconds, "measured")
        end, at_the_end = min(self._disturbed, (steps[-1], seconds[-1]))
        take_again = partial(self._loop.seconds_from, self._start)
        again = repeated_seconds(take_again, np.minimum(steps, end), at_the_end, between_chunks)
        later = np.maximum(seconds - at_the_end, 0.0)
        return Times(again + later if np.isfinite(again).all() else seconds, "measured")

    def breakdown(self, solution: np.ndarray) -> str:
        """Machine code's is known too, since the step of a divergence is taken in Python."""
        breakdown = self._stepper.breakdown
        usual_square = max(self._start_square, solution @ solution)
        return str(breakdown) if breakdown and breakdown.is_sudden(usual_square) else ""

    def _chunk_length(self) -> int:
        if self.k == _PYTHON_STEPS and self._may_compile:
            self._compile()
        next_end = self._chunk_ends[bisect.bisect_right(self._chunk_ends, self.k)]
        return min(self._length, next_end - self.k)

    def _compile(self) -> None:
        """Compile the rule if that is possible, and choose the steps to compare."""
        self._may_compile = False
        instance = self._callee.instance
        loop = compile_loop(instance, self._stepper, self._announce)
        if isinstance(loop, str):
            self._notify(f"{self._rule.title} runs in Python, which is slow, because {loop}")
            return
        self._loop = VerifiedLoop(loop, self._stepper, instance.function)

        # A step may loop over the entries of its block, of its state and of its globals.
        in_state = sum(np.size(leaf) for leaf in self._stepper.frame.leaves)
        loaded = instance.loaded
        pickled_bytes = len(loaded.pickled) + sum(array.nbytes for array in loaded.large)
        in_globals = pickled_bytes // self._stepper.x.itemsize
        entries = self._system.ell * self._n + in_state + in_globals
        steps = range(_PYTHON_STEPS, self._settings.iterations)
        self._compared = sampled_steps(steps, self._trial, entries, bool(self._settings.stop))
        self._chunk_ends = sorted({*self._compared, steps.stop})

    def _advance(self, records: Records) -> None:
        end = int(records.stops[-1])
        started = time.perf_counter()
        with np.errstate(all="ignore"):  # a diverging trial is a result
            try:
                if self._loop:
                    self._loop.advance(records, compares=self.k in self._compared)
                else:
                    self._in_python(records)
            except UserCodeError:
                if abs(self._stepper.x).max() < _OVERFLOWING:
                    raise
                self._stepper.give_up(end)
                return

        # A step may cost anything, so its time sets the next chunk's length. No result changes.
        seconds = time.perf_counter() - started
        self._is_quick = records.seconds.sum() < _COLD_START + _QUICK_STEP * (end - self.k)
        growth = _CHUNK_SECONDS / max(seconds, _CHUNK_SECONDS / _MOST_GROWTH)
        length = max(1, int((end - self.k) * growth))
        self._length = length if growth < 1 else max(length, self._length)

    def _in_python(self, records: Records) -> None:
        with self._callee.ready():
            self._stepper.take_steps(self._callee.instance.function, self._recorded_steps(records))

    def _recorded_steps(self, records: Records) -> Iterator[Step]:
        """Hand out a chunk's steps. In between, and off the clock, test and record the estimate."""
        k = self.k
        every = int(records.every)
        target = records.target[: self._n]
        steps = self._stepper.steps_until(int(records.stops[-1]))
        for record, stop in enumerate(records.stops.tolist()):
            while True:
                pause = min(stop, round_up(k + 1, every)) if every else stop
                until_the_pause = islice(steps, pause - k)
                started = start_timer()
                yield from until_the_pause
                seconds = seconds_since(started)
                records.seconds[record] += seconds
                k = pause
                estimate = self.estimate(0, k)
                difference = estimate - target
                error = difference.dot(difference) / records.target_square
                has_arrived = every and k % every == 0 and error <= records.tolerance
                if has_arrived or k == stop:
                    break
            records.stops[record] = k
            records.errors[record] = error
            if record < len(records.estimates):
                records.estimates[record] = estimate
            if has_arrived:
                return
