"""The state of a rule's trial, and its steps: in Python or as machine code."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pols.rules.breakdown import Breakdown
from pols.rules.loop import BlockShape, Frame, Loop, MachineCode
from pols.rules.state import flatten
from pols.rules.step import Buffers, PythonSteps, Step, TrialConstants
from pols.solver.state import Iterate, Sampler, StepSizes, System, blocks_of, estimate_of
from pols.usercode.function import BoundParams, UserFunction

_REAL_KINDS = "buif"  # of NumPy's types: Boolean, unsigned, integer and floating


class Saved(NamedTuple):
    """A trial's state before step k, from which its steps can be taken again."""

    k: int
    arrays: list[np.ndarray]
    rng: Mapping[str, Any]


class Stepper:
    """Takes a trial's steps either way, and saves and restores all that they change."""

    def __init__(
        self,
        rule: UserFunction,
        params: BoundParams,
        constants: TrialConstants,
        system: System,
        sampler: Sampler,
        sizes: StepSizes,
        iterate: Iterate,
    ) -> None:
        self.rule = rule
        self._by_name = params.by_name  # Python gives the others their defaults
        self._rng = constants.rng
        self._iterate = iterate
        self._n = system.n
        self._progress = np.zeros(1, np.int64)
        self._trial = system, sampler, sizes, iterate, self._progress
        self._steps = PythonSteps(system, sampler, sizes, constants)

        self.x = iterate.x[: self._n]
        self.breakdown: Breakdown | None = None  # the latest that a step in Python has met
        self.shape = BlockShape.of(blocks_of(system, sampler))
        leaves, self.nesting = flatten([constants.state, *params.in_order])
        buffers = Buffers.of(1, system.ell, system.n, constants.p)
        self.frame = Frame(self.x, buffers, constants._replace(state=None), leaves)

        # A parameter may have an array as its default, as in `def rule(x, step, v=np.zeros(9))`.
        writable = [np.atleast_1d(leaf) for leaf in leaves if _is_writable(leaf)]
        rules_own = [self.x, constants.memory, *writable]
        self._numbers = [array for array in rules_own if array.dtype.kind in _REAL_KINDS]
        self._changing = [*rules_own, iterate.tail_sum, self._progress]
        if not sampler.fixed:
            self._changing += [sampler.bits, sampler.state, sampler.unused]

    @property
    def k(self) -> int:
        """The step that comes next."""
        return int(self._progress[0])

    def save(self) -> Saved:
        arrays = [array.copy() for array in self._changing]
        return Saved(self.k, arrays, self._rng.bit_generator.state)

    def restore(self, saved: Saved) -> None:
        for array, copy in zip(self._changing, saved.arrays, strict=True):
            array[:] = copy
        self._rng.bit_generator.state = saved.rng

    def results(self) -> list[np.ndarray]:
        """Copies of the numbers that the rule may write to."""
        return [array.astype(np.float64) for array in self._numbers]

    def give_up(self, end: int) -> None:
        """Mark the trial as diverged."""
        self.x[:] = np.nan
        self._iterate.tail_sum[:] = np.nan
        self._progress[0] = end

    def loop_with(self, code: MachineCode) -> Loop:
        """A loop that takes this trial's steps as machine code."""
        return Loop(code, self.frame, *self._trial)

    def estimate(self) -> np.ndarray:
        """The present x or its tail average, padded as a record's target is."""
        return estimate_of(self._iterate, self.k)

    def steps_until(self, end: int) -> Iterator[Step]:
        """The next steps, for Python. They must all be taken before the state is saved."""
        return self._steps.between(self.k, end)

    def take_steps(self, function: Callable[..., Any], steps: Iterable[Step]) -> None:
        """Take steps in Python, whose failure is the user's error."""
        rule = self.rule
        try:
            returned = self.in_python(function, steps)
        except (Exception, SystemExit) as error:
            when = f"in step {self.k} of {rule.title}"
            if "NoneType" in str(error) and not rule.has_setup:
                when += f"; step.state is None until you set `{rule.name}.setup = ...`"
            raise rule.failure(error, when) from None
        if returned is not None:
            raise rule.fault(
                f"returns a value in step {self.k}, which would be ignored; "
                "change x in place, as in `x -= step.alpha * g` or `x[:] = new`"
            )

    def in_python(self, function: Callable[..., Any], steps: Iterable[Step]) -> object:
        """Take the steps. If the rule returns anything but x, stop there and return that."""
        x = self.x
        padded_x, tail_sum, tail_start, _ = self._iterate
        rule = partial(function, x, **self._by_name)
        k = self.k
        square_before = x.dot(x)
        try:
            for step in steps:
                returned = rule(step)
                if returned is not None and returned is not x:
                    return returned
                square = x.dot(x)  # the quickest test for a NaN
                if not square < math.inf and square_before < math.inf and not np.isfinite(x).all():
                    self.breakdown = Breakdown(step, square_before, x.copy())
                square_before = square
                if k >= tail_start:
                    tail_sum += padded_x
                k += 1
        finally:
            self._progress[0] = k
        return None


def _is_writable(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable
