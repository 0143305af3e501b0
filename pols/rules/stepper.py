"""The state of a rule's trial, and its steps both ways: in Python and as machine code."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pols.rules.comparison import Arrays, Nudge
from pols.rules.loop import Loop, LoopArguments
from pols.rules.state import leaves_of
from pols.rules.step import Drawn, Step, draw_step_for_python, make_step
from pols.solver.state import Records

_REAL_KINDS = "buif"  # of NumPy's types: Boolean, unsigned, integer and floating


class Saved(NamedTuple):
    arrays: list[np.ndarray]
    rng: Mapping[str, Any]


class Stepper:
    def __init__(self, arguments: LoopArguments, by_name: dict[str, float], state: object) -> None:
        """`by_name` are the parameters that Python is given. The others keep their defaults."""
        self._arguments = arguments
        self._by_name = by_name
        self._state = state
        self._n = arguments.system.n
        self._drawing = arguments.system, arguments.sampler, arguments.sizes, arguments.buffers
        version = type(arguments.system.A)
        self._draw = draw_step_for_python.compile_for(*self._drawing, 0, version=version)

        self.x = arguments.iterate.x[: self._n]
        # A parameter may have an array as its default, as in `def rule(x, step, v=np.zeros(9))`.
        held = leaves_of((arguments.parameters, state))
        writable = [np.atleast_1d(leaf) for leaf in held if _is_writable(leaf)]
        rules_own = [self.x, arguments.buffers.memory, *writable]
        self._numbers = [array for array in rules_own if array.dtype.kind in _REAL_KINDS]
        self._changing = [*rules_own, arguments.iterate.tail_sum, arguments.progress]
        sampler = arguments.sampler
        if not sampler.fixed:
            self._changing += [sampler.bits, sampler.state, sampler.unused]

    @property
    def k(self) -> int:
        """The step that comes next."""
        return int(self._arguments.progress[0])

    def save(self) -> Saved:
        arrays = [array.copy() for array in self._changing]
        return Saved(arrays, self._arguments.rng.bit_generator.state)

    def restore(self, saved: Saved) -> None:
        for array, copy in zip(self._changing, saved.arrays, strict=True):
            array[:] = copy
        self._arguments.rng.bit_generator.state = saved.rng

    def results(self) -> Arrays:
        """Copies of the numbers that the rule may write to."""
        return [array.astype(np.float64) for array in self._numbers]

    def nudge(self, nudge: Nudge) -> None:
        for array, values in zip(self._numbers, self.results(), strict=True):
            array[:] = nudge(values)

    def give_up(self, end: int) -> None:
        """Mark the trial as diverged."""
        self.x[:] = np.nan
        self._arguments.iterate.tail_sum[:] = np.nan
        self._arguments.progress[0] = end

    def in_machine_code(self, loop: Loop, records: Records) -> None:
        loop(*self._arguments._replace(records=records))

    def only_to(self, stop: int) -> Records:
        """For a run to one step, whose record is thrown away."""
        records = self._arguments.records
        return Records(np.array([stop]), records.target, np.empty(1), records.estimates[:0])

    def in_python(self, function: Callable[..., Any], nudge: Nudge | None = None) -> object:
        """Take one step, and return what the rule returns."""
        k = self.k
        step = self._draw_step(k)
        if nudge:
            self.nudge(nudge)
            step = _nudged(step, nudge)
        returned = function(self.x, step, **self._by_name)
        iterate = self._arguments.iterate
        if k >= iterate.tail_start:
            iterate.tail_sum[:] += iterate.x
        self._arguments.progress[0] = k + 1
        return returned

    def _draw_step(self, k: int) -> Step:
        drawn = Drawn(*self._draw(*self._drawing, k))
        arguments = self._arguments
        step = make_step(arguments.buffers, self._n, k, drawn, arguments.rng, self._state)
        copies = {name: getattr(step, name).copy() for name in ("A", "b", "A_seen", "b_seen")}
        return step._replace(**copies)  # a rule in Python may keep them


def _nudged(step: Step, nudge: Nudge) -> Step:
    alpha, p, q = nudge(np.array([step.alpha, step.p, step.q])).tolist()
    return step._replace(A=nudge(step.A), b=nudge(step.b), alpha=alpha, p=p, q=q)


def _is_writable(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable
