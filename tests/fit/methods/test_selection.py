"""What the default makes of tables that one Gaussian does not fit."""

import numpy as np
import pytest

import pols
from pols.fit.methods import selection
from pols.fit.report import weight_table
from support.misfits import Kind, draw


def fit(kind, seed=0, **options):
    return pols.solve(*draw(kind, np.random.default_rng(seed)), intercept=True, **options)


@pytest.mark.parametrize("shape", ["log-normal", "exponential", "product", "square"])
def test_the_weights_are_right_where_those_of_em_are_not(shape):
    kind = Kind(shape, "the target", 1000)

    def bias(method):
        fits = [fit(kind, seed, method=method, standard_errors=False) for seed in range(8)]
        return abs(np.mean([solution.x for solution in fits], axis=0) - 1).max()

    assert bias("auto") < 0.08
    assert bias("em") > 0.16


@pytest.mark.parametrize(("shape", "cause"), [("normal", "the target"), ("log-normal", "chance")])
def test_one_gaussian_stays_where_it_is_right(shape, cause):
    kind = Kind(shape, cause, 1000)
    solution = fit(kind)
    assert solution.method == "em"
    np.testing.assert_allclose(solution.x, fit(kind, method="em").x, atol=1e-4)


def test_a_named_mixture_is_tried_even_if_the_holes_fall_by_chance():
    kind = Kind("log-normal", "chance", 500)
    assert fit(kind, method="mixture", standard_errors=False).method == "mixture"


def errors_beside_em(A, b, rng):
    """Hide the first column where b is high, and return how far `auto` and `em` then stray."""
    complete = pols.solve(A, b, intercept=True).x
    A[(b > np.median(b)) & (rng.random(len(b)) < 0.7), 0] = np.nan
    options = {"intercept": True, "standard_errors": False}
    fits = [pols.solve(A, b, method=method, **options) for method in ("auto", "em")]
    return [np.linalg.norm(solution.x - complete) for solution in fits]


def test_a_target_with_a_kink_gets_the_line_of_the_complete_table():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3000, 2))
    b = 3 * np.maximum(A[:, 0], 0) + A[:, 1] + 0.2 * rng.standard_normal(3000)
    ours, of_em = errors_beside_em(A, b, rng)
    assert ours < of_em / 3


def test_holes_in_a_column_of_few_values_are_filled_with_those():
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.random(3000) < 0.2, rng.standard_normal(3000)])
    b = A @ [3, 0.5] + 0.5 * rng.standard_normal(3000)
    A[rng.random(3000) < 0.3, 1] = np.nan  # as many holes, which matter less
    ours, of_em = errors_beside_em(A, b, rng)
    assert ours < of_em / 3


def test_indicators_with_a_few_holes_do_not_use_up_the_components():
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.lognormal(size=2000), rng.random((2000, 4)) < 0.4])
    b = A.sum(axis=1) + rng.standard_normal(2000)
    A[:, 1:][rng.random((2000, 4)) < 0.03] = np.nan
    ours, of_em = errors_beside_em(A, b, rng)
    assert ours < of_em / 3


def test_a_long_table_learns_from_the_rows_beyond_its_sample(monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.lognormal(size=(20_000, 2))
    b = A.sum(axis=1) + rng.standard_normal(20_000)
    complete = pols.solve(A, b, intercept=True)
    A[(b > np.median(b)) & (rng.random(20_000) < 0.4), 0] = np.nan
    monkeypatch.setattr(selection, "_SAMPLE_ROWS", 1000)
    solution = pols.solve(A, b, intercept=True)
    assert (solution.method, solution.rows) == ("mixture", 20_000)
    assert (abs(solution.x - complete.x) < 2 * solution.standard_errors[:-1]).all()
    of_a_sample = pols.solve(A[:1000], b[:1000], intercept=True)
    assert complete.standard_errors[1] < solution.standard_errors[1]
    assert solution.standard_errors[1] < of_a_sample.standard_errors[1] / 2


def test_a_long_table_may_be_sorted_within_groups(monkeypatch):
    A, b = draw(Kind("log-normal", "the target", 20_000), np.random.default_rng(0))
    by_group_and_target = np.lexsort((b, np.arange(len(b)) // 40))
    monkeypatch.setattr(selection, "_SAMPLE_ROWS", 1000)
    solution = pols.solve(A[by_group_and_target], b[by_group_and_target], intercept=True)
    assert solution.method == "mixture"
    assert (abs(solution.x - 1) < 3 * solution.standard_errors[:-1]).all()


@pytest.mark.slow
def test_the_errors_are_as_large_as_the_weights_stray():
    kind = Kind("exponential", "the target", 500)
    tables = [weight_table(fit(kind, seed)) for seed in range(40)]
    scores = np.array([(table.weight - 1) / table.error for table in tables])[:, :-1]
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.35
