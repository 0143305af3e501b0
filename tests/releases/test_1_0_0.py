"""A program written against release 1.0.0, and what that release stored. Only add to this file."""

import json
import pickle
import shutil

import numpy as np
import pytest

import pols
from pols.sklearn import PolsRegressor
from pols.theory import expected_error, lemma2_bound, theorem3_curve
from support.common import ROOT, ROUNDING_FLOOR, write

# Both files were written by release 1.0.0, and are never renewed.
PICKLE = ROOT / "tests/data/regressor-1.0.0.pickle"
RECORDED = json.loads((ROOT / "tests/data/results-1.0.0.json").read_text())

SURVEY = np.genfromtxt(ROOT / "configs/survey.csv", delimiter=",", skip_header=1)[:, 1:]
CONFIG = """\
{m: 30, n: 5, rhs: inconsistent, ℓ: 2, τ: n, p: 0.8, q: 0.9, α: 1e-3, iterations: 300, trials: 2,
 points: 3, seed: 5, label: old, panels: {mask: [fresh, fixed]},
 curves: [{theory: true, bound: true}, {method: naive, ell: 7, tau: 2, average: true}, {p: 1, q: 1},
          {schedule: [{alpha: 0.02, iterations: 100}, {alpha: 10^-2.5, iterations: 50}]}]}
"""


def test_a_format_1_trace_opens_whole(cli):
    """This file is never renewed: it stands for the traces that users already have."""
    path = ROOT / "tests/data/format1.npz"
    trace = pols.load(path)
    with np.load(path) as file:
        assert trace.meta == json.loads(str(file["meta"]))
        for name in ("iteration", "error", "expected", "bound", "limit"):
            np.testing.assert_array_equal(getattr(trace, name), file[name])
    cli("show", path)
    cli("plot", path, "--out", ".", "--format", "png")
    cli("run", path, "--no-plot")
    # The automatic step may improve between releases. Given step sizes keep their curves.
    given = [
        curve["settings"].get("alpha") != "auto" for curve in trace.meta["panels"][0]["curves"]
    ]
    again = pols.load("results/format1.npz")
    for name in ("error", "expected", "bound", "limit"):
        ours, recorded = (getattr(t, name)[:, given] for t in (again, trace))
        np.testing.assert_allclose(ours, recorded, rtol=1e-6)


def test_the_pickled_estimator_loads_and_predicts():
    model = pickle.loads(PICKLE.read_bytes())
    assert isinstance(model, PolsRegressor)
    for predict in (model.predict, model.solution_.predict):
        np.testing.assert_allclose(predict(SURVEY[:12, :-1]), RECORDED["predictions"], rtol=1e-12)
    assert model.solution_.intervals is None
    assert "em-shrunk" in repr(model.solution_)
    assert model.fit(SURVEY[:, :-1], SURVEY[:, -1]).score(SURVEY[:, :-1], SURVEY[:, -1]) > 0.5


def test_a_config_keeps_its_curves(tmp_path):
    options = {"overrides": {}, "jobs": 1, "cache": tmp_path, "scheduler": None, "progress": False}
    pols.run(write(tmp_path / "c.yaml", CONFIG), **options).save(tmp_path / "c.npz")
    trace = pols.load(tmp_path / "c.npz")
    for name in ("iteration", "error", "expected", "bound", "limit"):
        recorded = np.array(RECORDED[name], float)
        np.testing.assert_allclose(getattr(trace, name), recorded, rtol=1e-7, atol=ROUNDING_FLOOR)
    assert len(pols.plot(trace, x="rows", style="grayscale").axes) == 2


def test_the_theory_keeps_its_calls():
    A, b = np.vander(np.arange(6.0), 2), np.arange(6.0) ** 2
    shared = {"ell": 2, "tau": 1, "p": 0.8, "q": 0.7}
    values = [
        lemma2_bound(A=A, b=b, x=np.ones(2), **shared),
        *theorem3_curve(A=A, b=b, steps=[50], alpha=1e-4, **shared),
        *expected_error(A=A, b=b, steps=[50], alpha=[(1e-2, 9)], method="naive", **shared),
    ]
    np.testing.assert_allclose(values, RECORDED["theory"], rtol=1e-7)


@pytest.mark.parametrize("method", ["em", "debiased"])
def test_solve_keeps_its_calls(method):
    options = {"method": method, "intercept": True, "bootstrap": 3, "seed": 1, "names": "abcde"}
    solution = pols.solve(A=SURVEY[:, :-1], b=SURVEY[:, -1], **options)
    np.testing.assert_allclose([*solution.x, solution.intercept], RECORDED[method], rtol=1e-7)
    assert all(hasattr(solution, name) for name in RECORDED["Solution"])
    assert solution.intervals.shape == (6, 2)
    assert issubclass(pols.InputError, pols.PolsError)


def test_commands_keep_their_flags_and_keys(cli):
    cli("init", "study")
    write("c.yaml", CONFIG)
    cli("run", "c.yaml", "--dry-run", "--set", "trials=1")
    cli("run", "c.yaml", "--out", "out", "--jobs", "1", "--no-plot", "--force")
    shutil.copy("out/c.npz", "copy.npz")
    cli("check", "out/c.npz", "copy.npz")
    cli("plot", "copy.npz", "--out", "out", "--format", "svg", "--x", "rows", "--style", "classic")
    header, *_ = cli("show", "copy.npz", "--csv").stdout.splitlines()
    assert set(RECORDED["csv header"].split(",")) <= set(header.split(","))

    shown = json.loads(cli("show", "copy.npz", "--json").stdout)
    fit = "fit study/survey.csv --target overall --method auto --columns price,quality --na -99"
    fit += " --no-intercept --bootstrap 3 --seed 1 --decimal . --encoding utf-8 --json"
    found = {
        "show": shown,
        "results": shown["results"][0],
        "timings": shown["timings"],
        "settings": shown["panels"][0]["curves"][0]["settings"],
        "theory": json.loads(cli("theory", "c.yaml", "--set", "p=0.9", "--json").stdout)[0],
        "fit": json.loads(cli(*fit.split()).stdout),
    }
    for name, keys in RECORDED["keys"].items():
        assert set(keys) <= set(found[name]), name
