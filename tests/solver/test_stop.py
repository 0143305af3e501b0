"""`stop`, against the first good step of the NumPy form."""

import numpy as np
import pytest
from scipy import sparse

import pols
from pols.compilation.layout import padded
from pols.problem.model import Problem
from pols.solver import cost
from support.common import ROOT, SMALL, SMALL_YAML, write
from support.enumeration import tiny_problem
from support.replay import TRIAL, replay, settings_for
from support.runs import computed, copied_trace

RULE = f"{ROOT}/configs/rules.py:algorithm2_in_loops"
METHODS = {
    "built-in": {},
    "compiled": {"method": RULE},
    "python": {"method": RULE, "compile": False},
}
A, _, SOLUTION = tiny_problem(60, 19)
b = A @ SOLUTION
NOISY = {"ell": 2, "p": 0.8, "q": 0.9, "alpha": 0.004, "iterations": 600}


def largest(x, A, b, solution):
    return abs(x - solution).max()


def replayed(is_sparse, **written):
    """The estimates of one trial at every step, and each metric of them."""
    problem = Problem(sparse.csr_array(A) if is_sparse else padded(A), b, SOLUTION)
    path = replay(problem, settings_for(A, **written))
    return path, {
        "error": np.square(path - SOLUTION).sum(axis=1) / (SOLUTION @ SOLUTION),
        "residual": np.square(path @ A.T - b).sum(axis=1) / (b @ b),
        "largest": abs(path - SOLUTION).max(axis=1),
    }


def assert_stops_as_the_replay(kind, is_sparse, metric, every=1, near=150, **change):
    path, values = replayed(is_sparse, **NOISY | change)
    tested = values[metric][::every]
    lows = np.minimum.accumulate(tested)
    new_lows = every * (1 + np.flatnonzero(lows[1:] < lows[:-1] * (1 - 1e-6)))
    step = new_lows[abs(new_lows - near).argmin()]
    tolerance = (values[metric][step] + lows[step // every - 1]) / 2  # far from any rounding

    config = NOISY | change | METHODS[kind] | {"trials": 2, "points": 30, "keep_x": True}
    config |= {"data": {"A": A, "b": b, "sparse": is_sparse}, "metrics": ["residual", largest]}
    trace = pols.run(config | {"stop": {metric: tolerance, "every": every}})
    assert trace.stop_steps[0, 0, TRIAL] == step
    np.testing.assert_allclose(trace.x[0, 0, TRIAL], path[step], rtol=1e-9, atol=1e-13)
    recorded = np.minimum(trace.iteration[0, 0], step)
    for name, found in ({"error": trace.error} | trace.metrics).items():
        np.testing.assert_allclose(found[0, 0, TRIAL], values[name][recorded], rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("metric", ["error", "residual", "largest"])
@pytest.mark.parametrize(
    "variant", [{}, {"every": 7}, {"average": {"after": 40}}, {"near": 5}, {"near": 600}], ids=str
)
def test_the_step_is_exact(method, is_sparse, metric, variant):
    assert_stops_as_the_replay(method, is_sparse, metric, **variant)


@pytest.mark.parametrize(
    "change", [{"ell": 1}, {"ell": 7, "tau": 5}, {"method": "skip", "sampling": "shuffle"}], ids=str
)
@pytest.mark.parametrize("metric", ["error", "residual"])
def test_it_is_exact_on_every_path_of_the_kernel(change, metric, monkeypatch):
    monkeypatch.setattr(cost, "_WAITING_ENTRIES", 3 * 19)
    monkeypatch.setattr(cost, "_CHUNK_COST", 2000)
    assert_stops_as_the_replay("built-in", False, metric, **change)


def creep(x, step):
    x[0] += 1


def approach(target, **more):
    """x[0] counts the steps, so the error is 0 at exactly one step, and rises again."""
    data = {"A": np.eye(1), "b": np.array([float(target)])}
    return {"data": data, "method": creep, "iterations": 1000, "trials": 1} | more


@pytest.mark.parametrize("target", [1, 8, 9, 64, 65, 513, 1000])
def test_no_step_is_passed_over_where_python_hands_over_or_compares(target):
    trace = pols.run(approach(target, stop={"error": 0}, points=2))
    assert trace.stop_steps.item() == target
    assert trace.error.ravel().tolist() == [1, 0]


@pytest.mark.parametrize("compiles", [True, False])
@pytest.mark.parametrize("metric", ["error", "residual"])
def test_a_record_between_two_tests_is_no_test(metric, compiles):
    config = approach(20, compile=compiles, metrics=["residual"], points=1001, spacing="linear")
    trace = pols.run(config | {"stop": {metric: 1e-9, "every": 7}})
    assert np.isnan(trace.stop_steps).all()
    np.testing.assert_allclose(trace.error.ravel(), (np.arange(1001) / 20 - 1) ** 2, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", ["error", "risk"])
def test_step_0_counts(method, metric, caplog):
    trace = pols.run(SMALL | METHODS[method] | {"metrics": ["risk"], "stop": {metric: 1.001}})
    assert (trace.stop_steps == 0).all()
    assert (trace.error == 1).all()
    assert (trace.seconds == 0).all()
    assert "never moved" not in caplog.text


def test_a_tolerance_that_equals_an_error_is_reached():
    errors = pols.run(SMALL | {"points": 401}).error[0, 0, 0]
    trace = pols.run(SMALL | {"stop": {"error": errors.min()}})
    assert trace.stop_steps[0, 0, 0] == errors.argmin()


def test_stopping_before_the_average_begins_gets_a_warning(caplog):
    config = SMALL | {"stop": {"error": 0.2}, "iterations": 1e5}
    pols.run(config | {"curves": {"average": [False, {"after": 0}]}})
    assert not caplog.text
    pols.run(config | {"average": True})
    assert "3 of 3 trials stop before the average begins" in caplog.text


def test_trials_that_never_stop_or_diverge_are_those_without_stop():
    config = SMALL | {"spacing": "linear", "metrics": ["risk"]}
    curves = {"alpha": [0.01, 9], "stop": [False, {"error": 1e-20}, {"risk": 1e-20}]}
    trace = pols.run(config | {"curves": curves})
    assert np.isnan([trace.stop_steps, trace.stop_seconds]).all()
    for errors in trace.error.reshape(2, 3, -1):
        assert np.isfinite(errors).sum(axis=1).min() > 3
        np.testing.assert_array_equal(errors[0], errors[1])
        np.testing.assert_array_equal(errors[0], errors[2])


def test_a_curve_stops_in_a_group_as_it_does_alone():
    stops = [{"error": 0.3}, {"error": 0.1, "every": 3}, {"risk": 0.2}, {"error": 0.3001}, False]
    config = SMALL | {"metrics": ["risk"], "keep_x": True, "trials": 6}
    together = pols.run(config | {"curves": {"stop": stops}}, jobs=2)
    assert np.isfinite(together.stop_steps[0, :4]).all()
    for j, stop in enumerate(stops):
        alone = pols.run(config | {"stop": stop}, jobs=1)
        for name in ("iteration", "error", "x", *["stop_steps"] * bool(stop)):
            np.testing.assert_array_equal(getattr(together, name)[0, j], getattr(alone, name)[0, 0])
        np.testing.assert_array_equal(together.metrics["risk"][0, j], alone.metrics["risk"][0, 0])


def test_records_are_spaced_logarithmically_unless_the_config_says_otherwise():
    config = SMALL | {"iterations": 100, "points": 4, "curves": [{"stop": {"error": 0}}, {}]}
    assert pols.run(config).iteration[0].tolist() == [[0, 1, 10, 100], [0, 33, 67, 100]]
    assert pols.run(config | {"spacing": "linear"}).iteration[0, 0].tolist() == [0, 33, 67, 100]


def test_an_own_metric_sees_each_step_once_and_in_order_until_the_end():
    seen = []

    def countdown(x, A, b, solution):
        seen.append(x[0])
        return -x[0]

    trace = pols.run(approach(1, metrics=[countdown], stop={"countdown": -300}, points=9))
    assert trace.stop_steps.item() == 300
    assert seen == list(range(301))


@pytest.mark.parametrize("compiles", [True, False])
def test_a_rule_may_fail_beyond_the_end_but_not_before(compiles):
    def fragile(x, step):
        x[int(x[0]) // 100] += 1  # out of bounds in step 100

    config = approach(100, method=fragile, compile=compiles, metrics=["residual"])
    assert pols.run(config | {"stop": {"residual": 1e-9}}).stop_steps.item() == 100
    with pytest.raises(pols.PolsError, match="IndexError"):
        pols.run(config | {"stop": {"residual": 1e-9, "every": 3}})


def test_stopped_trials_are_cached_and_further_ones_added(cli):
    config = write("c.yaml", SMALL_YAML + "stop: {error: 0.2}")
    cli("run", config, "--no-plot")
    first = pols.load("results/c.npz")
    cli("run", config, "--no-plot", "--set", "trials=5")
    assert computed() == 2
    more = pols.load("results/c.npz")
    for name in ("stop_steps", "stop_seconds", "elapsed"):
        np.testing.assert_array_equal(getattr(more, name)[:, :, :3], getattr(first, name))
    assert more.meta["panels"] == first.meta["panels"]
    cli("run", copied_trace(), "--no-plot", "--set", "stop.error=0.1")
    assert (pols.load("results/c.npz").stop_steps > more.stop_steps).all()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("stop: {residual: 1e-6}", "`metrics: [residual]`"),
        ("stop: {eror: 1e-6}", "did you mean 'error'"),
        ("stop: {error: small}", "it must be a number"),
        ("stop: {error: .nan}", "number"),
        ("stop: {error: -1}", "never negative"),
        ("stop: {error: }", "has no value"),
        ("stop: 1e-6", "write `stop: {error: 1e-6}`"),
        ("stop: {every: 5}", "with one metric"),
        ("stop: {error: 1, risk: 1}", "with one metric"),
        ("stop: {error: 1, every: 401}", "more than iterations"),
        ("stop: {error: 1, every: 0}", "whole number"),
        ("stop: {error: 1, every: 2.5}", "whole number"),
    ],
)
def test_a_mistake_is_refused_with_its_line(line, said, cli):
    error = cli("run", write("c.yaml", SMALL_YAML + line), status=2).stderr
    assert said in error
    assert "c.yaml:8:" in error


def test_a_curve_in_yaml_can_do_without_the_stop(tmp_path):
    text = SMALL_YAML + "stop: {error: 2, every: 400}\ncurves: [{}, {stop: false}]"
    stopping, plain = pols.run(write(tmp_path / "c.yaml", text)).stop_steps[0]
    assert np.isfinite(stopping).all()
    assert np.isnan(plain).all()
