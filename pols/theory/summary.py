"""Which part of the theory applies to a recipe, and what it then says."""

from typing import Any

import numpy as np

from pols.errors import PolsError
from pols.problem.model import Problem
from pols.solver.recipe import Recipe
from pols.theory.bounds import Theorem3
from pols.theory.curve import expected_curve
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion


def predict_expected(
    problem: Problem, recipe: Recipe, steps: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """The exact curve and a remark on it, or NaN and the reason."""
    nothing = np.full(len(steps), np.nan)
    if objection := _outside_theory(recipe):
        return nothing, f"no prediction: {objection}"
    assert recipe.stages is not None
    moments, largest = Moments(problem, recipe), max(stage.alpha for stage in recipe.stages)
    note = None if Recursion(moments, largest).is_stable() else _unstable(largest)
    try:
        return expected_curve(moments, recipe, steps), note
    except PolsError as error:
        return nothing, f"no prediction: {note or error}"


def predict_bound(
    problem: Problem, recipe: Recipe, steps: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """Theorem 3's curve, or NaN and the reason."""
    theorem = Theorem3.of(problem, recipe)
    objection = _outside_theorem(theorem, recipe)
    if not objection and (recipe.average or len({a for a, _ in recipe.stages or ()}) > 1):
        objection = "Theorem 3 is about the iterates at one constant step size"
    if objection or recipe.stages is None:
        return np.full(len(steps), np.nan), f"no bound: {objection}"
    return theorem.curve(recipe.stages[0].alpha, steps), None


def constants(problem: Problem, recipe: Recipe) -> dict[str, Any]:
    """The paper's constants, and both horizons of the iterates at the last step size."""
    theorem, notes = Theorem3.of(problem, recipe), []
    alpha = recipe.stages[-1].alpha if recipe.stages else None
    bound_horizon = horizon = None
    if alpha is None or recipe.has_fixed_holes:
        notes.append(f"no horizons: {_outside_theory(recipe)}")
    else:
        if objection := _outside_theorem(theorem, recipe):
            notes.append(f"no bound: {objection}")
        else:
            bound_horizon = theorem.horizon(alpha)
        moments, largest = Moments(problem, recipe), max(a for a, _ in recipe.stages or ())
        if (horizon := Recursion(moments, alpha).horizon()) is None:
            notes.append(_unstable(alpha))
        elif largest > alpha and not Recursion(moments, largest).is_stable():
            notes.append(f"in an earlier stage, {_unstable(largest)}")
        if recipe.average:
            notes.append("the horizons are those of the iterates; their average goes lower")
    return {
        "alpha": alpha,
        "sigma_min": theorem.sigma_min,
        "rho": theorem.rho,
        "C": theorem.C,
        "alpha_max": theorem.alpha_max,
        "bound_horizon": bound_horizon,
        "horizon": horizon,
        "notes": notes,
    }


def _outside_theory(recipe: Recipe) -> str | None:
    if recipe.has_fixed_holes:
        return "the theory needs fresh masks"
    return "each trial chooses its own steps with `alpha: auto`" if recipe.stages is None else None


def _outside_theorem(theorem: Theorem3, recipe: Recipe) -> str | None:
    if recipe.method == "naive" and not recipe.complete:
        return "Theorem 3 does not cover the naive update"
    if recipe.stages is None or recipe.has_fixed_holes:
        return _outside_theory(recipe)
    return theorem.objection(recipe.stages[-1].alpha)


def _unstable(alpha: float) -> str:
    return f"α = {alpha:.3g} is unstable: the expected error grows without limit"
