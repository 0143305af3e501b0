"""A trial whose steps are taken by the user's rule."""

import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pols.errors import suggest
from pols.rules.compile import compile_loop
from pols.rules.source import Rule, RuleError
from pols.rules.step import Buffers, draw_step_for_python, make_step
from pols.solver.descent import Descent
from pols.solver.recipe import Recipe
from pols.solver.state import Sampler
from pols.solver.steps import StepPlan

# Every trial takes its first steps in Python, which checks more than numba does and explains
# a mistake better.
_PYTHON_STEPS = 8
_STRETCH_SECONDS = 0.02
_OVERFLOWING = 1e100


class RuleDescent(Descent):
    def __init__(
        self,
        rule: Rule,
        params: Mapping[str, float],
        recipe: Recipe,
        notify: Callable[[str], object],
        start: np.ndarray,
        ell: int,
        plan: StepPlan,
        sampler: Sampler,
    ) -> None:
        super().__init__(start, ell, plan, sampler)
        self._rule, self._function, self._notify = rule, rule.load(), notify
        self._params, self._parameters = _bind(rule, self._function, params)
        self._buffers = Buffers.of(ell, self._n, recipe.p, recipe.q)
        self._progress = np.zeros(1, np.int64)
        self._loop: Any = None  # later the compiled loop, or the reason why there is none
        self._length = 1

    def _stretch_length(self, system: Any) -> int:
        return 1 if self.k < _PYTHON_STEPS else self._length

    def _advance(
        self, system: Any, stops: np.ndarray, target: np.ndarray, distances: np.ndarray
    ) -> None:
        state = system, self._sampler, self._iterate, self._sizes, self._buffers, self._progress
        if self.k == _PYTHON_STEPS:
            identity = f"{self._rule.digest} {self._rule.name}"
            arguments: tuple[Any, ...] = *state, stops, target, distances, self._parameters
            self._loop = compile_loop(identity, self._function, arguments)
            if isinstance(self._loop, str):
                self._notify(
                    f"the rule {self._rule.name} runs in Python, which is slow, because numba "
                    f"cannot compile it: {self._loop}"
                )
        if self.k == 0:
            arguments = system, self._sampler, self._sizes, self._buffers, 0
            self._draw_step = draw_step_for_python.compile_for(*arguments, version=type(system.A))

        distances[:], started = np.inf, time.perf_counter()
        try:
            if callable(self._loop):
                self._in_machine_code(state, stops, target, distances)
            else:
                self._in_python(system, stops, target, distances)
        except RuleError:
            if abs(self._iterate.x).max() < _OVERFLOWING:
                raise
            self._iterate.x[:] = self._iterate.tail_sum[:] = np.nan  # the trial has diverged
            self._progress[0] = stops[-1]
        seconds = time.perf_counter() - started
        self.seconds += seconds
        # A rule may cost anything, so the next stretch is sized by the time of this one.
        growth = min(16, _STRETCH_SECONDS / max(seconds, 1e-9))
        self._length = max(1, int((stops[-1] - self.k) * growth))

    def _in_machine_code(
        self, state: tuple[Any, ...], stops: np.ndarray, target: np.ndarray, distances: np.ndarray
    ) -> None:
        sampler, iterate = self._sampler, self._iterate
        changing = [iterate.x, iterate.tail_sum, self._buffers.memory, self._progress]
        changing += [] if sampler.fixed else [sampler.bits, sampler.state, sampler.unused]
        saved = [array.copy() for array in changing]
        try:
            self._loop(*state, stops, target, distances, self._parameters)
        except Exception as error:
            # Machine code does not know its lines. Go back, and take the failing step in Python.
            k, unused = int(self._progress[0]), np.empty(1)
            for array, copy in zip(changing, saved, strict=True):
                array[:] = copy
            self._loop(*state, np.array([k]), target, unused, self._parameters)
            self._in_python(state[0], np.array([k + 1]), target, unused)
            raise self._rule.failure(error, self._when(k)) from None

    def _in_python(
        self, system: Any, stops: np.ndarray, target: np.ndarray, distances: np.ndarray
    ) -> None:
        iterate, n = self._iterate, self._n
        with np.errstate(all="ignore"):  # a diverging trial is a result
            for record, stop in enumerate(stops.tolist()):
                for k in range(int(self._progress[0]), stop):
                    self._python_step(system, k)
                    if k >= iterate.tail_start:
                        iterate.tail_sum[:] += iterate.x
                self._progress[0] = stop
                distances[record] = np.square(self._estimate_at(stop) - target[:n]).sum()

    def _python_step(self, system: Any, k: int) -> None:
        drawn = self._draw_step(system, self._sampler, self._sizes, self._buffers, k)
        step, x = make_step(self._buffers, self._n, k, drawn), self._iterate.x[: self._n]
        copies = {name: getattr(step, name).copy() for name in ("A", "b", "A_seen", "b_seen")}
        step = step._replace(**copies)  # a rule in Python may keep them
        try:
            returned = self._function(x, step, **self._params)
        except (Exception, SystemExit) as error:
            raise self._rule.failure(error, self._when(k)) from None
        if returned is not None and returned is not x:
            raise RuleError(
                f"{self._rule.file}:{self._rule.line}: {self._rule.name} returns a value, which "
                "would be ignored; change x in place, as in `x -= step.alpha * g`"
            )

    def _when(self, k: int) -> str:
        return f"in step {k} of the rule {self._rule.name}"


def _bind(
    rule: Rule, function: Any, params: Mapping[str, float]
) -> tuple[dict[str, float], tuple[Any, ...]]:
    """The params by name, and the values of all the rule's parameters in their order."""
    where = f"{rule.file}:{rule.line}: {rule.name}"
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise RuleError(f"{where} is not a function") from None
    own = dict(list(signature.parameters.items())[2:])
    # A whole number stands for a float where the default is one, which saves a compilation.
    params = {
        name: float(value) if name in own and isinstance(own[name].default, float) else value
        for name, value in params.items()
    }
    try:
        bound = signature.bind(None, None, **params)
    except TypeError as error:
        if unknown := [name for name in params if name not in own]:
            remedy = suggest(unknown[0], own) if own else "remove it from this curve's params"
            raise RuleError(f"{where} has no parameter {unknown[0]!r}; {remedy}") from None
        raise RuleError(
            f"{where} cannot be called as {rule.name}(x, step, **params): {error}"
        ) from None
    bound.apply_defaults()
    return params, tuple(bound.arguments.values())[2:]
