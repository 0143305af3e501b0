import numpy as np
import pytest

import pols
from support.fits import METHODS, table


@pytest.mark.parametrize("method", METHODS)
def test_columns_that_never_meet_are_named(method):
    A, b, *_ = table(600)
    A[:300, 1] = A[300:, 3] = np.nan
    warnings = pols.solve(A, b, method=method, intercept=True, names="abcd").warnings
    assert warnings[0].startswith("columns 'b' and 'd' are never observed together")


def test_holes_that_come_together_are_reported():
    *_, A, b = table()
    A[::3, :3] = np.nan
    assert "not independent" in pols.solve(A, b, method="debiased").warnings[0]


@pytest.mark.parametrize("method", ["auto", "debiased"])
def test_no_interval_rests_on_a_correlation_that_no_row_shows(method):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 4)) + 1
    A[:, 2] += A[:, 0]  # is related to one of the pair, unlike the last column
    b = A.sum(axis=1) + rng.standard_normal(300)
    A[:150, 0] = A[150:, 1] = np.nan
    solution = pols.solve(A, b, method=method, intercept=True, bootstrap=5)
    lacks_one = [True, True, True, False, True]
    assert np.isnan(solution.intervals[:, 0]).tolist() == lacks_one
    if method == "auto":
        assert np.isnan(solution.standard_errors).tolist() == lacks_one


def test_a_row_with_both_of_an_unmet_pair_gets_no_prediction():
    A, b, full_A, _ = table(600)
    A[:300, 1] = A[300:, 3] = np.nan
    solution = pols.solve(A, b, intercept=True)
    assert np.isnan(solution.x[[1, 3]]).all()
    assert np.isnan(solution.predict(full_A)).all()
    assert np.isfinite(solution.predict(A)).all()
