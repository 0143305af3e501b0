"""Excel workbooks, with their merged cells and their formulas that were never calculated."""

import math
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from pols.errors import InputError, missing_extra, suggest
from pols.host.machine import require_memory
from pols.readers.header import TOP_ROWS, HeaderRow, find_header_row, grid_of, read_header
from pols.readers.numbers import looks_like_a_number
from pols.readers.request import Request
from pols.readers.rows import chunk_height
from pols.readers.sheet import CellChunk, CellChunks, Sheet, SkippedRows, numbered_names, tidy

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_ROWS = 2**20  # that Excel allows
_EXACT_DECIMALS = 16  # after the first digit, which tell any two float64 apart

_BYTES_A_BYTE_OF_XML = 12  # that openpyxl needs for a workbook which it does not stream

# Looking for formulas or merged cells is slow, and needless if the XML does not mention any.
_FORMULA = rb"[<:]f[ >/]"
_MERGED_CELL = rb"[<:]mergeCell "
_CALCULATED_ON_OPENING = rb'fullCalcOnLoad="(1|true)"'  # its writer may have stored 0 for all


class _Found(NamedTuple):
    worksheet: "Worksheet"
    header: HeaderRow
    stated_height: int | None
    would_do: bool  # it has numbers, and the column that is asked for


def open_excel(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    """Open the worksheet that is named, or else the one that would do."""
    cleanup.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    file = cleanup.enter_context(path.open("rb"))
    book = _load(file, read_only=True, data_only=True)
    filled = _filled_worksheets(book, request)
    if not filled:
        raise InputError("the sheet is empty" if request.sheet else "the workbook is empty")
    suitable = [found for found in filled if found.would_do]
    visible = [found for found in suitable if found.worksheet.sheet_state == "visible"]
    suitable = visible or suitable
    chosen = suitable[0] if suitable else max(filled, key=lambda found: found.header)
    worksheet = chosen.worksheet

    merged = _merged_ranges(file, worksheet.title)
    uncalculated = _uncalculated_cells(file, worksheet)
    top = grid_of(list(islice(_rows(worksheet, merged), TOP_ROWS)))
    width = max(j + 1 for row in top for j, cell in enumerate(row) if cell)
    header = read_header([[*row[:width], *[""] * (width - len(row))] for row in top], request)
    done = 0

    def chunks(columns: list[int], skipped: SkippedRows) -> CellChunks:
        nonlocal done
        if cell := next(filter(None, map(uncalculated.get, columns)), None):
            raise InputError(
                f"cell {cell} holds a formula that was never calculated; open the workbook in "
                "Excel or LibreOffice, let it recalculate, and save it"
            )
        rows = islice(_rows(worksheet, merged), header.rows, None)
        done = header.rows
        while chunk := list(islice(rows, chunk_height(width))):
            row_numbers = done + 1 + np.arange(len(chunk))
            done += len(chunk)
            yield CellChunk([_column_of(chunk, j) for j in columns], row_numbers)

    notices = header.notices
    if merged:
        notices.append("the value of a merged cell was taken for its whole range")
    return Sheet(
        names=header.names or numbered_names(width),
        chunks=chunks,
        progress=lambda: min(1.0, done / (chosen.stated_height or _MOST_ROWS)),
        notices=notices,
        other_names=header.other_names,
        has_header=bool(header.names),
        rivals=[found.worksheet.title for found in suitable if len(suitable) > 1],
    )


def _load(file: BinaryIO, **options: bool) -> "Workbook":
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(missing_extra("an .xlsx file", "excel")) from None
    return load_workbook(file, keep_links=False, **options)


def _filled_worksheets(book: "Workbook", request: Request) -> list[_Found]:
    """The worksheets that are not empty: all of them, or those with the name that is asked for."""
    worksheets = book.worksheets
    if request.sheet is not None:
        title = tidy(request.sheet)
        worksheets = [worksheet for worksheet in worksheets if tidy(worksheet.title) == title]
        if not worksheets:
            raise InputError(f"no sheet {title!r}; {suggest(title, book.sheetnames)}")
    filled = []
    for worksheet in worksheets:
        stated_height = worksheet.max_row
        worksheet.reset_dimensions()  # some writers state a wrong size
        top = grid_of(list(islice(worksheet.iter_rows(values_only=True), TOP_ROWS)))
        header = find_header_row(top, request)
        has_numbers = any(map(looks_like_a_number, chain.from_iterable(top)))
        would_do = has_numbers and (header.has_known_name or not request.known_name)
        if header.filled:
            filled.append(_Found(worksheet, header, stated_height, would_do))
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


def _merged_ranges(file: BinaryIO, title: str) -> dict[int, list[_Span]]:
    """A worksheet's merged ranges by their first rows, which only a whole workbook knows."""
    if not _mentions(file, _MERGED_CELL):
        return {}
    xml_bytes = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
    remedy = "unmerge them, or save the sheet as CSV"
    require_memory(_BYTES_A_BYTE_OF_XML * xml_bytes, "a workbook with merged cells", remedy)
    merged = defaultdict(list)
    for cells in _load(file, data_only=True)[title].merged_cells:
        merged[cells.min_row].append(_Span(cells.min_col - 1, cells.max_col - 1, cells.max_row))
    return merged


def _rows(worksheet: "Worksheet", merged: dict[int, list[_Span]]) -> Iterator[list[object]]:
    """Yield the rows with merged cells filled in. Text, such as a title, fills only down."""
    active: list[_Span] = []
    for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        row = list(values)
        active = [span for span in active if span.bottom >= number]
        for span in merged.get(number, ()):
            value = row[span.left] if span.left < len(row) else None
            right = span.right if isinstance(value, int | float) else span.left
            active.append(span._replace(right=right, value=value))
        for span in active:
            end = span.right + 1
            row += [None] * (end - len(row))
            row[span.left : end] = [span.value] * (end - span.left)
        yield row


def _uncalculated_cells(file: BinaryIO, worksheet: "Worksheet") -> dict[int, str]:
    """For each column that has any, the name of a cell whose formula was never calculated."""
    if not _mentions(file, _FORMULA):
        return {}
    as_typed = _load(file, read_only=True)[worksheet.title]
    as_typed.reset_dimensions()
    empty: dict[int, str] = {}
    zeros: dict[int, str] = {}
    calculated = set()  # the columns with a formula of any other value
    cells = zip(chain.from_iterable(as_typed), chain.from_iterable(worksheet), strict=True)
    for cell in (stored for typed, stored in cells if typed.data_type == "f"):
        j = cell.column - 1
        if cell.value is None and cell.data_type != "str":  # which is a result of ""
            empty.setdefault(j, cell.coordinate)
        elif cell.value == 0:
            zeros.setdefault(j, cell.coordinate)
        else:
            calculated.add(j)
    only_zeros = {j: zeros[j] for j in zeros.keys() - calculated}
    if only_zeros and _mentions(file, _CALCULATED_ON_OPENING):
        return empty | only_zeros
    return empty


def _mentions(file: BinaryIO, pattern: bytes) -> bool:
    archive = zipfile.ZipFile(file)
    parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    return any(re.search(pattern, part) for part in parts)
