import numpy as np

import pols
from pols.problem.gaussian import gaussian_problem


def test_the_default_beats_mean_filling_on_the_papers_problem():
    problem, rng = gaussian_problem(0, 1000, 200, "consistent"), np.random.default_rng(0)
    A, b = (np.where(rng.random(v.shape) < 0.9, v, np.nan) for v in (problem.A, problem.b))
    filled, known = np.where(np.isnan(A), np.nanmean(A, axis=0), A), ~np.isnan(b)
    ours, theirs = pols.solve(A, b).x, np.linalg.lstsq(filled[known], b[known])[0]
    assert np.linalg.norm(ours - problem.x_star) < np.linalg.norm(theirs - problem.x_star)


def test_strong_shrinkage_of_independent_columns_keeps_the_fit_regular():
    """With little noise and few complete rows, an unshrunk regression would fit them exactly."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        A = rng.standard_normal((100, 10))
        b = A @ rng.standard_normal(10) + 0.1 * rng.standard_normal(100)
        A[rng.random(A.shape) < 0.25] = np.nan
        assert pols.solve(A, b, intercept=True).warnings == ()


def test_one_strong_correlation_among_many_that_are_noise_is_kept():
    """A hole in one of two near twins must be filled from the other."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((150, 40))
    A[:, 1] = A[:, 0] + 0.1 * rng.standard_normal(150)
    b = A[:, 0] + A[:, 1] + 0.1 * rng.standard_normal(150)
    holed = np.where(rng.random(A.shape) < 0.1, np.nan, A)
    solution = pols.solve(holed, b, intercept=True)
    covariance = solution._model.covariance
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert 1 - correlation < 2 * (1 - np.corrcoef(A[:, 0], A[:, 1])[0, 1])


def test_the_order_of_a_long_tables_rows_does_not_change_its_weights():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((50_000, 6))
    b = A.sum(axis=1) + rng.standard_normal(len(A))
    A[rng.random(A.shape) < 0.3] = np.nan
    within_groups = np.lexsort((b, np.arange(len(b)) // 100))
    as_given = pols.solve(A, b, method="em-shrunk")
    as_sorted = pols.solve(A[within_groups], b[within_groups], method="em-shrunk")
    np.testing.assert_allclose(as_sorted.x, as_given.x, rtol=1e-5)
