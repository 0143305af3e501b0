"""`blocks: random`, as the theory, the trials, a rule and the audit see it."""

from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import pols
from pols.theory import expected_error
from pols.trace.curves import CurveView
from support.common import ROOT
from support.enumeration import expected_errors, random_outcomes, tiny_problem
from support.outcomes import P, Q, both_samplings, every_method

A, b, _ = tiny_problem(7, 3)
A *= np.geomspace(1, 4, 7)[:, None]
RANDOM = {"data": {"A": A, "b": b}, "blocks": "random", "ell": 3, "p": P, "q": Q, "alpha": 1e-3}
RANDOM |= {"iterations": 200, "trials": 2}


def weighted(x, step):
    A, p, w = step.A, step.p, step.weights
    g = (w * (A @ x / p**2 - step.b / (p * step.q))) @ A - (1 - p) / p**2 * (w @ (A * A)) * x
    x[step.left : step.right] -= step.alpha * g[step.left : step.right]


def steps_of(**settings):
    """The steps of a trial. The spy reads what a rule must read, so as not to be refused."""
    steps = []
    spy = {
        "method": lambda x, step: steps.append((step, step.weights, step.left)),
        "compile": False,
    }
    pols.run(RANDOM | spy | {"trials": 1} | settings)
    return [step for step, *_ in steps]


@every_method
@both_samplings
@pytest.mark.parametrize(("m", "n", "ell", "tau"), [(3, 2, 2, 2), (4, 2, 2, 1), (3, 1, 3, 1)])
def test_the_exact_error_against_enumeration(m, n, ell, tau, method, sampling):
    A, b, x_star = tiny_problem(m, n)
    settings = {"ell": ell, "tau": tau, "p": P, "q": Q, "method": method, "sampling": sampling}
    exact = expected_errors(*random_outcomes(A, b, **settings), [(0.03, 300)], x_star)
    predicted = expected_error(A, b, range(301), alpha=0.03, blocks="random", **settings)
    np.testing.assert_allclose(predicted, exact, rtol=1e-8)


@both_samplings
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_trials_against_enumeration(is_sparse, sampling):
    A, b = np.array([[0.3, 0.1], [1, -1], [2, 1.5]]), np.array([2.0, -1, 1])
    x_star = np.linalg.lstsq(A, b)[0]
    settings = {"ell": 2, "tau": 1, "p": P, "q": Q, "method": "skip", "sampling": sampling}
    exact = expected_errors(*random_outcomes(A, b, **settings), [(0.02, 300)], x_star)
    config = {"data": {"A": A, "b": b, "sparse": is_sparse}, "alpha": 0.02, "iterations": 300}
    errors = pols.run(RANDOM | config | settings | {"trials": 1000, "points": 2}).error[..., -1]
    assert abs(errors.mean() - exact[-1]) < 4 * errors.std() / np.sqrt(errors.size)


@both_samplings
def test_rows_and_columns_are_drawn_independently(sampling):
    steps = steps_of(ell=2, tau=2, sampling=sampling, iterations=40_000)
    squares = np.sum(A**2, axis=1) if sampling == "norm" else np.ones(7)
    chances = squares / squares.sum()
    counts = Counter((*step.rows, step.left) for step in steps)
    found = [counts[i, j, left] for i in range(7) for j in range(7) for left in (0, 2)]
    expected = len(steps) * np.outer(chances, chances).repeat(2) / 2
    assert chisquare(found, expected).pvalue > 1e-4
    for step in steps[:50]:
        np.testing.assert_allclose(step.weights, 1 / (7 * chances[step.rows]))
        np.testing.assert_array_equal(step.A, A[step.rows] * step.A_seen)
        np.testing.assert_array_equal(step.b, b[step.rows] * step.b_seen)
        assert (step.alpha, step.row) == (1e-3, step.rows[0])


def test_a_shuffle_visits_every_row_once_in_each_pass():
    passes = np.concatenate([step.rows for step in steps_of(sampling="shuffle", iterations=70)])
    passes = passes.reshape(30, 7)
    assert (np.sort(passes) == np.arange(7)).all()
    assert len(np.unique(passes, axis=0)) > 25


def test_a_contiguous_block_has_its_rows_and_weights_of_one():
    steps = steps_of(blocks="contiguous", sampling="norm")
    assert {tuple(step.rows) for step in steps} == {(0, 1, 2), (3, 4, 5), (6,)}
    assert all(step.weights.tolist() == [1] * len(step.b) for step in steps)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_a_rule_takes_the_steps_of_the_kernel(mask, is_sparse, caplog):
    curves = [{}, {"method": weighted}, {"method": weighted, "compile": False}]
    config = {"data": {"A": A, "b": b, "sparse": is_sparse}, "mask": mask, "tau": 2}
    panels = {"sampling": ["uniform", "norm", "shuffle"]}
    error = pols.run(RANDOM | config | {"curves": curves, "panels": panels}).error
    np.testing.assert_allclose(error, error[:, [0, 0, 0]], rtol=1e-9)
    assert "runs in Python" not in caplog.text


@pytest.mark.parametrize("sampling", ["uniform", "norm", "shuffle"])
def test_single_rows_are_the_same_either_way(sampling):
    curves = {"blocks": ["contiguous", "random"]}
    ((first, second),) = pols.run(RANDOM | {"ell": 1, "sampling": sampling, "curves": curves}).error
    np.testing.assert_allclose(first, second, rtol=1e-12)


def test_the_two_kinds_share_no_draws_and_count_their_rows():
    trace = pols.run(RANDOM | {"curves": {"blocks": ["contiguous", "random"]}})
    np.testing.assert_array_equal(trace.error[0, 1], pols.run(RANDOM).error[0, 0])
    rows = [CurveView(trace, (0, j)).rows_read(np.array(3)) for j in range(2)]
    assert rows == [pytest.approx(7), 9]


def test_theorem_3_says_that_it_does_not_apply():
    trace = pols.run(RANDOM | {"bound": True, "theory": True})
    assert np.isnan(trace.bound).all()
    assert np.isfinite(trace.expected).all()
    assert "random blocks" in CurveView(trace, (0, 0)).meta["notes"][0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sampling": "cyclic"}, "shuffle"),
        ({"sampling": "norm", "method": f"{ROOT / 'configs/rules.py'}:algorithm2"}, "step.weights"),
        ({"method": lambda x, step: x.fill(step.row)}, "step.rows"),
    ],
)
def test_what_cannot_follow_is_refused(settings, words):
    with pytest.raises(pols.InputError, match=words):
        pols.run(RANDOM | settings)


def test_the_audit_sums_over_all_pairs_of_rows():
    def unweighted(x, step):
        x -= step.alpha * step.A.T @ (step.A @ x - step.b)

    def distinct_rows_only(x, step):
        if step.rows[0] != step.rows[1]:
            weighted(x, step)

    curves = [
        {"method": "skip", "sampling": "norm", "p": P, "q": Q},
        {"method": weighted, "sampling": "norm"},
        {"method": unweighted, "sampling": "norm"},
        {"method": distinct_rows_only},
        {"method": distinct_rows_only, "sampling": "shuffle"},
    ]
    results = pols.audit(RANDOM | {"p": 1, "q": 1, "curves": curves}).results
    assert [result["scale"] for result in results] == [1, 1, None, pytest.approx(4 / 5), 1]
