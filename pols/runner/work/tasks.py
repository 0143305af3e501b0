"""The work of one curve: its trials, or a prediction. The pieces run anywhere, in any order.

A task's text, as `repr` gives it, names all the settings that its results depend on.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from pols.choices.masks import OwnMask
from pols.choices.methods import OwnRule
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.problem.source import ProblemSource
from pols.rules.terms import Terms
from pols.usercode.function import UserFunction

Result = dict[str, np.ndarray]  # by the arrays' names in a trace, and perhaps these texts
NOTE = "note"
FINDING = "finding"  # why the trial ran in Python although its rule compiles
LATE_READS = "late_reads"  # as JSON, the digests of the files that each function read in a trial

Work = Sequence[tuple[Any, Problem]]  # tasks of one class, each with its problem
Compute = Callable[[int], list[Result]]  # from a piece's index, its result for each of the tasks


class Monitor(NamedTuple):
    """How running work reports to whoever started it."""

    on_steps: Callable[[int], object]  # it may raise, to end the work
    notify: Callable[[str], object]


@dataclass(frozen=True)
class Trials:
    """A curve's trials. Each is one piece of work, which depends on its index alone."""

    settings: Settings
    terms: Terms = field(default_factory=Terms, repr=False)

    @property
    def rule(self) -> UserFunction | None:
        method = self.settings.method
        return method.function if isinstance(method, OwnRule) else None

    @property
    def steps(self) -> int:
        return self.settings.iterations

    def describe(self, index: int) -> str:
        return f"trial {index}"

    @property
    def may_use_scipy(self) -> bool:
        """Code that uses SciPy's BLAS must say so, or its threads would change the rounding."""
        settings = self.settings
        is_automatic = settings.stages is None
        return is_automatic or settings.mask.is_fixed or bool(settings.functions())

    def shared_draws(self, source: ProblemSource) -> Hashable | None:
        """Equal for curves on one A that can advance together. None if this one runs alone."""
        settings = self.settings
        if self.rule or source.nonzeros is not None:
            return None
        draws: tuple[object, ...] = settings.seed, settings.ell, settings.tau, settings.sampling
        draws += settings.mask, settings.p
        if settings.mask.is_fixed:
            draws += (settings.q,)
        if isinstance(settings.mask, OwnMask):  # it is shown b
            draws += settings.params, source.identity
        return draws

    def load_code(self, source: ProblemSource) -> None:
        from pols.solver.trial import load_kernel

        if self.shared_draws(source):
            load_kernel(self.settings, source.m, source.n)

    @staticmethod
    def prepare(work: Work, monitor: Monitor) -> Compute:
        """For tasks with the same `shared_draws`."""
        from pols.runner.work.trials import TrialsTogether

        return TrialsTogether(work, monitor).compute


@dataclass(frozen=True)
class Prediction:
    """What the theory says of a curve: one piece of work."""

    settings: Settings
    array: Literal["expected", "bound"]
    steps = 0
    rule = None
    may_use_scipy = True

    def describe(self, index: int) -> str:
        return f"the theory's `{self.array}`"

    def shared_draws(self, source: ProblemSource) -> None:
        return None

    def load_code(self, source: ProblemSource) -> None:
        import pols.theory.summary  # noqa: F401

    @staticmethod
    def prepare(work: Work, monitor: Monitor) -> Compute:
        from pols.theory.summary import predict_bound, predict_expected

        ((task, problem),) = work
        predict = predict_expected if task.array == "expected" else predict_bound

        def prediction(index: int) -> list[Result]:
            predicted = predict(problem.densified(), task.settings)
            return [predicted.arrays | {NOTE: np.array(predicted.note)}]

        return prediction


Task = Trials | Prediction
