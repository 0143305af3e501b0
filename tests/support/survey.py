"""The sample survey, and `pols fit` on a file of it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pols
from support.common import ROOT

FRAME = pd.read_csv(ROOT / "configs/survey.csv").head(80)
FRAME["Größe"] = np.random.default_rng(0).normal(0, 3000, 80).round(2)
CLEAN = FRAME.to_csv(index=False)
PREDICTORS = FRAME.drop(columns=["region", "overall"])


def csv(**options):
    return FRAME.to_csv(index=False, **options)


def fit(cli, content, *options, status=0):
    Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = cli("fit", "table", "--target", "overall", "--json", *options, status=status)
    return result.stderr if status else json.loads(result.stdout)


def assert_is_the_clean_result(report):
    expected = pols.solve(PREDICTORS, FRAME["overall"], intercept=True)
    assert report["coefficients"] == pytest.approx(dict(zip(PREDICTORS, expected.x, strict=True)))
    assert (report["intercept"], report["rows"]) == (pytest.approx(expected.intercept), 80)
    assert any("as text: column 'region'" in warning for warning in report["warnings"])
