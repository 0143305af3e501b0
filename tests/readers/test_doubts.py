"""One stop asks about everything, and its command lines settle it."""

import numpy as np
import pandas as pd
import pytest

import pols
from support.common import write
from support.saved_tables import NUMBERS, ROWS, pasted, text


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"who": [f"p{i}" for i in range(60)]})
    frame['it\'s, "age"'] = rng.integers(18, 80, 60)
    frame[["b", "c"]] = rng.integers(1, 6, (60, 2))
    return frame.assign(y=frame.iloc[:, 1:].sum(axis=1) + rng.normal(size=60).round(2))


def test_one_stop_lists_all_doubts_and_its_commands_run(clean, cli):
    age = clean.columns[1]
    messy = clean.astype(object).assign(**{'a "share", %': np.resize(["5%", "7", "6%"], 60)})
    messy.loc[:3, age] = -99
    messy.loc[4:8, ["b", "c"]] = 9
    messy.loc[9, "b"] = "refused"
    messy.loc[10, "who"] = "Total"
    write("my table.csv", messy.to_csv(index=False))
    said = cli("fit", "my table.csv", "--target", "y", "--json", status=2).stderr
    assert sum(line.startswith("- ") for line in said.splitlines()) == 5

    mended, as_it_stands = pasted(cli, said)
    holed = messy.drop(10)[[age, "b", "c"]].replace([-99, 9, "refused"], np.nan).astype(float)
    expected = pols.solve(holed, clean.y.drop(10), intercept=True)
    assert mended["coefficients"] == pytest.approx(dict(zip(holed, expected.x, strict=True)))
    assert as_it_stands["rows"] == 60
    assert as_it_stands["means"][age] == pytest.approx(messy[age].mean())


def test_a_long_list_is_cut_short_but_its_command_is_whole(cli):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 61))).astype(object)
    frame.iloc[0, 1:] = "refused"
    write("t.csv", frame.add_prefix("c").to_csv(index=False))
    said = cli("fit", "t.csv", "--target", "c0", "--method", "debiased", status=2).stderr
    assert (said.count("\n- "), said.splitlines()[-3].count("--na-in")) == (50, 60)


def test_a_cell_of_several_lines_that_look_like_rows(cli):
    write("t.csv", text("a,b,y,c", [row + ',"on days\n3,5,8,9"' for row in ROWS]))
    said = cli("fit", "t.csv", "--target", "y", "--json", status=2).stderr
    assert "row 2 opens a quotation mark" in said
    assert [report["rows"] for report in pasted(cli, said)] == [30]


def test_a_config_is_told_how_to_mend_the_file_or_to_take_it_as_it_is(cli):
    last_rows = ["q,-99,1,2", "Max,5,6,7", "Total,1,2,3"]
    write("t.csv", text("n,a,b,y", [f"p,{row}" for row in ROWS], last_rows))
    config = {"p": 1, "q": 1, "alpha": 1e-5, "iterations": 5, "trials": 1}
    data = {"A": "t.csv", "target": "y"}
    with pytest.raises(
        pols.InputError, match=r"(?s)row 33.*delete.*-99.*delete.*as_is: true"
    ) as stop:
        pols.run(config | {"data": data})
    assert "--" not in str(stop.value)

    numbers = np.vstack([NUMBERS, [-99, 1, 2], [5, 6, 7]])
    from_file = pols.run(config | {"data": data | {"as_is": True}})
    from_arrays = pols.run(config | {"data": {"A": numbers[:, :2], "b": numbers[:, 2]}})
    np.testing.assert_array_equal(from_file.error, from_arrays.error)


def test_two_flags_that_contradict_each_other_are_refused(cli):
    flags = ("--all-rows", "--drop-suspect-rows")
    assert "choose one" in cli("fit", "t.csv", "--target", "y", *flags, status=2).stderr
