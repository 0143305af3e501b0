from itertools import permutations

import numpy as np
import pytest

import pols
from support.fits import METHODS, table


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_useless_columns_are_named_and_left_out(method, missing):
    A, b, full, _ = table(500, missing=missing)
    total = np.where(np.arange(500) % 5 < 5 * missing, np.nan, full[:, 0] - 2 * full[:, 2] + 1)
    wider = np.column_stack([A, np.full(500, np.nan), np.full(500, 0.1), total])
    solution = pols.solve(wider, b, method=method, intercept=True, names="abcdefg")
    assert solution.warnings == tuple(
        f"column {name}, and was left out"
        for name in (
            "'e' is empty" + " in the rows that have a target" * bool(missing),
            "'f' is constant" + " in the rows that have a target" * bool(missing),
            "'g' is collinear with 'a', 'c'",
        )
    )
    assert solution.left_out == (4, 5, 6)
    expected = pols.solve(A, b, method=method, intercept=True).x
    np.testing.assert_allclose(solution.x, [*expected, 0, 0, 0], rtol=1e-9)


def test_ones_or_a_full_set_of_dummies_stand_in_for_the_intercept():
    *_, A, b = table(60)
    for extra in (np.full((60, 1), 2.0), np.eye(3)[np.arange(60) % 3]):
        solution = pols.solve(np.hstack([extra, A]), b)
        assert (solution.warnings, solution.left_out) == ((), ())
        np.testing.assert_allclose(solution.x, np.linalg.lstsq(np.hstack([extra, A]), b)[0])


@pytest.mark.parametrize("method", ["auto", "em", "debiased"])
def test_a_column_with_two_values_spoils_nothing(method):
    A, b, full, _ = table(200, 3)
    A[:, 2] = np.where(np.arange(200) < 2, full[:, 2], np.nan)
    solution = pols.solve(A, b, method=method, intercept=True, names="uvw")
    assert "'w' has only" in solution.warnings[0]
    without = pols.solve(A[:, :2], b, method=method, intercept=True)
    np.testing.assert_allclose(solution.x, [*without.x, 0])


def test_columns_that_differ_by_rounding():
    A, b, *_ = table(100)
    ulps = 14.62 + np.spacing(14.62) * (np.arange(100) % 2)
    wider = np.column_stack([A, ulps, (A[:, 3] / 18).round(3)])
    constant, pair = pols.solve(wider, b, intercept=True, names="abcdef").warnings[:2]
    assert constant.startswith("column 'e' is constant")
    assert pair.startswith("column 'f' is nearly collinear with 'd'")


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("noise", [0.03, 0.3])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_near_collinearity_goes_by_the_inflation_of_variance_in_any_order(order, noise, missing):
    rng = np.random.default_rng(0)
    u, v, w, e = rng.standard_normal((4, 400))
    A = np.column_stack([u, v, u + 0.2 * v + noise * e])[:, order]
    inflation = np.diag(np.linalg.inv(np.corrcoef(A.T))).max()
    A = np.where(rng.random((400, 4)) < missing, np.nan, np.column_stack([A, w]))
    warnings = pols.solve(A, u + w, intercept=True, names="abcd").warnings
    near = " ".join(warning for warning in warnings if "nearly collinear" in warning)
    assert [f"'{name}'" in near for name in "abcd"] == [inflation > 100] * 3 + [False]


@pytest.mark.parametrize("missing", [0, 0.02])
def test_many_near_copies_get_few_warnings_and_hide_no_exact_one(missing):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 1)) + 0.02 * rng.standard_normal((400, 20))
    A[:, -1] = A[:, -2]
    b = A.sum(axis=1)
    A[rng.random(A.shape) < missing] = np.nan
    solution = pols.solve(A, b, intercept=True, standard_errors=False)
    assert solution.left_out == (19,)
    assert sum("nearly collinear" in warning for warning in solution.warnings) == 11


def test_a_full_set_of_dummies_is_found_in_a_table_that_is_sorted_by_them():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1, 2], 5000)
    x = rng.standard_normal(len(group))
    b = x + group + rng.standard_normal(len(group))
    x[rng.random(len(x)) < 0.3] = np.nan
    solution = pols.solve(np.column_stack([x, np.eye(3)[group]]), b, intercept=True)
    assert solution.left_out == (3,)
    np.testing.assert_allclose(solution.x, [1, -2, -1, 0], atol=0.1)
