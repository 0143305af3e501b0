"""Where the iterates go when the mask is drawn once."""

import numpy as np

from pols.problem.model import Problem
from pols.solver.masks import Mask
from pols.solver.recipe import Recipe
from pols.theory.limits import MAX_FIXED_COLUMNS


def limit_error(problem: Problem, recipe: Recipe, mask: Mask) -> float:
    """The relative error of the root of E[g] under this mask.

    It is inf if that root repels the iterates or is not unique, and NaN past `MAX_FIXED_COLUMNS`.
    """
    from scipy.linalg import cho_factor, cho_solve

    x_star, b_hat = problem.x_star, problem.b * mask.b_seen
    n = len(x_star)
    if n > MAX_FIXED_COLUMNS:
        return np.nan
    gram, moment = np.zeros((n, n)), np.zeros(n)
    for rows, A_hat in mask.observe(problem.A):
        gram += A_hat.T @ A_hat
        moment += A_hat.T @ b_hat[rows]
    weight_A, weight_b, correction = recipe.weights
    try:
        factor = cho_factor(weight_A * gram - correction * np.diag(np.diag(gram)))
    except np.linalg.LinAlgError:
        return np.inf
    error = cho_solve(factor, weight_b * moment) - x_star
    return float(error @ error / (x_star @ x_star))
