"""Parquet and Excel files."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import pyarrow as pa

from pols.errors import InputError, missing_extra
from pols.readers.rows import piece_height
from pols.readers.sheet import HEADER_ROWS, Sheet, find_header, tidy


def open_parquet(path: Path, cleanup: ExitStack) -> Sheet:
    from pyarrow.parquet import ParquetFile

    file = cleanup.enter_context(ParquetFile(path, buffer_size=2**16, pre_buffer=False))
    done = 0

    def batches(columns: list[int]) -> Iterator[list[pa.Array]]:
        nonlocal done
        for batch in file.iter_batches(piece_height(len(names)), use_threads=False):
            done += len(batch)
            yield [batch.column(j) for j in columns]

    names = [tidy(name) for name in file.schema_arrow.names]
    return Sheet(
        names, batches, lambda index: index + 1, lambda: done / (file.metadata.num_rows or 1)
    )


def open_excel(path: Path, target: str, cleanup: ExitStack) -> Sheet:
    """The first visible worksheet that has the target."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(missing_extra("an .xlsx file", "excel")) from None

    cleanup.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    book = load_workbook(cleanup.enter_context(path.open("rb")), read_only=True, data_only=True)
    headers, heights = [], {}
    for worksheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        heights[worksheet.title] = worksheet.max_row
        worksheet.reset_dimensions()  # some writers state a wrong size
        top = list(islice(worksheet.iter_rows(values_only=True), HEADER_ROWS))
        if (header := find_header(top, target)).filled:
            headers.append((header, worksheet, top[header.row]))
    if not headers:
        raise InputError("the workbook is empty")
    with_target = [found for found in headers if found[0].has_target]
    header, worksheet, cells = (with_target or [max(headers, key=lambda found: found[0])])[0]
    header_row = header.row + 1
    notices = [f"read the sheet {worksheet.title!r}, the first of several with this target"]
    done = 0

    def batches(columns: list[int]) -> Iterator[list[pa.Array]]:
        nonlocal done
        rows = worksheet.iter_rows(min_row=header_row + 1, max_col=len(cells), values_only=True)
        while lot := list(islice(rows, piece_height(len(cells)))):
            done += len(lot)
            yield [pa.array([_as_text(row[j]) for row in lot], pa.string()) for j in columns]

    return Sheet(
        [tidy(cell) for cell in cells],
        batches,
        lambda index: header_row + index + 1,
        lambda: min(1.0, done / (heights[worksheet.title] or 2**20)),
        notices=notices[: len(with_target) > 1],
    )


def _as_text(cell: object) -> str | None:
    """A column can mix numbers and text. Numbers are written exactly, and with no decimal mark."""
    if isinstance(cell, float) and math.isfinite(cell):
        mantissa, _, exponent = f"{cell:.16e}".partition("e")
        return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"
    return None if cell is None else str(cell)
