"""A program written against what release 1.1.0 added, and what it stored. Only add to this file."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import io

import pols
from pols.sklearn import PolsRegressor
from pols.theory import expected_error
from support.common import ROOT, ROUNDING_FLOOR, write

# The files with 1.1.0 in their names were written by that release, and are never renewed.
DATA = ROOT / "tests/data"
RECORDED = json.loads((DATA / "results-1.1.0.json").read_text())

SURVEY = pd.read_csv(ROOT / "configs/survey.csv")
X, y = SURVEY.drop(columns=["region", "overall"]), SURVEY["overall"]
A, b = np.vander(np.linspace(-1, 1, 12), 3), np.arange(12.0) ** 2


def assert_same_curves(trace, recorded):
    for name in ("iteration", "error", "expected", "bound", "limit", "horizon", "x"):
        if name in recorded:
            values = np.array(recorded[name], float)
            np.testing.assert_allclose(getattr(trace, name), values, 1e-7, ROUNDING_FLOOR)


@pytest.mark.parametrize("name", ["solution", "regressor"])
def test_a_pickled_fit_keeps_its_standard_errors_and_column_names(name):
    fitted = pickle.loads((DATA / f"{name}-1.1.0.pickle").read_bytes())
    solution = getattr(fitted, "solution_", fitted)
    assert isinstance(solution, pols.Solution)
    for field in ("x", "standard_errors", "r_squared"):
        np.testing.assert_allclose(getattr(solution, field), RECORDED[field], rtol=1e-12)
    np.testing.assert_allclose(fitted.predict(X[:12]), RECORDED["predictions"], rtol=1e-12)
    reordered = SURVEY[SURVEY.columns[::-1]][:12]
    np.testing.assert_allclose(solution.predict(reordered), RECORDED["predictions"], rtol=1e-12)
    with pytest.raises(pols.InputError, match="called 'price'"):
        solution.predict(X.rename(columns={"price": "cost"}))


@pytest.mark.parametrize("name", ["rule", "sparse"])
def test_a_trace_opens_whole_and_runs_again(name, cli):
    path = shutil.copy(DATA / f"{name}-1.1.0.npz", "old.npz")
    trace = pols.load(path)
    with np.load(path) as file:
        stored = dict(file)
    assert trace.meta == json.loads(str(stored.pop("meta")))
    for array, values in stored.items():
        np.testing.assert_array_equal(getattr(trace, array), values)
    cli("show", path)
    cli("plot", path, "--x", "seconds", "--format", "svg")

    shutil.copy(DATA / "sparse-1.1.0.mtx", ".")
    for rule in trace.meta["rules"]:
        write(Path(rule["file"]).name, rule["source"])
    cli("run", path, "--no-plot")
    cli("check", "results/old.npz", path)
    assert_same_curves(pols.load("results/old.npz"), stored)


def test_a_config_keeps_its_curves():
    config = {"data": {"A": A, "b": b}, "x0": [1, 2, 3], "p": 0.8, "q": 0.7, "alpha": "1/50"}
    config |= {"iterations": 200, "trials": 2, "points": 3, "keep_x": True, "theory": True}
    config["panels"] = {"sampling": ["uniform", "norm"], "method": ["debiased", "skip"]}
    config["curves"] = [{"ell": 2, "tau": 2}, {"decay": {"after": 20, "power": 0.5}}]
    trace = pols.run(config)
    assert_same_curves(trace, RECORDED["trace"])
    assert trace.seconds.shape == (4, 2, 2)


def test_functions_sparse_arrays_ranges_and_sweeps():
    fields = ["A", "b", "A_seen", "b_seen", "left", "right", "k", "alpha", "p", "q", "memory"]

    def rule(x, step, speed):
        x[0] += speed * all(hasattr(step, name) for name in fields)

    config = {"data": {"A": io.mmread(DATA / "sparse-1.1.0.mtx"), "sparse": True}, "method": rule}
    config |= {"alpha": 1, "iterations": 5, "trials": 1, "keep_x": True}
    config["curves"] = {"params.speed": {"from": 1, "to": 4, "count": 3, "scale": "log"}}
    trace = pols.run(config)
    assert trace.x[0, :, 0, 0].tolist() == [5, 10, 20]
    axes = Figure().add_subplot()
    assert pols.plot([trace, trace], x="params.speed", log_x=True, ax=axes) is axes.figure


def test_the_theory_keeps_its_calls():
    options = {"p": 0.8, "q": 0.7, "method": "skip", "sampling": "norm", "x0": [1, 2, 3]}
    values = expected_error(A, b, [5, 50], alpha=0.02, **options)
    np.testing.assert_allclose(values, RECORDED["theory"], rtol=1e-7)


def test_solve_keeps_its_calls():
    solution = pols.solve(X, y, method="em", intercept=True, standard_errors=True, robust=True)
    found = [*solution.standard_errors, solution.r_squared]
    np.testing.assert_allclose(found, RECORDED["robust em"], rtol=1e-7)
    assert PolsRegressor(standard_errors=True).fit(X, y).solution_.standard_errors.shape == (6,)


def test_commands_keep_their_flags_and_keys(cli):
    trace = shutil.copy(DATA / "rule-1.1.0.npz", "old.npz")
    cli("plot", trace, trace, "--together", "both", "--log-x", "--format", "svg")
    assert Path("both.svg").exists()
    header, *_ = cli("show", trace, "--csv").stdout.splitlines()
    assert set(RECORDED["csv header"].split(",")) <= set(header.split(","))

    shutil.copy(ROOT / "configs/survey.csv", ".")
    table = "{A: t.csv, target: y, decimal: ','}"
    write("t.csv", "a;y\n1,500;2\n2,250;3\n")
    cli("run", write("c.yaml", f".hidden: &t {table}\ndata: *t\nalpha: 0.1\niterations: 9"))
    fit = "fit survey.csv --target overall --exclude website --categorical region --robust"
    fit += " --na-in price=-99"
    predicted = cli(*fit.split(), "--predict", "survey.csv", "--plot", "weights.svg").stdout
    assert len(predicted.splitlines()) == 1 + len(SURVEY)

    shown = json.loads(cli("show", "results/c.npz", "--json").stdout)
    write("rules.py", pols.load(trace).meta["rules"][0]["source"])
    cli("run", trace, "--no-plot", "--set", "iterations=5")
    with_rule = json.loads(cli("show", "results/old.npz", "--json").stdout)
    fitted = json.loads(cli(*fit.split(), "--json").stdout)
    found = {
        "show": shown,
        "results": shown["results"][0],
        "rules": with_rule["rules"][0],
        "settings": with_rule["panels"][0]["curves"][0]["settings"],
        "fit": fitted,
        "standard_errors": fitted["standard_errors"],
    }
    for name, keys in RECORDED["keys"].items():
        assert set(keys) <= set(found[name]), name
