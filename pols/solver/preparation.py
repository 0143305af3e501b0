"""What a trial settles before its first step: the step sizes, and the blocks' chances.

Neither depends on an entry that a fixed mask hides. Fresh masks hide no entry for long, so with
them the complete data are read.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from pols.choices.masks import Observation, observe
from pols.choices.samplings import BlockChances
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.solver.auto.plan import automatic_plan
from pols.solver.draws.alias import UNIFORM, alias_table
from pols.solver.state import BlockTable
from pols.solver.steps import NO_DECAY, StepPlan

# So many are kept for each problem. Trials come group by group, and a table may be as large as A.
_RECENT_PLANS = 100
_RECENT_TABLES = 3

Kept = TypeVar("Kept")


class Case(NamedTuple):
    """A curve, as the solver sees it."""

    problem: Problem
    settings: Settings


class Preparation(NamedTuple):
    plans: list[StepPlan]
    table: BlockTable


class _Drawing(NamedTuple):
    chances: BlockChances | None
    table: BlockTable


class _Recent(Generic[Kept]):
    """With fresh masks, all trials share what one of them has prepared."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._by_problem = WeakKeyDictionary[Problem, dict[Hashable, Kept]]()
        self._making = threading.Lock()

    def get(self, problem: Problem, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._making:
            recent = self._by_problem.setdefault(problem, {})
            if key not in recent:
                if len(recent) == self._count:
                    oldest = next(iter(recent))
                    del recent[oldest]
                recent[key] = make()
            return recent[key]


_plans = _Recent[StepPlan](_RECENT_PLANS)
_drawings = _Recent[_Drawing](_RECENT_TABLES)


def prepare(cases: Sequence[Case], observation: Observation | None) -> Preparation:
    """For curves that draw the same blocks."""
    chances, table = _drawing(cases[0], observation)
    return Preparation([_plan(case, observation, chances) for case in cases], table)


def _drawing(case: Case, observation: Observation | None) -> _Drawing:
    problem, settings = case
    if settings.sampling.has_equal_chances:
        return _Drawing(chances=None, table=UNIFORM)
    blocks = settings.blocks(problem.m, problem.n)

    def make() -> _Drawing:
        chances = settings.sampling.chances(observe(problem.A, observation, settings.ell), blocks)
        return _Drawing(chances, alias_table(chances))

    return make() if observation else _drawings.get(problem, (settings.sampling, blocks), make)


def _plan(case: Case, observation: Observation | None, chances: BlockChances | None) -> StepPlan:
    problem, settings = case
    decay = settings.decay or NO_DECAY
    if settings.stages is not None:
        return StepPlan(settings.stages, np.ones(problem.n), settings.tail_start, decay)
    make = partial(automatic_plan, problem, settings, observation, chances)
    plan = make() if observation else _plans.get(problem, settings.for_any_trial(), make)
    return plan._replace(decay=decay)
