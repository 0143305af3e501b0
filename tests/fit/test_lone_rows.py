import numpy as np
import pytest

import pols


@pytest.mark.parametrize("holes", ["none", "in x", "in the category"])
@pytest.mark.parametrize(("counts", "unknown"), [([20, 20, 1], [1]), ([1, 20, 20], [0, 1, 3])])
def test_a_level_with_one_row_has_no_robust_error(counts, unknown, holes):
    rng = np.random.default_rng(0)
    level = np.repeat(range(3), counts)
    A = np.column_stack([np.eye(3)[level, 1:], rng.standard_normal(41)])
    b = A[:, 2] + rng.standard_normal(41)
    A[3:40:6, {"none": [], "in x": [2], "in the category": [0, 1]}[holes]] = np.nan

    robust = pols.solve(A, b, intercept=True)
    assert np.flatnonzero(np.isnan(robust.standard_errors)).tolist() == unknown
    assert "'1' rests on a single row" in robust.warnings[0]
    usual = pols.solve(A, b, method="em", intercept=True)
    assert np.isfinite(usual.standard_errors).all()
    assert usual.warnings == ()


def test_two_rows_or_a_far_value_are_not_alone():
    rng = np.random.default_rng(0)
    A = np.column_stack([np.arange(40) < 2, rng.standard_normal(40)])
    A[-1, 1] = 30
    solution = pols.solve(A, rng.standard_normal(40), intercept=True)
    assert np.isfinite(solution.standard_errors).all()
