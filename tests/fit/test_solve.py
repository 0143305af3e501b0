"""The calls of `pols.solve`."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pols
from pols.sklearn import PolsRegressor
from support.fits import METHODS, table


@pytest.mark.parametrize("method", METHODS)
def test_inputs_are_untouched_and_masks_count_as_missing(method):
    A, b, full_A, full_b = table(300)
    for array in (A, b, full_A, full_b):
        array.flags.writeable = False
    masked = np.ma.array(full_A, mask=np.isnan(A)), np.ma.array(full_b, mask=np.isnan(b))
    solution = pols.solve(A, b, method=method)
    np.testing.assert_array_equal(pols.solve(*masked, method=method).x, solution.x)
    np.testing.assert_allclose(solution.p, 1 - np.isnan(A).mean(axis=0))
    assert (solution.q, solution.intercept) == (pytest.approx(1 - np.isnan(b).mean()), 0)


@pytest.mark.parametrize(
    ("A", "b", "more", "words"),
    [
        (np.eye(3), [1, 2], {}, "shapes"),
        (np.eye(3), [1, np.inf, 2], {}, "row 2 of the data, column 'b'"),
        (np.eye(3), [1, np.nan, np.nan], {}, "too few rows"),
        ([["a"], ["b"]], [1, 2], {}, "real numbers"),
        (np.eye(3), [1, 2, 3], {"method": "sdg"}, "did you mean 'sgd'"),
        (np.ones((3, 501)), [1, 2, 3], {"method": "em"}, "at most 500"),
        ([[1], [np.nan], [2]], [1, 2, 3], {"method": "ols"}, "complete predictors"),
        (pd.DataFrame([1, 2]), pd.Series([1, 2], index=[1, 0]), {}, "different indexes"),
    ],
)
def test_bad_calls(A, b, more, words):
    with pytest.raises(pols.InputError, match=words):
        pols.solve(A, b, **more)


@pytest.mark.parametrize("method", METHODS)
def test_blank_rows_change_nothing(method, cli):
    A, b, *_ = table(60, 6)
    rows = np.column_stack([A, b])
    padded = np.insert(rows, np.arange(60).repeat(2), np.nan, axis=0)
    options = {"method": method, "intercept": True, "bootstrap": 0 if method == "sgd" else 3}
    plain = pols.solve(A, b, **options)
    with_blanks = pols.solve(padded[:, :-1], padded[:, -1], **options)
    for field in ("x", "standard_errors", "intervals", "p", "q", "rows", "warnings"):
        np.testing.assert_equal(getattr(with_blanks, field), getattr(plain, field))

    np.savetxt("t.csv", padded, delimiter=",", header="a,b,c,d,e,f,y", comments="")
    report = json.loads(cli("fit", "t.csv", "--target", "y", "--method", method, "--json").stdout)
    np.testing.assert_allclose(list(report["coefficients"].values()), with_blanks.x)


def test_messages_count_blank_rows_and_survive_them():
    with pytest.raises(pols.InputError, match="row 3 of the data"):
        pols.solve([[np.nan], [1], [np.inf]], [np.nan, 1, 2])
    with pytest.raises(pols.InputError, match="too few rows"):
        pols.solve(np.full((3, 2), np.nan), np.full(3, np.nan))


@pytest.mark.parametrize("fit", [pols.solve, PolsRegressor().fit])
def test_categories_are_refused_with_a_remedy_that_works(fit):
    codes = np.arange(30) % 3
    A = pd.DataFrame({"g": pd.Categorical(np.where(np.arange(30) == 4, np.nan, codes))})
    b = np.array([0, 5, 1])[codes] + np.random.default_rng(0).normal(0, 0.01, 30)
    with pytest.raises(pols.InputError, match="'g' holds categories") as refusal:
        fit(A, b)
    remedy = re.search("replace it with (.*), or", str(refusal.value))[1]
    indicators = eval(remedy, {"pd": pd, "A": A})
    assert indicators.iloc[4].isna().all()
    np.testing.assert_allclose(pols.solve(indicators, b, intercept=True).x, [5, 1], atol=0.05)
