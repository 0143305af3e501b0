"""What the release at commit 57b4ecc stored. Only add to this file."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pols
from pols.trace.format import array_name, function_records
from support.common import ROOT, ROUNDING_FLOOR, write

# The files with 57b4ecc in their names were written by that release, and are never renewed.
DATA = ROOT / "tests/data"
RECORDED = json.loads((DATA / "results-57b4ecc.json").read_text())
# It has a problem, a mask, metrics and a helper of the user's, a rule with a state, and a rule
# that draws from np.random.
STUDY = DATA / "study-57b4ecc.npz"
X = pd.read_csv(ROOT / "configs/survey.csv").drop(columns=["region", "overall"])


def arrays_of(trace):
    metrics = {array_name(name): values for name, values in trace.metrics.items()}
    return vars(trace) | metrics


def stored():
    with np.load(STUDY) as file:
        arrays = dict(file)
    return json.loads(str(arrays.pop("meta"))), arrays


@pytest.mark.parametrize("name", ["solution", "regressor"])
def test_a_pickled_fit_opens_whole(name):
    fitted = pickle.loads((DATA / f"{name}-57b4ecc.pickle").read_bytes())
    solution = getattr(fitted, "solution_", fitted)
    for field in ("x", "intercept", "standard_errors", "r_squared", "p", "q", "means"):
        np.testing.assert_allclose(getattr(solution, field), RECORDED[field], rtol=1e-12)
    np.testing.assert_allclose(fitted.predict(X[:12]), RECORDED["predictions"], rtol=1e-12)
    if name == "solution":
        np.testing.assert_array_equal(solution.intervals, RECORDED["intervals"])


def test_a_trace_and_its_pickle_open_whole(cli):
    meta, arrays = stored()
    for trace in (pols.load(STUDY), pickle.loads((DATA / "trace-57b4ecc.pickle").read_bytes())):
        assert trace.meta == meta
        for name, values in arrays.items():
            np.testing.assert_array_equal(arrays_of(trace)[name], values)
    cli("show", STUDY, "--reach", "0.5", "--latex")
    cli("plot", STUDY, "--y", "largest", "--no-log-x", "--out", ".", "--format", "svg")


def test_a_study_of_own_functions_keeps_its_curves(cli):
    meta, arrays = stored()
    path = shutil.copy(STUDY, "old.npz")
    for _, record in function_records(pols.load(path)):
        for file, source in {record["file"]: record["source"], **record["reads"]}.items():
            write(Path(file).name, source)
    assert "saga runs in Python" not in cli("run", path, "--no-plot").stderr
    again = pols.load("results/old.npz")
    del arrays["seconds"]
    for name, values in arrays.items():
        kept = np.s_[:, :3]  # since 2.0.0, a rule gets other numbers from np.random
        np.testing.assert_allclose(arrays_of(again)[name][kept], values[kept], 1e-7, ROUNDING_FLOOR)
    assert again.meta.keys() >= meta.keys()
    assert again.meta["rules"][0].keys() >= meta["rules"][0].keys()
