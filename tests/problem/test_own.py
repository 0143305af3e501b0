import numpy as np
import pytest

import pols
from pols.problem.solve import Generated, solve_own
from support.matrices import A, b, x_star


def test_columns_of_very_different_scale_are_not_rank_deficient():
    scale = np.array([1e-12, 1, 1e12])
    np.testing.assert_allclose(solve_own(A * scale, b).problem.x_star, x_star / scale, rtol=1e-11)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_generated_b_is_like_the_papers(is_sparse):
    consistent, inconsistent = (
        solve_own(A, Generated(rhs, 4), sparse=is_sparse).problem
        for rhs in ("consistent", "inconsistent")
    )
    np.testing.assert_allclose(A @ consistent.x_star, consistent.b, atol=1e-13)
    solution, squares, *_ = np.linalg.lstsq(A, inconsistent.b)
    np.testing.assert_allclose([inconsistent.x_star, consistent.x_star], [solution] * 2, rtol=1e-11)
    assert squares[0] == pytest.approx(12 - 3)
    with pytest.raises(pols.InputError, match="no b is inconsistent"):
        solve_own(A.T, Generated("inconsistent", 0), sparse=is_sparse)


def test_the_stated_accuracy_of_the_iterative_solution_is_honest():
    rng = np.random.default_rng(0)
    U, _, Vt = np.linalg.svd(rng.standard_normal((60, 20)), full_matrices=False)
    matrix, x = U * np.geomspace(1, 1e-7, 20) @ Vt, rng.standard_normal(20)
    solved = solve_own(matrix, matrix @ x, sparse=True)
    assert np.linalg.norm(solved.problem.x_star - x) / np.linalg.norm(x) < 10 * solved.accuracy < 1


@pytest.mark.parametrize("factor", [1e-30, 1e-17, 1e30])
def test_a_rank_deficient_sparse_matrix_is_solved_at_any_scale(factor):
    deficient = A[:, [0, 1, 2, 0]]
    solved = solve_own(factor * deficient, factor * b, sparse=True).problem
    assert not solved.full_rank
    np.testing.assert_allclose(solved.x_star, np.linalg.pinv(deficient) @ b, rtol=1e-10)
