"""Excel workbooks. openpyxl reads the values, and `_Markup` what its fast reader passes over."""

import math
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

import numpy as np
import pyarrow as pa

from pols.errors import InputError, missing_extra
from pols.readers.header import TOP_ROWS, find_header_row, grid_of, read_header
from pols.readers.request import Request
from pols.readers.rows import piece_height
from pols.readers.sheet import Batch, Sheet, SkippedRows


def open_excel(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    """The first visible worksheet that has the target."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(missing_extra("an .xlsx file", "excel")) from None

    cleanup.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    book = load_workbook(cleanup.enter_context(path.open("rb")), read_only=True, data_only=True)
    found, heights = [], {}
    for worksheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        heights[worksheet.title] = worksheet.max_row
        worksheet.reset_dimensions()  # some writers state a wrong size
        top = grid_of(list(islice(worksheet.iter_rows(values_only=True), TOP_ROWS)))
        if (candidate := find_header_row(top, request)).filled:
            found.append((candidate, worksheet))
    if not found:
        raise InputError("the workbook is empty")
    suitable = [pair for pair in found if pair[0].has_landmark or not request.landmark]
    worksheet = (suitable or [max(found, key=lambda pair: pair[0])])[0][1]

    markup = _Markup(path, worksheet._worksheet_path)
    top = grid_of(list(islice(markup.rows(worksheet), TOP_ROWS)))
    width = max(j + 1 for row in top for j, cell in enumerate(row) if cell)
    header = read_header([[*row, *[""] * width][:width] for row in top], request)
    done = 0

    def batches(columns: list[int], skipped: SkippedRows) -> Generator[Batch, None, None]:
        nonlocal done
        markup.require_calculated(columns)
        rows, done = islice(markup.rows(worksheet), header.rows, None), header.rows
        while lot := list(islice(rows, piece_height(width))):
            texts = ([_as_text(row[j]) if j < len(row) else None for row in lot] for j in columns)
            numbers, done = done + 1 + np.arange(len(lot)), done + len(lot)
            yield Batch([pa.array(column, pa.string()) for column in texts], numbers)

    notices = [f"read the sheet {worksheet.title!r}, the first of several that would do"]
    notices = notices[: len(suitable) > 1] + header.notices
    if markup.merged:
        notices.append("the value of a merged cell was taken for its whole range")
    return Sheet(
        header.names or [str(j + 1) for j in range(width)],
        batches,
        lambda: min(1.0, done / (heights[worksheet.title] or 2**20)),
        notices=notices,
        other_names=header.other_names,
        has_header=bool(header.names),
    )


class _Markup:
    """A worksheet's merged cells, and its formulas that were never calculated."""

    def __init__(self, path: Path, member: str) -> None:
        from openpyxl.utils.cell import range_boundaries

        # For each first row, the ranges' first column, last column and last row.
        self.merged: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._uncalculated: dict[int, str] = {}  # a cell in each column that has any
        zeros, calculated = dict[int, str](), set[int]()
        with zipfile.ZipFile(path) as archive:
            for tag, element in _elements(archive, member):
                if tag == "mergeCell":
                    left, top, right, bottom = range_boundaries(element.get("ref"))
                    self.merged[top].append((left - 1, right - 1, bottom))
                elif tag == "c" and element.find("{*}f") is not None and (cell := element.get("r")):
                    column, value = range_boundaries(cell)[0] - 1, element.findtext("{*}v")
                    if not value and element.get("t") != "str":
                        self._uncalculated.setdefault(column, cell)
                    elif value == "0":
                        zeros.setdefault(column, cell)
                    else:
                        calculated.add(column)
            # Some writers store 0 for every formula, and ask Excel to calculate on opening.
            books = (
                archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")
            )
            if any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books):
                self._uncalculated |= {j: zeros[j] for j in zeros.keys() - calculated}

    def require_calculated(self, columns: list[int]) -> None:
        for cell in filter(None, map(self._uncalculated.get, columns)):
            raise InputError(
                f"cell {cell} holds a formula that was never calculated; open the workbook in "
                "Excel or LibreOffice, let it recalculate, and save it"
            )

    def rows(self, worksheet: Any) -> Iterator[list[Any]]:
        """The values. Merged text runs down but not across, where it is a title or a note."""
        active: list[tuple[int, int, int, Any]] = []
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            row, active = list(values), [span for span in active if span[2] >= number]
            for left, right, bottom in self.merged.get(number, ()):
                value = row[left] if left < len(row) else None
                active.append(
                    (left, right if isinstance(value, int | float) else left, bottom, value)
                )
            for left, right, _, value in active:
                row += [None] * (right + 1 - len(row))
                row[left : right + 1] = [value] * (right + 1 - left)
            yield row


def _elements(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[str, Any]]:
    """Each element of the worksheet, unless a quick look finds no formula and no merged cell."""
    with archive.open(member) as file:
        chunk = b""
        while not re.search(rb"[<:](f[ >/]|mergeCell )", chunk):
            if not (more := file.read(2**20)):
                return
            chunk = chunk[-16:] + more
    with archive.open(member) as file:
        for _, element in iterparse(file):
            yield (tag := element.tag.rpartition("}")[2]), element
            if tag == "row":
                element.clear()


def _as_text(cell: object) -> str | None:
    """A column can mix numbers and text. Numbers are written exactly, and with no decimal mark."""
    if isinstance(cell, float) and math.isfinite(cell):
        mantissa, _, exponent = f"{cell:.16e}".partition("e")
        return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"
    return None if cell is None else str(cell)
