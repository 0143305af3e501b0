"""Blanks that mean "does not apply": the warning, and `--fill`."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pols
from pols.fit import skip_patterns
from support.common import write
from support.fits import table, with_ones


@pytest.fixture
def survey(cli):
    rng = np.random.default_rng(0)
    smokes = rng.random(200) < 0.4
    cigs = np.where(smokes, rng.integers(1, 30, 200), np.nan)
    frame = pd.DataFrame({"age": rng.integers(18, 80, 200), "cigs": cigs})
    frame["smoker"] = np.where(smokes, "yes", "no")
    return frame.assign(y=0.5 * frame.age + 0.8 * frame.cigs.fillna(0) + rng.normal(size=200))


def fit(cli, frame, *flags, file="t.csv"):
    getattr(frame, {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}[file[2:]])(
        file, index=False
    )
    return json.loads(cli("fit", file, "--target", "y", "--json", *flags).stdout)


def skips(report):
    return [warning.split(";")[0] for warning in report["warnings"] if "always blank" in warning]


@pytest.mark.parametrize("file", ["t.csv", "t.xlsx", "t.parquet"])
@pytest.mark.parametrize(
    "flags", ["", "--exclude smoker", "--columns age,cigs", "--categorical smoker"]
)
def test_the_other_column_may_be_used_or_left_out(flags, file, survey, cli):
    rows = survey.cigs.isna().sum()
    assert skips(fit(cli, survey, *flags.split(), file=file)) == [
        f"column 'cigs' is always blank where 'smoker' is 'no' ({rows} rows)"
    ]


@pytest.mark.parametrize(
    ("if_blank", "if_not", "words"),
    [
        ([0], np.arange(1, 200) / 7, "is 0"),
        ([12, 13, 17], np.arange(18, 90), "is from 12 to 17"),
        ([95, 99.5], np.arange(18, 90), "is one of 95, 99.5"),
        ([2], [1, 3], "is 2"),
        (["None"], ["pipe", "cigar"], "is 'None'"),
        (["never", "no more"], ["daily"], "is one of 'ne"),
    ],
)
def test_levels_and_thresholds_foretell_holes(if_blank, if_not, words, survey, cli):
    values = np.where(survey.cigs.isna(), np.resize(if_blank, 200), np.resize(if_not, 200))
    (warning,) = skips(fit(cli, survey.assign(smoker=values).sort_values("smoker")))
    assert f"'smoker' {words}" in warning


def test_some_true_holes_do_not_hide_the_pattern_and_one_exception_ends_it(survey, cli):
    survey.loc[:9, "cigs"] = np.nan
    survey.loc[10:14, "smoker"] = None
    assert skips(fit(cli, survey))
    survey.loc[survey.index[survey.smoker == "no"][-1], "cigs"] = 3
    assert not skips(fit(cli, survey))


def test_a_long_table_is_searched_in_its_first_rows(survey, cli, monkeypatch):
    monkeypatch.setattr(skip_patterns, "_MOST_CELLS", 400)
    (warning,) = skips(fit(cli, survey))
    assert warning.endswith(f"({survey.cigs[:100].isna().sum()} of the first 100 rows)")


def test_arrays_get_the_warning_too(survey):
    A = survey[["age", "cigs"]].assign(smoker=survey.smoker == "yes")
    warning = pols.solve(A, survey.y, intercept=True).warnings[0]
    assert warning.startswith("column 'cigs' is always blank where 'smoker' is 0")


def test_random_holes_and_holes_that_come_together_get_no_warning():
    for seed in range(100):
        A, b, *_ = table(12 + seed, missing=0.1, seed=seed)
        A[:, 0] = A[:, 0].round()
        A[np.isnan(A[:, 1]), 2] = np.nan
        assert "always blank" not in " ".join(pols.solve(A, b, method="debiased").warnings)


def test_a_filled_column_is_fitted_and_predicted_as_if_it_were_written(survey, cli):
    report = fit(cli, survey, "--fill", "cigs=0,5")
    theirs = sm.OLS(survey.y, with_ones(survey[["age", "cigs"]].fillna(0.5))).fit()
    np.testing.assert_allclose([*report["coefficients"].values()], theirs.params[:2])
    assert not skips(report)
    new = write("new.csv", "age,cigs\n40,\n40,NA\n")
    said = cli("fit", "t.csv", "--target", "y", "--fill", "cigs=0.5", "--predict", new).stdout
    np.testing.assert_allclose(np.array(said.split()[1:], float), theirs.params @ [40, 0.5, 1])


def test_a_category_is_filled_with_a_level(survey, cli):
    survey["brand"] = np.where(survey.cigs.isna(), None, np.resize(["a", "b"], 200))
    flags = ("--columns", "age,brand")
    assert "--fill brand=none" in " ".join(fit(cli, survey, *flags)["warnings"])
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
    assert words in cli("fit", "t.csv", "--target", "y", *flags.split(), status=2).stderr
