"""The state of a rule's trial, and its steps: in Python or as machine code."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pols.rules.compile import Loop, LoopArguments
from pols.rules.state import leaves_of
from pols.rules.step import Drawn, Step, draw_step_for_python, make_step
from pols.solver.state import Records, dense_estimate
from pols.usercode.function import UserFunction

_REAL_KINDS = "buif"  # of NumPy's types: Boolean, unsigned, integer and floating


Arrays = list[np.ndarray]
Perturbation = Callable[[np.ndarray], np.ndarray]


class Saved(NamedTuple):
    """A trial's state before step k, from which its steps can be taken again."""

    k: int
    arrays: list[np.ndarray]
    rng: Mapping[str, Any]


class Stepper:
    """Takes a trial's steps either way, and saves and restores all that they change."""

    def __init__(
        self, rule: UserFunction, arguments: LoopArguments, by_name: dict[str, float], state: object
    ) -> None:
        """`by_name` holds the parameters that Python is given. The others keep their defaults."""
        self.rule = rule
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
        return Saved(self.k, arrays, self._arguments.rng.bit_generator.state)

    def restore(self, saved: Saved) -> None:
        for array, copy in zip(self._changing, saved.arrays, strict=True):
            array[:] = copy
        self._arguments.rng.bit_generator.state = saved.rng

    def results(self) -> Arrays:
        """Copies of the numbers that the rule may write to."""
        return [array.astype(np.float64) for array in self._numbers]

    def perturb(self, perturbation: Perturbation) -> None:
        for array, values in zip(self._numbers, self.results(), strict=True):
            array[:] = perturbation(values)

    def give_up(self, end: int) -> None:
        """Mark the trial as diverged."""
        self.x[:] = np.nan
        self._arguments.iterate.tail_sum[:] = np.nan
        self._arguments.progress[0] = end

    def in_machine_code(self, loop: Loop, records: Records) -> None:
        loop(*self._arguments._replace(records=records))

    def advance_to(self, loop: Loop, stop: int) -> None:
        """Run the machine code up to this step, without a record."""
        self.in_machine_code(loop, Records.unused(stop, self._n))

    def estimate(self) -> np.ndarray:
        """The present x or its tail average, padded as a record's target is."""
        return dense_estimate(self._arguments.iterate, self.k)

    def take_step(self, function: Callable[..., Any]) -> None:
        """Take one step in Python, whose failure is the user's error."""
        rule = self.rule
        k = self.k
        try:
            returned = self.in_python(function)
        except (Exception, SystemExit) as error:
            when = f"in step {k} of {rule.title}"
            if "NoneType" in str(error) and not rule.has_setup:
                when += f"; step.state is None until you set `{rule.name}.setup = ...`"
            raise rule.failure(error, when) from None
        if returned is not None and returned is not self.x:
            raise rule.fault(
                f"returns a value in step {k}, which would be ignored; "
                "change x in place, as in `x -= step.alpha * g` or `x[:] = new`"
            )

    def in_python(
        self, function: Callable[..., Any], perturbation: Perturbation | None = None
    ) -> object:
        """Take one step, and return what the rule returns."""
        k = self.k
        step = self._draw_step(k)
        if perturbation:
            self.perturb(perturbation)
            step = _perturbed(step, perturbation)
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


def _perturbed(step: Step, perturbation: Perturbation) -> Step:
    alpha, p, q = perturbation(np.array([step.alpha, step.p, step.q])).tolist()
    return step._replace(A=perturbation(step.A), b=perturbation(step.b), alpha=alpha, p=p, q=q)


def _is_writable(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.flags.writeable
