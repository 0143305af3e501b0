"""The pieces of work: one trial, or one curve's prediction. They run anywhere, in any order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pols.host.files import source_digest
from pols.problem.model import Problem
from pols.solver.masks import Mask, TrialSeeds
from pols.solver.recipe import Recipe

Result = dict[str, np.ndarray]
OnSteps = Callable[[int], object]


def record_steps(iterations: int, points: int) -> np.ndarray:
    return np.linspace(0, iterations, points).round().astype(np.int64)


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    points: int
    seed: int
    index: int

    @property
    def steps(self) -> int:
        return self.recipe.iterations

    def __str__(self) -> str:
        return f"trial {self.index}"

    def compute(self, problem: Problem, on_steps: OnSteps) -> Result:
        from pols.solver.trial import run_trial

        recipe, seeds = self.recipe, TrialSeeds.of(self.seed, self.index)
        data = problem.padded_A, problem.b, problem.x_star
        records = record_steps(recipe.iterations, self.points)
        result = {"error": run_trial(*data, recipe, seeds, records, on_steps)}
        if recipe.mask == "fixed":
            from pols.theory.fixed import limit_error

            m, n = problem.A.shape
            mask = Mask.draw(m, n, recipe.p, recipe.q, seeds.fixed_mask)
            result["limit"] = np.array(limit_error(problem, recipe, mask))
        return result


@dataclass(frozen=True)
class Prediction:
    recipe: Recipe
    points: int
    array: str  # "expected" or "bound"
    steps = 0

    def __str__(self) -> str:
        return f"the theory's `{self.array}`"

    def compute(self, problem: Problem, on_steps: OnSteps) -> Result:
        from pols.theory.summary import predict_bound, predict_expected

        predict = predict_expected if self.array == "expected" else predict_bound
        curve, note = predict(
            problem, self.recipe, record_steps(self.recipe.iterations, self.points)
        )
        return {self.array: curve, "note": np.array(note or "")}


Task = Trial | Prediction


@cache
def code_digest() -> str:
    """A digest of all the code that a task's result can depend on."""
    package = Path(__file__).parents[1]
    return source_digest(
        *(package / n for n in ("problem", "solver", "theory", "compilation", "runner"))
    )
