"""Curves that advance together: each must be, bit for bit, what it is alone."""

from dataclasses import replace

import numpy as np
import pytest

from pols.compilation.layout import padded
from pols.problem.model import Problem
from pols.solver import cost
from support.enumeration import tiny_problem
from support.replay import replay, settings_for, simulate, stages

M, N = 24, 19
A, b, x_star = tiny_problem(M, N)
PROBLEM = Problem(padded(A), b, x_star)
OTHER_SIDE = replace(PROBLEM, b=b[::-1].copy(), x_star=np.linalg.lstsq(A, b[::-1])[0])

DIVERGING = {"alpha": 1e9}
PLAIN = [
    {},
    {"alpha": 0.003, "iterations": 23},
    DIVERGING,
    {"alpha": None, "schedule": stages((0.02, 7), (0.001, 9), (0.01, 24))},
    {"average": True, "problem": OTHER_SIDE},
    {"average": {"after": 11}, "iterations": 57, "x0": np.linspace(-1, 2, N)},
    {"method": "naive", "decay": {"after": 4.0, "power": 0.6}},
]
NOT_PLAIN = [{"method": "skip"}, {"alpha": "auto"}, {"method": "skip", "problem": OTHER_SIDE}]
OTHER_Q = [{"q": 1.0}, {"q": 0.4, "method": "skip"}, {"q": 0.3}, {"q": 0.9, "method": "skip"}]


def case_of(curve, **shared):
    written = {"p": 0.7, "q": 0.7, "alpha": 0.01, "iterations": 40, "points": 9} | shared | curve
    problem = written.pop("problem", PROBLEM)
    return problem, settings_for(A, metrics=["risk", "residual"], **written)


def assert_each_is_as_alone(curves, **shared):
    cases = [case_of(curve, **shared) for curve in curves]
    for curve, case, record in zip(curves, cases, simulate(*cases), strict=True):
        (alone,) = simulate(case)
        np.testing.assert_equal(record.metrics, alone.metrics)
        np.testing.assert_array_equal(record.x, alone.x)
        assert np.isinf(record.x).all() == (curve is DIVERGING)


@pytest.mark.parametrize(("ell", "tau"), [(1, N), (2, N), (1, 1), (2, 10), (5, N), (7, 3), (M, 8)])
@pytest.mark.parametrize(
    "draws",
    [{}, {"p": 1.0}, {"mask": "fixed"}, {"sampling": "norm"}, {"sampling": "shuffle"}]
    + [{"blocks": "random", "sampling": sampling} for sampling in ("uniform", "norm")],
    ids=str,
)
def test_a_curve_in_a_mixed_group(ell, tau, draws):
    curves = NOT_PLAIN + PLAIN + ([] if "mask" in draws else OTHER_Q)
    assert_each_is_as_alone(curves, ell=ell, tau=tau, **draws)


@pytest.mark.parametrize("ell", [1, 2])
@pytest.mark.parametrize("count", [2, 3, 4, len(PLAIN)])
def test_a_curve_in_a_plain_group(ell, count):
    assert_each_is_as_alone(PLAIN[:count], ell=ell)
    assert_each_is_as_alone([{"q": 1.0}, *PLAIN[-count:]], ell=ell, sampling="cyclic")


def test_curves_of_other_lengths_keep_their_own_buffers_of_records(monkeypatch):
    in_one_buffer = simulate(*map(case_of, PLAIN))
    monkeypatch.setattr(cost, "_WAITING_ENTRIES", 3 * N)
    monkeypatch.setattr(cost, "_CHUNK_COST", 2000)
    assert_each_is_as_alone(PLAIN)
    for record, expected in zip(simulate(*map(case_of, PLAIN)), in_one_buffer, strict=True):
        np.testing.assert_allclose(record.metrics["risk"], expected.metrics["risk"], rtol=1e-12)


@pytest.mark.parametrize(("ell", "tau"), [(2, N), (5, 10)])
def test_a_group_against_the_plain_numpy_form(ell, tau):
    curves = [curve for curve in PLAIN + OTHER_Q if curve is not DIVERGING]
    cases = [case_of(curve, ell=ell, tau=tau) for curve in curves]
    for (problem, settings), record in zip(cases, simulate(*cases), strict=True):
        path = replay(problem, settings)[settings.records()]
        errors = np.square(path - problem.x_star).sum(axis=1) / np.square(problem.x_star).sum()
        np.testing.assert_allclose(record.metrics["error"], errors, rtol=1e-11)
        np.testing.assert_allclose(record.x, path[-1], rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    "draws", [{"ell": 2}, {"ell": 5}, {"mask": "fixed"}, {"sampling": "shuffle"}], ids=str
)
@pytest.mark.parametrize("iterations", [9, 40], ids=["within a pass", "several passes"])
def test_a_trial_owes_nothing_to_those_before_it(draws, iterations):
    curves = [{"average": True}, {"x0": np.ones(N)}, {"alpha": "auto"}, DIVERGING]
    cases = [case_of(curve, iterations=iterations, **draws) for curve in curves]
    for first, later in zip(simulate(*cases), simulate(*cases, after=[5]), strict=True):
        np.testing.assert_equal((later.metrics, later.x), (first.metrics, first.x))


def test_a_curve_is_recorded_until_its_error_passes_the_limit():
    """A trial that has diverged sooner does not shorten it."""
    case = case_of({"alpha": 3.0, "iterations": 200, "points": 201})
    with np.errstate(all="ignore"):
        errors = np.square(replay(*case) - x_star).sum(axis=1) / np.square(x_star).sum()
    is_sound = np.logical_and.accumulate(errors <= 1e100)
    assert 10 < is_sound.sum() < 190
    (record,) = simulate(case, after=range(2, 12))
    np.testing.assert_allclose(record.metrics["error"], np.where(is_sound, errors, np.inf))


def test_a_curve_that_diverges_takes_no_more_steps():
    """They would last for days."""
    endless = DIVERGING | {"iterations": 10**13}
    diverged, sound = simulate(*(case_of(curve, spacing="log") for curve in (endless, {})))
    assert np.isinf(diverged.metrics["error"][-1])
    assert np.isfinite(sound.metrics["error"]).all()
