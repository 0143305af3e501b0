import io

import numpy as np
import pandas as pd
import pytest

import pols
from support.common import write
from support.saved_tables import pasted, text
from support.survey import CLEAN, FRAME, fit


def with_levels(levels):
    """Each level three times, with a target that is its position in the list."""
    rows = (f"{level},{i + noise}" for i, level in enumerate(levels) for noise in (-1, 0, 1))
    return text("k,overall", rows)


def test_levels_that_are_nearly_alike_are_asked_about(read):
    levels = ["AaBb", "AAbb", "2", "2.0", " South", "South"]
    content = with_levels(levels).replace("AaBb", "AaBb\0", 1)
    assert read(content, "overall", categorical=["k"])[1][:-1] == ["k=AAbb", "k=AaBb", "k=South"]

    content = with_levels(["East", "North", "north."])
    with pytest.raises(pols.InputError, match=r"(?s)'North' and 'north\.'.*--as-is"):
        read(content, "overall", categorical=["k"])
    assert read(content, "overall", categorical=["k"], as_is=True)[1][:-1] == [
        "k=North",
        "k=north.",
    ]


@pytest.mark.parametrize("levels", [["AS", "EU", "NA"], ["Ca", "Mg", "Na"], ["het", "wt", "null"]])
def test_a_word_for_missing_that_is_like_the_levels_is_asked_about(levels, cli):
    said = fit(cli, with_levels(levels), "--categorical", "k", "--as-is", status=2)
    as_level, as_hole = pasted(cli, said)
    assert as_level["coefficients"] == pytest.approx({f"k={levels[i]}": i for i in (1, 2)})
    assert as_hole["observed"][f"k={levels[1]}"] == 2 / 3


@pytest.mark.parametrize("word", ["None", "none", "NONE"])
@pytest.mark.parametrize("option", ["--categorical", "--columns"])
@pytest.mark.parametrize("form", ["csv", "quoted", "parquet"])
def test_none_is_a_level(form, option, word, cli):
    content = with_levels(["High", "Low", word])
    frame = pd.read_csv(io.StringIO(content), na_filter=False)
    forms = {"csv": content, "quoted": frame.to_csv(quoting=1), "parquet": frame.to_parquet()}
    report = fit(cli, forms[form], option, "k")
    assert report["coefficients"] == pytest.approx({"k=Low": 1, f"k={word}": 2})
    assert fit(cli, forms[form], option, "k", "--na", word)["observed"]["k=Low"] == 2 / 3


@pytest.mark.parametrize("word", ["NA", "Na", "N/A", "null", "?", "Nat"])
def test_other_words_for_missing_can_be_made_levels(word, cli):
    content = with_levels(["#1", "#2", word, ""])
    report = fit(cli, content, "--categorical", "k")
    assert report["observed"]["k=#2"] == 1 / 2

    options = ["--categorical", "k", "--not-na", word]
    report = fit(cli, with_levels(["#1", "#2", word]), *options)
    assert report["coefficients"] == pytest.approx({"k=#2": 1, f"k={word}": 2})
    new = write("new.csv", text("k,other", f"{word},1"))
    predicted = cli("fit", "table", "--target", "overall", *options, "--predict", new).stdout
    assert float(predicted.split()[1]) == pytest.approx(2)


def test_a_level_called_na_leaves_the_holes_among_numbers(cli):
    frame = FRAME.assign(region=FRAME["region"].replace("north", "NA"))
    options = ["--categorical", "region", "--not-na", "NA"]
    report = fit(cli, frame.to_csv(index=False, na_rep="NA"), *options)
    assert report == fit(cli, frame.to_csv(index=False), *options)
    assert report["observed"]["region=NA"] == 1
    assert "choose one" in fit(cli, CLEAN, *options, "--na", "NA", status=2)


def test_a_stated_code_among_numbered_levels_is_a_hole(cli):
    report = fit(cli, with_levels([1, 2, "-99.0"]), "--categorical", "k", "--na-in", "k=-99")
    assert report["observed"] == {"k=2": 2 / 3, "overall": 1}


@pytest.mark.parametrize(
    "options",
    [
        ["--categorical", "region", "--exclude", "Größe"],
        ["--columns", ",".join(FRAME.columns[:-2])],
    ],
)
def test_categories_are_indicators_with_shared_holes(options, cli):
    frame = FRAME.assign(region=FRAME["region"].mask(FRAME.index % 9 == 0))
    levels = sorted(frame["region"].dropna().unique())
    indicators = pd.get_dummies(frame["region"], "region", "=", drop_first=True, dtype=float)
    design = indicators.mask(frame["region"].isna(), axis=0).join(frame[FRAME.columns[1:-2]])
    expected = pols.solve(design, frame["overall"], intercept=True)
    report = fit(cli, frame.to_csv(index=False), *options)
    assert report["coefficients"] == pytest.approx(dict(zip(design, expected.x, strict=True)))
    assert list(report["standard_errors"]["coefficients"]) == list(design)
    assert f"reference level {levels[0]!r}" in report["warnings"][0]

    write("new.csv", frame[frame.columns[::-1]].drop(columns="overall").to_csv(index=False))
    lines = cli(
        "fit", "table", "--target", "overall", *options, "--predict", "new.csv"
    ).stdout.split()
    assert lines[0] == "overall"
    np.testing.assert_allclose(np.array(lines[1:], float), expected.predict(design))
    write("new.csv", frame.assign(region="moon").to_csv(index=False))
    refusal = cli("fit", "table", "--target", "overall", *options, "--predict", "new.csv", status=2)
    assert "row 2, column 'region': the fit has no level 'moon'" in refusal.stderr


def test_too_many_levels_and_the_notice_of_a_text_column(cli):
    assert "too many for categories" in fit(cli, CLEAN, "--categorical", "Größe", status=2)
    many = "k,overall\n" + "".join(f"k{i % 101},{i}\n" for i in range(999))
    assert "over 100 different values" in fit(cli, many, "--columns", "k", status=2)
    assert "--categorical" in fit(cli, CLEAN)["warnings"][0]


def test_the_reference_is_the_least_level_that_has_a_target(read):
    rows = ["1,5,", *(f"{level},{i},{i % 7}" for i, level in enumerate([10, 9, 2] * 3))]
    _, names, notices = read(text("k,a,y", rows), categorical=["k"])
    assert names == ["k=9", "k=10", "a", "y"]
    assert "reference level '2'" in notices
