"""Built-in and own metrics, from the trial to every place that the error goes."""

import csv
import io
import json
import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import pols
from pols.solver import cost
from support.common import SMALL, SMALL_YAML, write
from support.enumeration import tiny_problem
from support.runs import computed


def again(x, A, b, solution):
    x -= solution
    return x @ x / (solution @ solution)


def first(x, A, b, solution, scale=1.0):
    return scale * x[0]


def wander(x, step):
    x += 0.01 * (step.rng.random() + np.random.normal())  # noqa: NPY002


CURVES = [{"average": True}, {"iterations": 5}, {"alpha": 3}, {"method": wander}]
CONFIG = SMALL | {"keep_x": True, "spacing": "log", "curves": CURVES}


@pytest.fixture(scope="module")
def with_metrics():
    return pols.run(CONFIG | {"metrics": [again, "risk", first, "error"]})


def test_a_metric_sees_the_estimate_at_every_record_and_changes_no_curve(with_metrics, monkeypatch):
    assert list(with_metrics.metrics) == ["again", "risk", "first"]
    np.testing.assert_allclose(with_metrics.metrics["again"], with_metrics.error, rtol=1e-12)
    np.testing.assert_array_equal(with_metrics.metrics["first"][..., -1], with_metrics.x[..., 0])
    without = pols.run(CONFIG)
    np.testing.assert_array_equal(without.error, with_metrics.error)
    assert without.metrics == {}

    monkeypatch.setattr(cost, "_WAITING_ENTRIES", 20)  # three records at a time
    noisy = pols.run(CONFIG | {"metrics": [first, lambda *_: np.random.random()]})  # noqa: NPY002
    np.testing.assert_array_equal(noisy.error, with_metrics.error)
    np.testing.assert_array_equal(noisy.metrics["first"], with_metrics.metrics["first"])


@pytest.mark.parametrize("shape", [(9000, 3), (4, 7)], ids=["tall", "wide"])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_built_in_metrics_are_their_formulas(shape, is_sparse):
    def own_risk(x, A, b, solution):
        assert sparse.issparse(A) == is_sparse
        return np.sum((A @ (x - solution)) ** 2) / np.sum((A @ solution) ** 2)

    def own_residual(x, A, b, solution):
        return np.sum((A @ x - b) ** 2) / (b @ b)

    A, b, _ = tiny_problem(*shape)
    data = {"A": A, "b": b, "x": np.ones(shape[1]), "sparse": is_sparse}
    overrides = {"data": data, "metrics": ["risk", "residual", own_risk, own_residual], "points": 9}
    found = pols.run(SMALL, overrides=overrides).metrics
    np.testing.assert_allclose(found["risk"], found["own_risk"], rtol=1e-10)
    np.testing.assert_allclose(found["residual"], found["own_residual"], rtol=1e-10)


def test_a_metric_is_stored_shown_and_compared(with_metrics, cli):
    values = with_metrics.metrics["first"]
    with_metrics.save("t.npz")
    with np.load("t.npz") as file:
        np.testing.assert_array_equal(file["metric_first"], values)
    np.testing.assert_array_equal(pols.load("t.npz").metrics["first"], values)

    final = values[0, 0, :, -1].mean()
    assert f"{final:.2e}" in cli("show", "t.npz").stdout
    assert json.loads(cli("show", "t.npz", "--json").stdout)["results"][0]["metric_first"] == final
    rows = csv.DictReader(io.StringIO(cli("show", "t.npz", "--csv").stdout))
    assert [float(row["metric_first"]) for row in rows] == values.ravel().tolist()

    def check(status, **metrics):
        replace(with_metrics, metrics=metrics).save("other.npz")
        return cli("check", "other.npz", "t.npz", status=status)

    assert "trial 0 has first" in check(1, first=-values).stdout
    assert "trial 0 has risk" in check(1, risk=with_metrics.metrics["risk"] * 1.001).stdout
    assert "has again, risk, which is not compared" in check(0, first=values).stderr


def test_an_own_metric_is_compared_in_its_own_unit(cli):
    trace = pols.run(SMALL | {"metrics": [first], "points": 3})
    for unit in (1e-20, 1e20):
        for name, last in (("a", 1e-16), ("rounded", -1e-16), ("other", 1e-9)):
            values = np.zeros_like(trace.error) + unit * np.array([0, 1, last])
            replace(trace, metrics={"first": values}).save(f"{name}.npz")
        cli("check", "rounded.npz", "a.npz")
        cli("check", "other.npz", "a.npz", status=1)


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("return x", 1, "shape (6,) at step 0"),
        ("pass", 1, "returns None"),
        ("return 1j", 1, "returns a value of type complex"),
        ("return float('nan') if x.any() else 0", 1, "returns NaN at step 2;"),
        ("return x[9]", 2, "IndexError"),
        ("A[0] = 0", 2, "change a .copy() (the metric worst, at step 0)"),
        ("b *= 2", 2, "read-only"),
        ("solution[:] = x", 2, "read-only"),
    ],
)
def test_a_mistake_in_a_metric(body, line, words, cli):
    write("mine.py", f"def worst(x, A, b, solution):\n    {body}\n")
    said = cli("run", write("c.yaml", SMALL_YAML + "metrics: [mine.py:worst]"), status=1).stderr
    assert said.startswith(f"error: {Path.cwd() / 'mine.py'}:{line}: ")
    assert words in said


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("[rsik]", "risk, residual, or your own metric"),
        ("risk,residual", "write a list, as in [risk,residual]"),
        ("[risk, mine.py:risk]", "two of them are called risk"),
        ("[mine.py:error]", "the name error is taken"),
    ],
)
def test_a_mistake_in_the_list(value, words, cli):
    assert words in cli("run", "fig1", "--set", f"metrics={value}", status=2).stderr


def test_a_metric_that_fails_as_its_trial_diverges_is_infinite():
    def loss(x, A, b, solution):
        return math.exp(abs(x).max())

    trace = pols.run(SMALL | {"alpha": 3, "metrics": [loss]})
    assert (np.isinf(trace.metrics["loss"]) & np.isfinite(trace.error)).any()


def test_no_stale_metric_comes_from_the_cache(cli):
    def final(*options):
        cli("run", "c.yaml", "--no-plot", *options)
        return pols.load("results/c.npz").metrics["level"][0, 0, 0, -1]

    write("c.yaml", SMALL_YAML + "metrics: mine.py:level\ntheory: true\npoints: 2")
    write("mine.py", "import helper\ndef level(x, A, b, solution, k=1):\n    return k * helper.ONE")
    write("helper.py", "ONE = 1")
    assert (final(), final(), computed()) == (1, 1, 1)
    assert (final("--set", "params.k=3"), computed()) == (3, 3)  # and not the theory
    write("helper.py", "ONE = 2")
    assert (final(), computed()) == (2, 3)
    write("mine.py", "def level(x, A, b, solution):\n    return float(open('level.txt').read())")
    for level in (5, 6):
        write("level.txt", str(level))
        assert final() == level
    write("level.txt", "7")
    assert "level.txt has changed" in cli("run", "results/c.npz", status=2).stderr


def test_a_trace_that_was_pickled_without_metrics_has_none(trace):
    old = replace(trace)
    del vars(old)["metrics"]
    assert pickle.loads(pickle.dumps(old)).metrics == {}
