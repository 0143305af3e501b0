import io
import re

import numpy as np
import openpyxl
import pytest

import pols
from pols.host import machine
from support.saved_tables import workbook


def test_a_merged_cell_holds_for_its_range(read):
    rows = [["a", "b", "y"], [1, 2, 3], [None, 4, 5], [6, None, 7], [None, 8, 9]]
    values = read(workbook(rows, ["A2:A3", "A4:B4"]))[0]
    np.testing.assert_array_equal(values, [[1, 2, 3], [1, 4, 5], [6, 6, 7], [np.nan, 8, 9]])


def test_a_visible_sheet_comes_before_a_hidden_one(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    hidden, visible = book.active, book.create_sheet("new")
    for sheet, value in ((hidden, 1), (visible, 2)):
        sheet.append(["a", "y"])
        sheet.append([value, 5])
    hidden.sheet_state = "hidden"
    book.active = visible
    book.save(file)
    values, _, notices = read(file.getvalue())
    assert values.tolist() == [[2, 5]]
    assert "read the sheet 'new'" in notices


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
