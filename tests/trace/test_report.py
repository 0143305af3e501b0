import csv
import io
import json

import numpy as np
import pytest

import pols
from support.common import SMALL
from support.figures import LABELS


def test_show(trace, saved, cli):
    text = cli("show", saved).stdout
    assert f"numpy {np.__version__}" in text
    assert "every trial has a limit point" in text
    results = json.loads(cli("show", saved, "--json").stdout)["results"]
    assert [r["error"] for r in results] == pytest.approx(trace.error[0, :, :, -1].mean(axis=1))


def test_csv_is_tidy_exact_and_inert(trace, saved, cli):
    rows = list(csv.DictReader(io.StringIO(cli("show", saved, "--csv").stdout)))
    assert [float(row["error"]) for row in rows] == trace.error.ravel().tolist()
    assert {row["curve"] for row in rows} == {*LABELS, "'=SUM(A1)"} - {"=SUM(A1)"}


def test_json_says_which_curves_diverged(cli):
    pols.run(SMALL | {"curves": {"alpha": [0.01, 3]}}).save("t.npz")
    calm, wild = json.loads(cli("show", "t.npz", "--json").stdout)["results"]
    assert (calm["diverged"], wild["diverged"], wild["error"]) == (False, True, None)
