"""Trials of the paper's experiment: mask complete data, descend, and record the error."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pols.compilation.layout import padded
from pols.problem.model import Problem
from pols.solver.descent import Descent, SparseDescent
from pols.solver.masks import Mask, TrialSeeds
from pols.solver.preparation import prepare
from pols.solver.recipe import DIVERGED, Recipe
from pols.solver.sampling import make_sampler
from pols.solver.state import Sampler, SparseRows, System
from pols.solver.steps import StepPlan

MakeDescent = Callable[[np.ndarray, int, StepPlan, Sampler], Descent]


class TrialRecord(NamedTuple):
    error: np.ndarray  # ‖xᵏ − x*‖² / ‖x*‖² at each record; inf from where the trial diverged
    x: np.ndarray  # the final estimate; inf if the trial diverged
    seconds: float  # spent in steps
    mask: Mask | None  # if it was fixed


class Simulation:
    """The trials of one recipe on one problem."""

    def __init__(
        self, problem: Problem, recipe: Recipe, descent: MakeDescent | None = None
    ) -> None:
        self._problem, self._recipe, self._make_descent = problem, recipe, descent or Descent
        A, self._row_length = problem.stored_A, len(problem.x_star)
        if problem.is_sparse:
            A = SparseRows(
                A.indptr.astype(np.int64), A.indices.astype(np.int32, copy=False), A.data
            )
            self._row_length = int(np.diff(A.starts).max())
            longest = np.diff(A.starts[:: recipe.ell], append=A.starts[-1]).max()
            self._make_descent = descent or partial(SparseDescent, int(longest))
        n, (weight_A, weight_b, correction) = len(problem.x_star), recipe.weights
        weights = weight_A, weight_b, padded(np.full(n, correction)), recipe.method == "skip"
        self._system = System(A, problem.b, n, recipe.ell, recipe.tau, *weights)

    def run(
        self,
        seeds: TrialSeeds,
        records: np.ndarray,
        on_steps: Callable[[int], object] = lambda steps: None,
    ) -> TrialRecord:
        """`on_steps` hears of progress many times a second, and may raise to end the trial."""
        recipe, x_star = self._recipe, self._problem.x_star
        n, mask = len(x_star), None
        if recipe.has_fixed_holes:
            mask = Mask.draw(self._problem.A, recipe.p, recipe.q, seeds.fixed_mask)
        plan, table = prepare(self._problem, recipe, mask)
        sampler = make_sampler(
            seeds.kernel, self._row_length, p=recipe.p, q=recipe.q, fixed=mask, table=table
        )
        descent = self._make_descent(recipe.x0(n), recipe.ell, plan, sampler)

        errors = np.where(records == 0, recipe.first_error(x_star), np.inf)
        done, size = int(np.count_nonzero(records == 0)), float(np.square(x_star).sum())
        while done < len(records):
            before = descent.k
            distances = descent.stretch(self._system, records[done:], x_star)
            on_steps(descent.k - before)
            sound = np.logical_and.accumulate(distances <= DIVERGED * size)
            errors[done : done + sound.sum()] = distances[sound] / size
            done += len(distances)
            if not sound.all():
                on_steps(recipe.iterations - descent.k)
                return TrialRecord(errors, np.full(n, np.inf), descent.seconds, mask)
        return TrialRecord(errors, descent.estimate, descent.seconds, mask)
