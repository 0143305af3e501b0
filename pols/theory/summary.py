"""Which part of the theory applies to a curve, and what it then says."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

from pols.config.settings import Settings
from pols.display.text import distinct_notes
from pols.errors import PolsError
from pols.problem.model import Problem
from pols.theory.bounds import Theorem3
from pols.theory.curve import expected_curve
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion


class Predicted(NamedTuple):
    arrays: dict[str, np.ndarray]  # by their names in a trace; NaN where there is no prediction
    note: str = ""  # then the reason, and otherwise perhaps a remark


class Constants(NamedTuple):
    """The paper's constants, and both horizons of the iterates at the last step size."""

    alpha: float | None
    sigma_min: float
    rho: float | None = None
    C: float | None = None
    alpha_max: float | None = None
    bound_horizon: float | None = None
    horizon: float | None = None
    notes: Sequence[str] = ()


def predict_expected(problem: Problem, settings: Settings) -> Predicted:
    """The exact curve and its horizon."""
    arrays = {"expected": np.full(settings.points, np.nan), "horizon": np.array(np.nan)}
    if objection := _outside_theory(problem, settings):
        return Predicted(arrays, f"no prediction: {objection}")

    moments = Moments(problem, settings)
    alphas = _step_sizes(settings)
    all_stable = Recursion(moments, max(alphas)).is_stable()
    note = "" if all_stable else _unstable(max(alphas))
    with suppress(PolsError):  # too near instability to tell
        last = Recursion(moments, alphas[-1])
        has_horizon = all_stable or last.is_stable()
        arrays["horizon"] = np.array(last.fixed_point() if has_horizon else np.inf)
    try:
        arrays["expected"] = expected_curve(moments, settings, settings.records())
    except PolsError as error:
        note = f"no prediction: {note or error}"
    return Predicted(arrays, note)


def predict_bound(problem: Problem, settings: Settings) -> Predicted:
    """Theorem 3's curve."""
    theorem = Theorem3.of(problem, settings)
    alphas = _step_sizes(settings)
    objection = _outside_theorem(theorem, problem, settings)
    if not objection and (settings.is_averaged or len(set(alphas)) > 1):
        objection = "Theorem 3 is about the iterates at one constant step size"
    if objection:
        return Predicted({"bound": np.full(settings.points, np.nan)}, f"no bound: {objection}")
    return Predicted({"bound": theorem.curve(alphas[0], settings.records())})


def constants(problem: Problem, settings: Settings) -> Constants:
    theorem = Theorem3.of(problem, settings)
    alphas = _step_sizes(settings)
    last_alpha = alphas[-1] if alphas else None
    found = Constants(last_alpha, sigma_min=theorem.sigma_min if problem.full_rank else 0.0)
    if settings.estimator:
        return found._replace(notes=["no horizons: an estimator takes no steps"])
    has_papers_blocks = settings.sampling.is_uniform and not settings.has_random_blocks
    if problem.full_rank and settings.method.has_papers_constants and has_papers_blocks:
        found = found._replace(rho=theorem.rho, C=theorem.C, alpha_max=theorem.alpha_max)
    if objection := _outside_theory(problem, settings):
        return found._replace(notes=[f"no horizons: {objection}"])

    last = alphas[-1]
    largest = max(alphas)
    notes = []
    if objection := _outside_theorem(theorem, problem, settings):
        notes.append(f"no bound: {objection}")
    else:
        found = found._replace(bound_horizon=theorem.horizon(last))
    moments = Moments(problem, settings)
    horizon = Recursion(moments, last).horizon()
    if horizon is None:
        notes.append(_unstable(last))
    elif largest > last and not Recursion(moments, largest).is_stable():
        notes.append(f"in an earlier stage, {_unstable(largest)}")
    if settings.is_averaged:
        notes.append("the horizons are those of the iterates; their average goes lower")
    return found._replace(horizon=horizon, notes=notes)


def mean_constants(of_problems: Sequence[Constants]) -> Constants:
    """The mean of each number over some problems. There is none if a problem lacks it."""
    if len(of_problems) == 1:
        return of_problems[0]
    *numbers, notes = zip(*of_problems, strict=True)
    means: list[Any] = [None if None in values else mean(values) for values in numbers]
    remarks = [f"these are means over {len(of_problems)} problems", *chain(*notes)]
    return Constants(*means)._replace(notes=distinct_notes(remarks))


def _step_sizes(settings: Settings) -> list[float]:
    return [stage.alpha for stage in settings.stages or () if settings.has_step_size]


def _outside_theory(problem: Problem, settings: Settings) -> str | None:
    if not problem.full_rank:
        return "the theory needs A of full column rank"
    if not settings.method.has_exact_theory:
        return "the theory covers the built-in methods only"
    if settings.has_fixed_holes:
        return "the theory needs fresh masks"
    if not settings.sampling.is_independent:
        return (
            f"the theory needs blocks that are drawn independently, not {settings.sampling.title}"
        )
    if settings.decay:
        return "the theory needs stages of constant step size, and `decay` has none"
    if settings.stages is None:
        return "`alpha: auto` gives each column its own step"
    return None


def _outside_theorem(theorem: Theorem3, problem: Problem, settings: Settings) -> str | None:
    if not settings.sampling.is_uniform:
        return f"Theorem 3 does not cover {settings.sampling.title}"
    if settings.has_random_blocks:
        return "Theorem 3 does not cover random blocks"
    if not settings.method.is_algorithm_2(settings.p, settings.q):
        return f"Theorem 3 does not cover {settings.method.title}"
    return _outside_theory(problem, settings) or theorem.objection(_step_sizes(settings)[-1])


def _unstable(alpha: float) -> str:
    return f"α = {alpha:.3g} is unstable: the expected error grows without limit"
