"""Where the iterates go when the mask is drawn once."""

import numpy as np

from pols.problem.model import Problem
from pols.solver.masks import Mask, observe
from pols.solver.recipe import Recipe
from pols.theory.limits import MAX_FIXED_COLUMNS


def limit_point(problem: Problem, recipe: Recipe, mask: Mask | None) -> tuple[float, str | None]:
    """The relative error of the root of E[g] under this mask, or NaN and the reason.

    It is inf if that root repels the iterates or is not unique.
    """
    from scipy.linalg import cho_factor, cho_solve

    x_star, n = problem.x_star, len(problem.x_star)
    if recipe.method == "rule":
        return np.nan, None
    if problem.is_sparse or not problem.full_rank:
        return np.nan, "limit points need a dense A of full column rank"
    if n > MAX_FIXED_COLUMNS:
        return np.nan, f"limit points need n ≤ {MAX_FIXED_COLUMNS}"
    b_seen = np.ones(len(problem.b), bool) if mask is None else mask.b_seen
    gram, moment, b_hat = np.zeros((n, n)), np.zeros(n), problem.b * b_seen
    for rows, A_hat in observe(problem.A, mask):
        moment += A_hat.T @ b_hat[rows]
        A_hat = A_hat[b_seen[rows]] if recipe.method == "skip" else A_hat
        gram += A_hat.T @ A_hat
    weight_A, weight_b, correction = recipe.weights
    try:
        factor = cho_factor(weight_A * gram - correction * np.diag(np.diag(gram)))
    except np.linalg.LinAlgError:
        return np.inf, None
    error = cho_solve(factor, weight_b * moment) - x_star
    return float(error @ error / (x_star @ x_star)), None
