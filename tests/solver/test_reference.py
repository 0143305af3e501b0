import numpy as np
import pytest
from scipy import stats

from pols.solver.reference import algorithm2
from pols.theory import expected_error
from support.enumeration import tiny_problem
from support.outcomes import P, Q, both_samplings, enumerated, every_shape
from support.replay import settings_for


def test_the_numpy_loop_has_the_predicted_mean():
    A, b, x_star = tiny_problem(7, 3)
    settings = {"ell": 2, "tau": 2, "p": 0.7, "q": 0.9, "alpha": 0.05}
    rng = np.random.default_rng(0)
    ends = np.array([algorithm2(A, b, **settings, iterations=30, rng=rng) for _ in range(600)])
    errors = np.square(ends - x_star).sum(axis=1) / (x_star @ x_star)
    assert abs(errors.mean() - expected_error(A, b, 30, **settings)) < 4 * stats.sem(errors)


@every_shape
@both_samplings
@pytest.mark.parametrize("method", ["debiased", "skip"])
def test_lemma_1_the_gradient_is_unbiased(shape, method, sampling):
    A, b, _, settings, chances, G = enumerated(shape, method, sampling)
    st = settings_for(A, **settings).partition(*A.shape).st
    assert chances.sum() == pytest.approx(1)
    expected = A.T @ np.column_stack([A, -b]) / st
    np.testing.assert_allclose(np.tensordot(chances, G, 1), expected, atol=1e-13)


def test_the_naive_update_has_the_papers_bias():
    A, b, _, _, chances, G = enumerated((4, 3, 1, 3), "naive")
    gram = P**2 * A.T @ A + (P - P**2) * np.diag(np.diag(A.T @ A))
    expected = np.column_stack([gram, -P * Q * A.T @ b]) / 4
    np.testing.assert_allclose(np.tensordot(chances, G, 1), expected, atol=1e-13)
