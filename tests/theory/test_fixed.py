import numpy as np
import pytest

import pols
from pols.choices.masks import Fixed
from pols.problem.gaussian import gaussian_problem
from pols.solver.sampling import mask_generator
from support.common import SMALL


@pytest.mark.parametrize(("method", "m"), [("debiased", 14), ("skip", 20)])
def test_limit_points_solve_the_debiased_normal_equations(method, m):
    trace = pols.run(SMALL | {"method": method, "m": m, "p": 0.6, "mask": "fixed", "trials": 12})
    problem = gaussian_problem(0, m, 6, "consistent")
    for trial, limit in enumerate(trace.limit[0, 0]):
        mask = Fixed().draw(problem, 0.6, 0.9, mask_generator(0, trial), calls=None)
        A = problem.A * np.unpackbits(mask.A_bits, axis=1, count=6, bitorder="little")
        A = A * mask.b_seen[:, None] / 0.9**0.5 if method == "skip" else A
        H = (A.T @ A - 0.4 * np.diag(np.diag(A.T @ A))) / 0.36
        x = np.linalg.solve(H, A.T @ (problem.b * mask.b_seen) / 0.54)
        x *= 0.9**0.5 if method == "skip" else 1
        error = np.sum((x - problem.x_star) ** 2) / np.sum(problem.x_star**2)
        assert limit == pytest.approx(error if np.linalg.eigvalsh(H)[0] > 0 else np.inf)
    assert 0 < np.isinf(trace.limit).sum() < 12
