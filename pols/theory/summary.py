"""Which part of the theory applies to a recipe, and what it then says."""

from contextlib import suppress
from typing import Any

import numpy as np

from pols.errors import PolsError
from pols.problem.model import Problem
from pols.solver.recipe import Recipe
from pols.theory.bounds import Theorem3
from pols.theory.curve import expected_curve
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion


def predict_expected(problem: Problem, recipe: Recipe, steps: np.ndarray) -> dict[str, np.ndarray]:
    """The exact curve, its horizon and a remark on them, or NaN and the reason."""
    curve, horizon, note = np.full(len(steps), np.nan), np.nan, None
    if objection := _outside_theory(problem, recipe):
        note = f"no prediction: {objection}"
    else:
        moments, alphas = Moments(problem, recipe), [alpha for alpha, _ in recipe.stages or ()]
        note = None if Recursion(moments, max(alphas)).is_stable() else _unstable(max(alphas))
        with suppress(PolsError):  # too near instability to tell
            last = Recursion(moments, alphas[-1])
            horizon = last.fixed_point() if note is None or last.is_stable() else np.inf
        try:
            curve = expected_curve(moments, recipe, steps)
        except PolsError as error:
            note = f"no prediction: {note or error}"
    return {"expected": curve, "horizon": np.array(horizon), "note": np.array(note or "")}


def predict_bound(problem: Problem, recipe: Recipe, steps: np.ndarray) -> dict[str, np.ndarray]:
    """Theorem 3's curve, or NaN and the reason."""
    theorem = Theorem3.of(problem, recipe)
    objection = _outside_theorem(theorem, problem, recipe)
    if not objection and (recipe.average or len({a for a, _ in recipe.stages or ()}) > 1):
        objection = "Theorem 3 is about the iterates at one constant step size"
    if objection or recipe.stages is None:
        return {"bound": np.full(len(steps), np.nan), "note": np.array(f"no bound: {objection}")}
    return {"bound": theorem.curve(recipe.stages[0].alpha, steps), "note": np.array("")}


def constants(problem: Problem, recipe: Recipe) -> dict[str, Any]:
    """The paper's constants, and both horizons of the iterates at the last step size."""
    theorem, notes = Theorem3.of(problem, recipe), []
    alpha = recipe.stages[-1].alpha if recipe.stages else None
    bound_horizon = horizon = None
    if (objection := _outside_theory(problem, recipe)) or alpha is None:
        notes.append(f"no horizons: {objection}")
    else:
        if objection := _outside_theorem(theorem, problem, recipe):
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
    covered = recipe.method in ("debiased", "naive") and recipe.sampling == "uniform"
    covered &= problem.full_rank
    return {
        "alpha": alpha,
        "sigma_min": theorem.sigma_min if problem.full_rank else 0.0,
        "rho": theorem.rho if covered else None,
        "C": theorem.C if covered else None,
        "alpha_max": theorem.alpha_max if covered else None,
        "bound_horizon": bound_horizon,
        "horizon": horizon,
        "notes": notes,
    }


def _outside_theory(problem: Problem, recipe: Recipe) -> str | None:
    if not problem.full_rank:
        return "the theory needs A of full column rank"
    if recipe.method == "rule":
        return "the theory covers the built-in methods only"
    if recipe.has_fixed_holes:
        return "the theory needs fresh masks"
    if recipe.decay:
        return "the theory needs stages of constant step size, and `decay` has none"
    return "`alpha: auto` gives each column its own step" if recipe.stages is None else None


def _other_method(recipe: Recipe) -> str | None:
    """What is run, if it is not Algorithm 2."""
    if recipe.sampling == "norm":
        return "sampling by norm"
    if recipe.method == "naive" and recipe.complete:
        return None
    names = {"naive": "the naive update", "skip": "the method skip", "rule": "your own rule"}
    return names.get(recipe.method)


def _outside_theorem(theorem: Theorem3, problem: Problem, recipe: Recipe) -> str | None:
    if other := _other_method(recipe):
        return f"Theorem 3 does not cover {other}"
    if (objection := _outside_theory(problem, recipe)) or recipe.stages is None:
        return objection
    return theorem.objection(recipe.stages[-1].alpha)


def _unstable(alpha: float) -> str:
    return f"α = {alpha:.3g} is unstable: the expected error grows without limit"
