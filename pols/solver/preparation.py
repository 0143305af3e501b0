"""What a trial settles before its first step: the step sizes, and the blocks' chances.

Neither depends on an entry that a fixed mask hides. Fresh masks hide no entry for long, so with
them the complete data are read.
"""

import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pols.problem.model import Problem
from pols.solver import forecast
from pols.solver.block_norms import UNIFORM, BlockNorms
from pols.solver.masks import Mask, Pieces, observe
from pols.solver.recipe import Recipe
from pols.solver.state import BlockTable
from pols.solver.steps import MaskedMatrix, StepPlan, automatic_plan, step_bounds

_RECENT = 3  # recipes whose preparation is kept; trials come curve by curve


class Preparation(NamedTuple):
    plan: StepPlan
    table: BlockTable


_shared = WeakKeyDictionary[Problem, dict[Recipe, Preparation]]()
_preparing = threading.Lock()


def prepare(problem: Problem, recipe: Recipe, mask: Mask | None) -> Preparation:
    """With fresh masks, the trials of a curve share one preparation."""
    if mask is not None or (recipe.stages is not None and recipe.sampling == "uniform"):
        return _prepare(problem, recipe, mask)
    with _preparing:
        recent = _shared.setdefault(problem, {})
        if recipe not in recent:
            if len(recent) == _RECENT:
                del recent[next(iter(recent))]
            recent[recipe] = _prepare(problem, recipe, None)
        return recent[recipe]


def _prepare(problem: Problem, recipe: Recipe, mask: Mask | None) -> Preparation:
    (m, n), norms = problem.A.shape, None
    if recipe.sampling == "norm":
        norms = BlockNorms(observe(problem.A, mask, recipe.ell), m, n, recipe.ell, recipe.tau)
    if recipe.stages is not None:
        plan = StepPlan(recipe.stages, np.ones(n), recipe.tail_start)
    else:
        plan = _automatic(problem, recipe, mask, norms)
    return Preparation(plan._replace(decay=recipe.decay), norms.table() if norms else UNIFORM)


def _automatic(
    problem: Problem, recipe: Recipe, mask: Mask | None, norms: BlockNorms | None
) -> StepPlan:
    (m, n), p, ell = problem.A.shape, recipe.p, recipe.ell

    def pieces() -> Pieces:
        return ((rows, A / p if mask else A) for rows, A in observe(problem.A, mask, ell))

    t, gains = recipe.blocks(m, n)[1], norms.gains if norms else None
    matrix = MaskedMatrix(pieces, m, ell, t, p, mask is None, recipe.row_share, gains)
    # A rule has one step size for all columns. And without full rank, steps that differ from
    # column to column lead to another solution than the shortest.
    by_column = problem.full_rank and recipe.method != "rule"
    if mask is None and forecast.is_affordable(problem.A):
        scalings = [step_bounds(matrix, choice) for choice in sorted({False, by_column})]
        plan = forecast.best_plan(matrix, problem.b, recipe, scalings)
    else:
        plan = automatic_plan(step_bounds(matrix, by_column), recipe.iterations, recipe.average)
    if recipe.method == "naive":  # it works on Â and not Â/p, so its steps are p² times shorter
        return plan._replace(column_scale=plan.column_scale / p**2)
    return plan
