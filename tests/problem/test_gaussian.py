import numpy as np
import pytest

from pols.problem import least_squares
from pols.problem.gaussian import gaussian_problem


def test_right_hand_sides():
    consistent, inconsistent = (
        gaussian_problem(4, 50, 9, k) for k in ("consistent", "inconsistent")
    )
    np.testing.assert_array_equal(consistent.A, inconsistent.A)
    for problem, residual in ((consistent, 0), (inconsistent, 50 - 9)):
        solution, squares, *_ = np.linalg.lstsq(problem.A, problem.b)
        np.testing.assert_allclose(problem.x_star, solution, rtol=1e-11)
        assert squares[0] == pytest.approx(residual)


@pytest.mark.parametrize("small_matrix", [0, 10**6], ids=["SciPy", "NumPy"])
def test_the_inconsistent_part_is_the_papers(small_matrix, monkeypatch):
    monkeypatch.setattr(least_squares, "SMALL_MATRIX", small_matrix)
    problem = gaussian_problem(4, 50, 9, "inconsistent")
    Q, _ = np.linalg.qr(problem.A, mode="complete")
    outside = problem.b - problem.A @ problem.x_star
    np.testing.assert_allclose(outside, Q[:, 9:].sum(axis=1), atol=1e-13)
