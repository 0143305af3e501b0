"""Taking a seeded sample of a compiled rule's steps in Python too, and comparing the results.

The known differences are closed where they arise, in `compilation/passes.py`, and this is the net
for any other. A step that fails or diverges is compared too, since only Python knows its lines.
"""

import random
from collections.abc import Iterable
from types import FunctionType

import numpy as np

from pols.choices.metrics import DIVERGED
from pols.errors import reason
from pols.rules.compile import Rebuilt
from pols.rules.loop import Loop
from pols.rules.stepper import Saved, Stepper
from pols.solver.state import Records

_SAMPLES = 200  # of the first trial, if the rule is small. Each further trial has half as many.
_FEWEST_SAMPLES = 4  # of the first trial, however large the rule is
_SMALL_RULE = 300  # entries: a rule that may loop over so many in Python has half the samples
_STEPS_FOR_A_SAMPLE = 200_000  # at most, which adds about 2% to a very long trial
_MOST_SAMPLES = 10_000

_OF_A_CHANGE = 1e-6  # of the largest change in the row: the rounding of an ill-conditioned solve
_OF_A_VALUE = 1e-12  # of the largest value that the row has had, which may since have cancelled
_CONVERGED = 1e-12  # below this error, rounding may decide a rule's branches and quotients


class Mismatch(Exception):
    """The machine code differs from Python, so the curve must run again with `compile: false`."""


def sampled_steps(steps: range, trial: int, entries: int, may_stop: bool) -> set[int]:
    """A seeded sample of a trial's steps. It is smaller if a step may loop over many `entries`."""
    rng = random.Random(trial)
    in_first_trial = max(_SAMPLES * _SMALL_RULE // (_SMALL_RULE + entries), _FEWEST_SAMPLES)
    count = max(in_first_trial >> trial, min(len(steps) // _STEPS_FOR_A_SAMPLE, _MOST_SAMPLES))
    if may_stop:  # the trial may end long before its last step, so draw at every scale
        ratio = steps.stop / steps.start
        return {int(steps.start * ratio ** rng.random()) for _ in range(in_first_trial >> trial)}
    return set(rng.sample(steps, min(count, len(steps))))


class VerifiedLoop:
    """Runs a trial's machine code, and raises `Mismatch` where Python would do something else."""

    def __init__(self, loop: Loop, stepper: Stepper, rule: FunctionType) -> None:
        self._loop = loop
        self._stepper = stepper
        self._in_python = Rebuilt(rule, wrap=_silenced)
        self.prints = any("print" in code.co_names for code in self._in_python.codes)
        self._saved = stepper.save()  # the latest state that is known not to have diverged
        self._largest = [_largest_in_rows(values) for values in stepper.results()]

    def advance(self, records: Records, compares: bool) -> None:
        """Take a chunk of steps, and perhaps compare the first."""
        stepper = self._stepper
        seconds = 0.0
        if compares and _CONVERGED < self._error(records.target) <= DIVERGED:
            self._saved = stepper.save()
            seconds = self._compare_step(self._saved)
        failure = self._run(records)
        records.seconds[0] += seconds

        reached = records.stops[:-1] <= stepper.k  # the last stop only ends the chunk
        diverged = reached & ~(records.errors[:-1] <= DIVERGED)
        if diverged.any() or failure:
            lost = records.stops[diverged.argmax()] if diverged.any() else stepper.k + 1
            self._compare_step(self._last_sound_state(int(lost), records.target))
            if failure and self._error(records.target) <= DIVERGED:
                raise failure  # it does not repeat, as a lack of memory may not
            stepper.give_up(records.stops[-1])

    def seconds_from(self, start: Saved, chunks: Iterable[np.ndarray]) -> np.ndarray:
        """Take steps again, and return the seconds until each stop of these chunks.

        They are NaN if a step fails. No result changes.
        """
        stepper = self._stepper
        end = stepper.save()
        stepper.restore(start)
        seconds = []
        for stops in chunks:
            records = Records.untested(stops, len(stepper.x))
            failure = self._run(records)
            seconds.append(np.full(len(stops), np.nan) if failure else records.seconds)
        stepper.restore(end)
        return np.concatenate(seconds).cumsum()

    def _error(self, target: np.ndarray) -> float:
        return np.square(self._stepper.estimate() - target).sum() / np.square(target).sum()

    def _run(self, records: Records) -> Exception | None:
        """Run the machine code, and return any error."""
        try:
            self._loop(records)
        except Exception as error:
            return error
        return None

    def _last_sound_state(self, lost: int, target: np.ndarray) -> Saved:
        """Bisect for the step that failed or diverged. It comes before step `lost`."""
        sound = self._saved
        while lost - sound.k > 1:
            middle = (sound.k + lost) // 2
            self._stepper.restore(sound)
            failure = self._run(Records.untested([middle], len(self._stepper.x)))
            if failure or not self._error(target) <= DIVERGED:
                lost = middle
            else:
                sound = self._stepper.save()
        return sound

    def _compare_step(self, start: Saved) -> float:
        """Take one step both ways. Keep the machine code's result, and return its seconds."""
        stepper = self._stepper
        stepper.restore(start)
        before = stepper.results()
        stepper.take_steps(self._in_python.function, stepper.steps_until(start.k + 1))
        in_python = stepper.results()
        stepper.restore(start)
        records = Records.untested([start.k + 1], len(stepper.x))
        failure = self._run(records)
        if failure or not all(map(_agree, before, in_python, stepper.results(), self._largest)):
            what = reason(failure) if failure else "its machine code gives other numbers"
            raise Mismatch(f"{stepper.rule.title} runs in Python, because in step {start.k} {what}")
        return records.seconds[0]


def _silenced(function: FunctionType) -> FunctionType:
    """Take `print` from the function, so that a step which is taken twice prints once."""
    function.__globals__["print"] = lambda *values, **options: None
    return function


def _agree(before: np.ndarray, meant: np.ndarray, found: np.ndarray, largest: np.ndarray) -> bool:
    """Whether two results of a step differ by no more than rounding. `largest` is kept up."""
    np.maximum(largest, _largest_in_rows(meant), out=largest)
    rounding = _OF_A_VALUE * largest + _OF_A_CHANGE * _largest_in_rows(meant - before)
    are_both_lost = ~np.isfinite(meant) & ~np.isfinite(found)
    return bool((are_both_lost | (abs(meant - found) <= rounding)).all())


def _largest_in_rows(values: np.ndarray) -> np.ndarray:
    return abs(values).max(axis=-1, keepdims=True, initial=0.0, where=np.isfinite(values))
