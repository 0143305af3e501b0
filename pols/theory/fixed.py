"""Where the iterates go when the mask is drawn once."""

from typing import NamedTuple

import numpy as np

from pols.choices.masks import Observation, observe
from pols.choices.metrics import relative_error
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.theory.limits import MAX_FIXED_COLUMNS


class LimitPoint(NamedTuple):
    error: float  # inf if the point repels the iterates or is not unique; NaN if it is not known
    note: str = ""  # why it is not known


def limit_point(
    problem: Problem, settings: Settings, observation: Observation | None
) -> LimitPoint:
    """Find the point at which the mean step vanishes under a fixed mask, and its error."""
    from scipy.linalg import cho_factor, cho_solve

    method = settings.method
    if not method.has_exact_theory:
        return LimitPoint(np.nan)
    if problem.is_sparse or not problem.full_rank:
        return LimitPoint(np.nan, "limit points need a dense A of full column rank")
    if problem.n > MAX_FIXED_COLUMNS:
        return LimitPoint(np.nan, f"limit points need n ≤ {MAX_FIXED_COLUMNS}")

    b_seen = np.ones(problem.m, bool) if observation is None else observation.b_seen
    b_hat = np.where(b_seen, problem.b, 0.0)
    gram = np.zeros((problem.n, problem.n))
    moment = np.zeros(problem.n)
    for rows, A_hat in observe(problem.A, observation):
        moment += A_hat.T @ b_hat[rows]
        used = A_hat[b_seen[rows]] if method.skips_rows else A_hat
        gram += used.T @ used
    weights = method.weights(settings.p, settings.q)
    try:
        factor = cho_factor(weights.A * gram - weights.correction * np.diag(np.diag(gram)))
    except np.linalg.LinAlgError:
        return LimitPoint(np.inf)
    return LimitPoint(float(relative_error(cho_solve(factor, weights.b * moment), problem)))
