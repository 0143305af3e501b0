"""A trial's compiled steps, some of which are also taken in Python and compared."""

import random
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from pols.compilation.jit import compiled
from pols.rules.causes import likely_cause
from pols.rules.comparison import Arrays, Nudge, Way, differ
from pols.rules.loop import Loop
from pols.rules.stepper import Saved, Stepper
from pols.rules.terms import Difference
from pols.solver.state import Records
from pols.usercode.function import UserFunction, describe
from pols.usercode.helpers import wrap_with_helpers
from pols.usercode.loading import Instance
from pols.usercode.randomness import GlobalDraws, lent

_STEPS_BEFORE_A_BLOW_UP = 4  # are compared too, since the fault may first show in `step.memory`
_SHARE_OF_SAVING = 0.02  # of the steps' time


class CheckedLoop:
    def __init__(
        self,
        loop: Loop,
        stepper: Stepper,
        rule: UserFunction,
        instance: Instance,
        draws: GlobalDraws | None,
        is_sound: Callable[[], bool],
    ) -> None:
        """`is_sound` says whether the trial, as it stands, has not diverged."""
        self.seconds = 0.0  # in the steps that count
        self.has_blown_up = False
        self._loop = loop
        self._stepper = stepper
        self._rule = rule
        self._excerpts = instance.snapshot.excerpts
        self._in_python = wrap_with_helpers(instance.function, _silenced)
        self._draws = draws
        self._is_sound = is_sound
        self._saved: Saved | None = None
        self._next_save = 0.0  # in `seconds`

    def advance(self, records: Records, both_ways: bool) -> None:
        """Go to the last stop. That is one step away, if Python is to take the step too."""
        start = self._start(must_be_now=both_ways)
        if both_ways:
            self._both_ways(start, records)
        else:
            self._compiled(start, records)
        if not self.has_blown_up and not self._is_sound():
            self.has_blown_up = True
            self._examine_blow_up(start)

    def _start(self, must_be_now: bool) -> Saved:
        """A state from which steps can be taken again. A large one is saved only now and then."""
        if must_be_now or self._saved is None or self.seconds >= self._next_save:
            started = time.perf_counter()
            self._saved = None  # so that there are never two copies
            self._saved = self._stepper.save()
            self._next_save = self.seconds + (time.perf_counter() - started) / _SHARE_OF_SAVING
        return self._saved

    def _compiled(self, start: Saved, records: Records) -> None:
        stepper = self._stepper
        started = time.perf_counter()
        try:
            stepper.in_machine_code(self._loop, records)
        except Exception as error:
            # Machine code does not know its lines. Go back, and take the failing step in Python.
            k = stepper.k
            self._replay(start, k)
            if self._is_sound():
                with lent(self._draws):
                    take_step(stepper, self._rule, self._in_python)
                finding = f"only the machine code raises {describe(error)}"
                raise self._difference(k, finding) from None
            stepper.give_up(records.stops[-1])
        self.seconds += time.perf_counter() - started

    def _both_ways(self, start: Saved, records: Records) -> None:
        """The compiled result is the one that is kept, so that comparing changes no curve."""
        stepper = self._stepper
        k = stepper.k
        before = stepper.results()
        failure = self._try_in_python(start)
        in_python = stepper.results()
        self._rewind_for_machine_code(start)
        self._compiled(start, records)
        if failure:
            finding = f"only Python raises {describe(failure)}, at {self._rule.place_of(failure)}"
            raise self._difference(k, finding)

        compiled = stepper.results()
        end = stepper.save()

        def retake_in_python(nudge: Nudge) -> Arrays:
            has_failed = self._try_in_python(start, nudge)
            return in_python if has_failed else stepper.results()

        def retake_compiled(nudge: Nudge) -> Arrays:
            self._rewind_for_machine_code(start)
            stepper.nudge(nudge)
            return stepper.results() if self._try_compiled(k + 1) else compiled

        if differ(before, Way(in_python, retake_in_python), Way(compiled, retake_compiled)):
            cause = likely_cause(self._excerpts)
            raise self._difference(k, f"the machine code and Python give other numbers; {cause}")
        stepper.restore(end)

    def _examine_blow_up(self, start: Saved) -> None:
        """Compare the steps in which the trial diverged. Afterwards both ways agree on NaN."""
        stepper = self._stepper
        end = stepper.save()
        seconds = self.seconds
        unsound = stepper.k
        stepper.restore(start)
        first = stepper.k
        sound = first
        while unsound - sound > 1:
            middle = (sound + unsound) // 2
            self._replay(start, middle)
            if self._is_sound():
                sound = middle
            else:
                unsound = middle

        self._replay(start, max(first, sound - _STEPS_BEFORE_A_BLOW_UP))
        while stepper.k < unsound and self._is_sound():
            self._both_ways(stepper.save(), stepper.only_to(stepper.k + 1))
        stepper.restore(end)
        self.seconds = seconds

    def _replay(self, start: Saved, stop: int) -> None:
        """It may end early, but only with other random numbers than the first time."""
        self._stepper.restore(start)
        self._try_compiled(stop)

    def _rewind_for_machine_code(self, start: Saved) -> None:
        self._stepper.restore(start)
        if self._draws:
            _seed_machine_code(*self._draws.restart(self._stepper.k))

    def _try_compiled(self, stop: int) -> bool:
        try:
            self._stepper.in_machine_code(self._loop, self._stepper.only_to(stop))
        except Exception:
            return False
        return True

    def _try_in_python(self, start: Saved, nudge: Nudge | None = None) -> BaseException | None:
        """Take one step from the start, and return its error if it has one."""
        self._stepper.restore(start)
        if self._draws:
            self._draws.restart(self._stepper.k)
        try:
            with lent(self._draws):
                self._stepper.in_python(self._in_python, nudge)
        except (Exception, SystemExit) as error:
            return error
        return None

    def _difference(self, k: int, finding: str) -> Difference:
        return Difference(f"{self._rule.title} runs in Python, because in step {k} {finding}")


def take_step(stepper: Stepper, rule: UserFunction, function: Callable[..., Any]) -> None:
    """One step in Python, whose failure is the user's error."""
    k = stepper.k
    try:
        returned = stepper.in_python(function)
    except (Exception, SystemExit) as error:
        when = f"in step {k} of {rule.title}"
        if "NoneType" in str(error) and not rule.has_companion:
            when += f"; step.state is None until you set `{rule.name}.setup = ...`"
        raise rule.failure(error, when) from None
    if returned is not None and returned is not stepper.x:
        raise rule.fault(
            f"returns a value in step {k}, which would be ignored; "
            "change x in place, as in `x -= step.alpha * g` or `x[:] = new`"
        )


def _silenced(function: FunctionType) -> FunctionType:
    """So that a step which is taken twice prints once."""
    function.__globals__["print"] = lambda *values, **options: None
    return function


@compiled
def _seed_machine_code(numpy_seed: int, python_seed: int) -> None:
    """numba has two generators of its own for each thread."""
    np.random.seed(numpy_seed)  # noqa: NPY002
    random.seed(python_seed)
