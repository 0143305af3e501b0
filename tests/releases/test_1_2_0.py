"""What release 1.2.0 stored. Only add to this file."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pols
from pols.trace.format import array_name
from support.common import ROOT, ROUNDING_FLOOR, write

# The files with 1.2.0 in their names were written by that release, and are never renewed.
# Both traces have `stop`, `best_of` and `problem_per_trial`. The second names a matrix and a rule.
DATA = ROOT / "tests/data"
TUNED = DATA / "tuned-1.2.0.npz"
OWN = DATA / "own-1.2.0.npz"
RECORDED = json.loads((DATA / "results-1.2.0.json").read_text())
TIMES = {"seconds", "setup_seconds", "elapsed", "stop_seconds"}
X = pd.read_csv(ROOT / "configs/survey.csv").drop(columns=["region", "overall"])


def stored(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(str(arrays.pop("meta"))), arrays


def arrays_of(trace):
    return vars(trace) | {array_name(name): values for name, values in trace.metrics.items()}


def settings_of(meta, key):
    return [curve["settings"][key] for panel in meta["panels"] for curve in panel["curves"]]


@pytest.mark.parametrize("name", ["solution", "regressor"])
def test_a_pickled_fit_opens_whole(name):
    fitted = pickle.loads((DATA / f"{name}-1.2.0.pickle").read_bytes())
    for field, values in RECORDED[name].items():
        np.testing.assert_array_equal(getattr(getattr(fitted, "solution_", fitted), field), values)
    np.testing.assert_allclose(fitted.predict(X[:12]), RECORDED[f"{name} predictions"], rtol=1e-12)


def test_a_trace_and_its_pickle_open_whole(cli):
    meta, arrays = stored(TUNED)
    for trace in (pols.load(TUNED), pickle.loads((DATA / "trace-1.2.0.pickle").read_bytes())):
        assert trace.meta == meta
        for name, values in arrays.items():
            np.testing.assert_array_equal(arrays_of(trace)[name], values)
    assert r"$\alpha^\star$" in cli("table", TUNED, "--baseline", "list", "--latex").stdout
    cli("show", TUNED, "--csv")
    cli("plot", TUNED, "--x", "seconds", "--out", ".", "--format", "svg")


@pytest.mark.parametrize(("path", "tuned"), [(TUNED, "alpha"), (OWN, "params")], ids=["α", "own"])
def test_a_trace_repeats_with_the_same_choices_and_curves(path, tuned, cli):
    meta, arrays = stored(path)
    for folder in ("results", "data"):
        Path(folder).mkdir()
    np.savetxt("data/A.csv", np.arange(36).reshape(12, 3) ** 2 % 7 - 3, "%d", ",")
    for rule in meta["rules"]:
        write("own.py", rule["source"])
    cli("run", shutil.copy(path, "results/old.npz"), "--out", "again", "--no-plot")

    again = pols.load("again/old.npz")
    assert settings_of(again.meta, tuned) == settings_of(meta, tuned)
    for name in arrays.keys() - TIMES:
        np.testing.assert_allclose(arrays_of(again)[name], arrays[name], 1e-7, ROUNDING_FLOOR)
