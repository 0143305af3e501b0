"""Blanks that mean "does not apply": the stop, and `--fill`."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pols.readers import delimited
from support.common import write
from support.fits import with_ones
from support.saved_tables import pasted


@pytest.fixture
def survey(cli):
    rng = np.random.default_rng(0)
    smokes = rng.random(200) < 0.4
    cigs = np.where(smokes, rng.integers(1, 30, 200), np.nan)
    frame = pd.DataFrame({"age": rng.integers(18, 80, 200), "cigs": cigs})
    frame["smoker"] = np.where(smokes, "yes", "no")
    return frame.assign(y=0.5 * frame.age + 0.8 * frame.cigs.fillna(0) + rng.normal(size=200))


def fit(cli, frame, *flags, file="t.csv", status=0):
    getattr(frame, {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}[file[2:]])(
        file, index=False
    )
    result = cli("fit", file, "--target", "y", "--json", *flags, status=status)
    return result.stderr if status else json.loads(result.stdout)


@pytest.mark.parametrize("file", ["t.csv", "t.xlsx", "t.parquet"])
def test_blanks_that_a_text_column_explains_are_asked_about(file, survey, cli):
    said = fit(cli, survey, file=file, status=2)
    assert "'cigs' is always blank where 'smoker' is 'no'" in said
    filled, with_holes = pasted(cli, said)
    design = survey[["age", "cigs"]].fillna(0).assign(smokes=1.0 * (survey.smoker == "yes"))
    theirs = sm.OLS(survey.y, with_ones(design)).fit()
    np.testing.assert_allclose([*filled["coefficients"].values()], theirs.params[:3])
    assert with_holes["observed"]["cigs"] == survey.cigs.notna().mean()


@pytest.mark.parametrize(
    ("if_blank", "if_not", "status"),
    [
        (["None"], ["pipe", "cigar"], 2),
        (["never", "no more"], ["daily"], 2),
        (["NA"], ["pipe", "cigar"], 0),
        ([f"town {k}" for k in range(6)], [f"city {k}" for k in range(6)], 0),
    ],
)
def test_the_column_must_have_few_levels(if_blank, if_not, status, survey, cli):
    values = np.where(survey.cigs.isna(), np.resize(if_blank, 200), np.resize(if_not, 200))
    fit(cli, survey.assign(smoker=values), status=status)


def test_some_true_holes_do_not_hide_the_pattern_and_one_exception_ends_it(survey, cli):
    survey.loc[:9, "cigs"] = np.nan
    survey.loc[10:14, "smoker"] = None
    fit(cli, survey, status=2)
    survey.loc[survey.index[survey.smoker == "no"][-1], "cigs"] = 3
    fit(cli, survey)
    fit(cli, survey.assign(y=survey.y.mask((survey.smoker == "no") & (survey.cigs == 3))), status=2)


def test_a_long_sorted_table_is_searched_to_its_end(survey, cli, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 0)
    monkeypatch.setattr(delimited, "_BLOCK_A_COLUMN", 100)
    assert "always blank" in fit(cli, survey.sort_values("smoker"), status=2)


def test_rows_without_a_target_and_random_holes_show_no_pattern(survey, cli, read):
    fit(cli, survey.assign(y=survey.y.where(survey.smoker == "yes")))
    for seed in range(100):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"k": rng.choice([*"uvwxyz"], 12), "y": rng.normal(size=12)})
        frame["a"] = np.where(rng.random(12) < 0.2, np.nan, rng.normal(size=12))
        assert read(frame.to_csv(index=False))[1] == ["a", "y"]


def test_a_filled_column_is_fitted_and_predicted_as_if_it_were_written(survey, cli):
    report = fit(cli, survey, "--fill", "cigs=0,5")
    theirs = sm.OLS(survey.y, with_ones(survey[["age", "cigs"]].fillna(0.5))).fit()
    np.testing.assert_allclose([*report["coefficients"].values()], theirs.params[:2])
    new = write("new.csv", "age,cigs\n40,\n40,NA\n")
    said = cli("fit", "t.csv", "--target", "y", "--fill", "cigs=0.5", "--predict", new).stdout
    np.testing.assert_allclose(np.array(said.split()[1:], float), theirs.params @ [40, 0.5, 1])


def test_a_category_is_filled_with_a_level(survey, cli):
    survey["brand"] = np.where(survey.cigs.isna(), None, np.resize(["a", "b"], 200))
    assert "--fill brand=none" in fit(cli, survey, "--categorical", "brand", status=2)
    flags = ("--columns", "age,brand")
    filled = fit(cli, survey, *flags, "--fill", "brand=none")
    assert filled == fit(cli, survey.fillna({"brand": "none"}), *flags)


def test_filling_revives_no_blank_row_and_keeps_no_total(survey, cli):
    survey = survey[["smoker", "age", "cigs", "y"]]
    mean = pd.DataFrame([{}, {"smoker": "Mean", **survey.mean(numeric_only=True)}])
    assert fit(cli, pd.concat([survey, mean]), "--fill", "cigs=0")["rows"] == 200


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fill cigs", "write COLUMN=VALUE"),
        ("--fill cig=0", "did you mean 'cigs'"),
        ("--fill cigs=none", "'none' is not a number"),
        ("--fill smoker=no", "pass --categorical smoker"),
        ("--fill cigs=inf", "'inf' is not a number"),
        ("--fill cigs=0 --fill cigs=1", "exactly one value"),
        ("--fill cigs=0 --exclude cigs", "not among those chosen"),
    ],
)
def test_bad_fills(flags, words, survey, cli):
    survey.to_csv("t.csv", index=False)
    assert words in cli("fit", "t.csv", "--target", "y", "--as-is", *flags.split(), status=2).stderr
