import re
from itertools import cycle

import numpy as np
import pandas as pd
import pytest

import pols
from support.saved_tables import ROWS, text
from support.survey import fit


@pytest.mark.parametrize("word", ["n/k", "inf", "-Infinity", "1e999", '"2,5"'])
def test_a_late_fault_names_row_and_column(word, cli):
    content = "Title\n\na,b,overall\n" + "1.5,2,3\n" * 200_000 + f"\n \n4,{word},5\n"
    assert f"row 200006, column 'b': {word.strip(chr(34))!r}" in fit(cli, content, status=2)


def test_a_column_that_starts_late_is_numeric(cli):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40_000, 3)), columns=["a", "late", "overall"])
    frame.loc[:39_000, "late"] = np.nan
    report = fit(cli, frame.to_csv(index=False), "--method", "debiased")
    assert list(report["coefficients"]) == ["a", "late"]


def offered(read, content, **options):
    """The flags of each command line in the refusal."""
    with pytest.raises(pols.InputError) as refusal:
        read(content, **options)
    return re.findall(r"pols fit table (.*)", str(refusal.value))


@pytest.mark.parametrize(
    ("word", "flags"),
    [
        ("n/k", ["--na-in a=n/k", "--exclude a"]),
        ("don't know", ["--na-in 'a=don'\"'\"'t know'", "--exclude a"]),
        ("male", ["--exclude a"]),
        ("7 p", ["--exclude a"]),
        ("ND", ["--exclude a"]),
        ("<0.5", ["--exclude a"]),
    ],
)
def test_advice_erases_no_data(word, flags, read):
    assert offered(read, text("a,b,y", ROWS, f"{word},1,2"), as_is=True) == flags


def with_cells(cells):
    return text("k,a,b,y", [f"{cell},{row}" for cell, row in zip(cycle(cells), ROWS)])


@pytest.mark.parametrize(
    ("cells", "flags"),
    [
        (["<1.2", "<1.2", "3.5"], "--exclude k"),
        ([*(f"<{k}" for k in range(20)), "3.5", "4.5"], "--exclude k"),
        ([f"{k} {'kg' if k % 3 else 'lb'}" for k in range(50, 80)], "--exclude k"),
        (["-", "-", "-", "4", "6"], "--na-in k=-"),
        (["1", "2", "3+", "3+", "3+"], "--categorical k"),
    ],
)
def test_a_column_of_mostly_words_may_be_meant_as_numbers(cells, flags, read):
    assert offered(read, with_cells(cells))[0] == flags
    assert read(with_cells(cells), as_is=True)[1] == ["a", "b", "y"]


@pytest.mark.parametrize(
    "cells",
    [["0", "1-5", "6+"], ["<18", "18-65", ">65"], [*"ABCDEFGHIJKLMNOPQRSTU", "300", "1984"]],
)
def test_text_with_a_few_numbers_is_text(cells, read):
    assert read(with_cells(cells))[1] == ["a", "b", "y"]


def test_text_columns_take_one_line(read):
    *_, notices = read(text("u,v,w,a,b,y", [f"p,q,r,{row}" for row in ROWS]))
    assert len(notices.splitlines()) == 1
    assert "'u', 'v', 'w'" in notices


@pytest.mark.parametrize(
    ("cells", "values", "stops"),
    [
        (["63", "57%"], [63, 0.57], True),
        (["$5", "¥700"], [5, 700], True),
        (["5 €", "7%"], [5, 0.07], True),
        (["0", "57 %"], [0, 0.57], False),
        (["5", "($7)"], [5, -7], False),
    ],
)
def test_mixed_units_are_asked_about(cells, values, stops, read):
    if stops:
        assert offered(read, with_cells(cells)) == ["--exclude k", "--as-is"]
    assert read(with_cells(cells), as_is=stops)[0][:2, 0].tolist() == values


def test_a_late_unit_is_found(read):
    assert offered(read, "a,y\n" + "1.5,2\n" * 400_000 + "3%,4\n") == ["--exclude a", "--as-is"]


@pytest.mark.parametrize(
    ("targets", "hint"),
    [(("No", "Yes", "No"), "write them as 1 and 0"), (("1", "2", "No"), "put a number")],
)
def test_a_target_of_words_is_told_what_pols_can_do(targets, hint, read):
    with pytest.raises(pols.InputError, match=hint):
        read("a,y\n" + "".join(f"{i},{y}\n" for i, y in enumerate(targets)))
