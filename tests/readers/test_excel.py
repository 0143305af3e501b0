import io

import numpy as np
import openpyxl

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
