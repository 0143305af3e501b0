from fractions import Fraction

import numpy as np
import pytest
import statsmodels.api as sm

import pols
from support.fits import table, weights, with_ones


def exact_least_squares(A, b):
    """The normal equations in rational arithmetic."""
    Z = np.vectorize(Fraction)(np.column_stack([A, b]))
    system = (Z.T @ Z)[:-1]
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in set(range(len(system))) - {j}:
            system[i] -= system[i, j] * system[j]
    return system[:, -1].astype(float)


@pytest.mark.parametrize("intercept", [True, False])
def test_longley_to_ten_digits(intercept):
    data = sm.datasets.longley.load_pandas()
    solution = pols.solve(data.exog, data.endog, intercept=intercept)
    exact = exact_least_squares(with_ones(data.exog) if intercept else data.exog, data.endog)
    assert (solution.method, solution.left_out) == ("ols", ())
    assert all("nearly collinear" in warning for warning in solution.warnings)
    np.testing.assert_allclose(weights(solution)[: len(exact)], exact, rtol=1e-10)


def test_complete_predictors_of_very_different_scale():
    _, b, A, _ = table(60)
    A = A * [1e-100, 1, 1e100, 1e-3] + [0, 1e9, 0, 0]
    solution, known = pols.solve(A, b, intercept=True), ~np.isnan(b)
    assert solution.rows == known.sum()
    exact = exact_least_squares(with_ones(A)[known], b[known])
    np.testing.assert_allclose(weights(solution), exact, rtol=1e-10)


def test_a_square_system_is_solved():
    A = np.random.default_rng(0).standard_normal((4, 4))
    np.testing.assert_allclose(pols.solve(A, A @ [1, 2, 3, 4]).x, [1, 2, 3, 4], rtol=1e-10)
