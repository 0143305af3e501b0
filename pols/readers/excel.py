"""Excel workbooks. openpyxl reads the values, and `Markup` reads what it passes over."""

import math
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import Element, iterparse

import numpy as np
import pyarrow as pa

from pols.errors import InputError, PolsError, missing_extra
from pols.readers.header import TOP_ROWS, HeaderRow, find_header_row, grid_of, read_header
from pols.readers.request import Request
from pols.readers.rows import chunk_height
from pols.readers.sheet import CellChunk, CellChunks, Sheet, SkippedRows, numbered_names

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_ROWS = 2**20  # that Excel allows
_EXACT_DECIMALS = 16  # after the first digit, which tell any two float64 apart

_FORMULA_OR_MERGE = re.compile(rb"[<:](f[ >/]|mergeCell )")
_CHUNK = 2**20  # bytes searched at a time
_OVERLAP = 16  # bytes, so that a tag across two chunks is found


class _Found(NamedTuple):
    worksheet: "Worksheet"
    header: HeaderRow
    stated_height: int | None


def open_excel(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    """Open the first visible worksheet that has the target."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(missing_extra("an .xlsx file", "excel")) from None

    cleanup.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    book = load_workbook(cleanup.enter_context(path.open("rb")), read_only=True, data_only=True)
    filled = _filled_worksheets(book, request)
    if not filled:
        raise InputError("the workbook is empty")
    suitable = [found for found in filled if found.header.has_known_name or not request.known_name]
    chosen = suitable[0] if suitable else max(filled, key=lambda found: found.header)
    worksheet = chosen.worksheet

    markup = Markup(path, member_of(worksheet))
    top = grid_of(list(islice(markup.rows(worksheet), TOP_ROWS)))
    width = max(j + 1 for row in top for j, cell in enumerate(row) if cell)
    header = read_header([[*row[:width], *[""] * (width - len(row))] for row in top], request)
    done = 0

    def chunks(columns: list[int], skipped: SkippedRows) -> CellChunks:
        nonlocal done
        markup.require_calculated(columns)
        rows = islice(markup.rows(worksheet), header.rows, None)
        done = header.rows
        while chunk := list(islice(rows, chunk_height(width))):
            row_numbers = done + 1 + np.arange(len(chunk))
            done += len(chunk)
            yield CellChunk([_column_of(chunk, j) for j in columns], row_numbers)

    notices = []
    if len(suitable) > 1:
        notices.append(f"read the sheet {worksheet.title!r}, the first of several that would do")
    notices += header.notices
    if markup.merged:
        notices.append("the value of a merged cell was taken for its whole range")
    return Sheet(
        names=header.names or numbered_names(width),
        chunks=chunks,
        progress=lambda: min(1.0, done / (chosen.stated_height or _MOST_ROWS)),
        notices=notices,
        other_names=header.other_names,
        has_header=bool(header.names),
    )


def _filled_worksheets(book: "Workbook", request: Request) -> list[_Found]:
    """The worksheets that are not empty, with the visible ones first."""
    filled = []
    for worksheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        stated_height = worksheet.max_row
        worksheet.reset_dimensions()  # some writers state a wrong size
        top = grid_of(list(islice(worksheet.iter_rows(values_only=True), TOP_ROWS)))
        header = find_header_row(top, request)
        if header.filled:
            filled.append(_Found(worksheet, header, stated_height))
    return filled


def _column_of(rows: list[list[object]], j: int) -> pa.Array:
    return pa.array([_as_text(row[j]) if j < len(row) else None for row in rows], pa.string())


def _as_text(cell: object) -> str | None:
    """Write a cell as text, since a column can mix both. A number stays exact, with no mark."""
    if isinstance(cell, float) and math.isfinite(cell):
        mantissa, _, exponent = f"{cell:.{_EXACT_DECIMALS}e}".partition("e")
        return f"{mantissa.replace('.', '')}e{int(exponent) - _EXACT_DECIMALS}"
    return None if cell is None else str(cell)


class _Span(NamedTuple):
    """A merged range, from its first row on."""

    left: int
    right: int  # its last column
    bottom: int  # its last row
    value: object = None


class Markup:
    """A worksheet's merged cells, and its formulas that have no value."""

    def __init__(self, path: Path, member: str) -> None:
        """Read the worksheet's XML, which is this `member` of the workbook's archive."""
        from openpyxl.utils.cell import range_boundaries

        self.merged: dict[int, list[_Span]] = defaultdict(list)  # by their first row
        self._uncalculated: dict[int, str] = {}  # a cell in each column that has any
        zeros: dict[int, str] = {}  # the same for formulas whose value is 0
        calculated: set[int] = set()  # columns with a formula of any other value
        with zipfile.ZipFile(path) as archive:
            for tag, element in _elements(archive, member):
                if tag == "mergeCell":
                    left, top, right, bottom = range_boundaries(element.get("ref"))
                    self.merged[top].append(_Span(left - 1, right - 1, bottom))
                    continue
                is_formula = tag == "c" and element.find("{*}f") is not None
                if not (is_formula and (cell := element.get("r"))):
                    continue
                column_number, *_ = range_boundaries(cell)
                j = column_number - 1
                value = element.findtext("{*}v")
                if not value and element.get("t") != "str":
                    self._uncalculated.setdefault(j, cell)
                elif value == "0":
                    zeros.setdefault(j, cell)
                else:
                    calculated.add(j)
            if _is_calculated_on_opening(archive):  # its writer may have stored 0 for all
                self._uncalculated |= {j: zeros[j] for j in zeros.keys() - calculated}

    def require_calculated(self, columns: list[int]) -> None:
        for j in columns:
            if cell := self._uncalculated.get(j):
                raise InputError(
                    f"cell {cell} holds a formula that was never calculated; open the workbook in "
                    "Excel or LibreOffice, let it recalculate, and save it"
                )

    def rows(self, worksheet: "Worksheet") -> Iterator[list[object]]:
        """Yield the rows with merged cells filled in. Text, such as a title, fills only down."""
        active: list[_Span] = []
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            row = list(values)
            active = [span for span in active if span.bottom >= number]
            for span in self.merged.get(number, ()):
                value = row[span.left] if span.left < len(row) else None
                right = span.right if isinstance(value, int | float) else span.left
                active.append(span._replace(right=right, value=value))
            for span in active:
                end = span.right + 1
                row += [None] * (end - len(row))
                row[span.left : end] = [span.value] * (end - span.left)
            yield row


def _is_calculated_on_opening(archive: zipfile.ZipFile) -> bool:
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)


def _elements(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[str, Element]]:
    """Yield the worksheet's XML elements, or none if it has no formula and no merged cell."""
    with archive.open(member) as file:
        chunk = b""
        while not _FORMULA_OR_MERGE.search(chunk):
            more = file.read(_CHUNK)
            if not more:
                return
            chunk = chunk[-_OVERLAP:] + more
    with archive.open(member) as file:
        for _, element in iterparse(file):
            _, _, tag = element.tag.rpartition("}")  # without its namespace
            yield tag, element
            if tag == "row":
                element.clear()


def member_of(worksheet: object) -> str:
    """The name of a worksheet's XML in the archive, which openpyxl keeps private."""
    member = getattr(worksheet, "_worksheet_path", None)
    if not isinstance(member, str):
        raise PolsError(
            f"pols cannot check a workbook's formulas with openpyxl {version('openpyxl')}; "
            "install openpyxl 3.1, or save the sheet as CSV"
        )
    return member
