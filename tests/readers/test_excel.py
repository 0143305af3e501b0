import json
import re

import numpy as np
import openpyxl
import pytest

import pols
from pols.host import machine
from support.common import write
from support.saved_tables import pasted, workbook


def test_a_merged_cell_holds_for_its_range(read):
    rows = [["a", "b", "y"], [1, 2, 3], [None, 4, 5], [6, None, 7], [None, 8, 9]]
    values = read(workbook(rows, ["A2:A3", "A4:B4"]))[0]
    np.testing.assert_array_equal(values, [[1, 2, 3], [1, 4, 5], [6, 6, 7], [np.nan, 8, 9]])


def with_sheets(path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first: y", "is the target"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def slope(k):
    return [["a", "y"], *([a, k * a] for a in range(1, 6))]


def test_the_one_visible_sheet_that_would_do_is_read(read, tmp_path):
    sheets = {"old": slope(1), "key": [["a", "y"], ["age", "pay"]], "new": slope(2)}
    values, _, notices = read(with_sheets(tmp_path / "t.xlsx", ["old"], **sheets))
    assert (values.tolist(), notices) == (slope(2)[1:], "")


def test_of_two_sheets_one_must_be_named(cli):
    with_sheets("t.xlsx", first_try=slope(1), second=slope(2))
    said = cli("fit", "t.xlsx", "--target", "y", "--json", status=2).stderr
    assert "'first try', 'second'" in said
    assert [report["coefficients"]["a"] for report in pasted(cli, said)] == pytest.approx([1, 2])
    named = ("fit", "t.xlsx:second", "--target", "y", "--predict", "t.xlsx:first try")
    assert np.array(cli(*named).stdout.split()[1:], float) == pytest.approx([2, 4, 6, 8, 10])
    assert "did you mean 'second'" in cli("fit", "t.xlsx:secnd", "--target", "y", status=2).stderr


def test_sheets_whose_names_differ_by_a_space_are_both_seen(read, tmp_path):
    with pytest.raises(pols.InputError, match="'data', 'data '"):
        read(with_sheets(tmp_path / "t.xlsx", data=slope(1), data_=slope(2)))


def test_a_config_names_the_sheets_of_its_arrays(cli):
    with_sheets("t.xlsx", A=[[1, 2], [3, 5], [4, 4]], b=[[8], [21], [20]], c=[[1], [3], [4]])
    config = {"p": 1, "q": 1, "ell": 1, "alpha": 0.01, "iterations": 5, "trials": 1}
    with pytest.raises(pols.InputError, match="`FILE:A`"):
        pols.run(config | {"data": {"A": "t.xlsx"}})
    write("c.yaml", json.dumps(config | {"data": {"A": "t.xlsx:A"}}))
    for sheet, b in {"b": [8, 21, 20], "c": [1, 3, 4]}.items():  # the cache must tell them apart
        cli("run", "c.yaml", "--no-plot", "--set", f"data.b=t.xlsx:{sheet}")
        same = pols.run(config | {"data": {"A": np.array([[1, 2], [3, 5], [4, 4]]), "b": b}})
        np.testing.assert_array_equal(pols.load("results/c.npz").error, same.error)


@pytest.mark.parametrize(
    ("stored", "recalculates", "value"),
    [("><f>B2</f><v>0</v>", False, 0), (' t="str"><f>B2</f><v></v>', True, np.nan)],
    ids=["zero", "empty text"],
)
def test_a_formula_may_have_been_calculated_to_nothing(stored, recalculates, value, read):
    def edit(xml):
        xml = re.sub("><f>B2</f>(<v ?/>|<v></v>)", stored, xml)
        return xml if recalculates else xml.replace('fullCalcOnLoad="1"', "")

    values, _, _ = read(workbook([["a", "y"], ["=B2", 1], [3, 4]], edit=edit))
    np.testing.assert_array_equal(values, [[value, 1], [3, 4]])


def test_only_merged_cells_need_room_for_the_whole_workbook(read, monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: machine.MemoryLimit(1e5, "there are"))
    rows = [["a", "y"], [1, 2], [None, 4]]
    read(workbook(rows))
    with pytest.raises(pols.InputError, match="merged cells"):
        read(workbook(rows, ["A2:A3"]))
