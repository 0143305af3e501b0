"""CSV, TSV and the like: the delimiter and the header are found from the first lines."""

import csv
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path

from pols.errors import InputError, clauses
from pols.readers.formats.lines import TextFile, split_lines
from pols.readers.formats.quotes import csv_reader, require_closed_quotes
from pols.readers.formats.records import TextRecords
from pols.readers.guessing.delimiter import choose_delimiter, possible_delimiters
from pols.readers.guessing.header import (
    TOP_ROWS,
    Grid,
    find_header_row,
    grid_of,
    read_header,
    usual_width,
)
from pols.readers.request import Request
from pols.readers.sheet import Lots, Sheet, SkippedRows, numbered_names, require_few_columns

# The top of the file, which is parsed once for each possible delimiter.
_TOP_LINES = 10 * TOP_ROWS  # since a row may have several lines
_TOP_CHARACTERS = 2**19
_FEWEST_LINES = 8  # however long they are: a title, a header and some rows
_TOP_BLOCK = 2**16  # characters read at a time

_BLOCK = 2**20  # characters parsed at a time
_BLOCK_A_COLUMN = 1000  # and at least these for each column, whose set-up takes Python's time


def open_delimited(path: Path, request: Request) -> Sheet:
    file = TextFile(path, request.encoding)
    lines = _top_lines(file)
    grids = {delimiter: _grid(lines, delimiter) for delimiter in possible_delimiters(lines)}
    delimiter = choose_delimiter(grids, request)
    grid = grids[delimiter]
    if not any(map(any, grid)):
        raise InputError("the file is empty")
    require_few_columns(max(map(len, grid)))

    header = read_header(grid, request)
    body = grid[header.rows :]
    if body and (not request.landmark or find_header_row(grid, request).has_landmark):
        require_closed_quotes(lines, delimiter, header.rows)
    else:  # a stray quote may be why no table was found, whatever the delimiter
        for suspect in sorted(grids.keys() - {" "}):
            require_closed_quotes(lines, suspect, TOP_ROWS)
    if request.target is not None and len(header.names) < 2:
        raise InputError("found only one column; separate columns by commas, semicolons or tabs")
    width = usual_width(body)
    if not width:
        raise InputError(
            "there are no rows under the header" if header.names else "holds no numbers"
        )

    full_rows = [row for row in body if len(row) == width]
    names = _fitted_names(header.names, full_rows)
    # Only a matrix without a header may end its rows in any number of delimiters.
    filled_width = None if header.names else max(map(_filled_width, full_rows))

    notices = header.notices
    if file.encoding == "cp1252" and request.encoding is None:
        guess = "the file is not UTF-8 and was read as Windows-1252"
        notices = [clauses(guess, request.advice.for_encoding), *notices]

    def lots(columns: list[int], skipped: SkippedRows) -> Lots:
        records = TextRecords(delimiter, len(names), filled_width, columns, skipped)
        with closing(file.blocks(max(_BLOCK, _BLOCK_A_COLUMN * len(names)))) as blocks:
            yield from records.lots(blocks, skip=header.rows)
        if records.notice and records.notice not in notices:  # the rows may be read twice
            notices.append(records.notice)

    return Sheet(
        names=names,
        lots=lots,
        progress=lambda: file.progress,
        delimiter=delimiter,
        notices=notices,
        other_names=header.other_names,
        has_header=bool(header.names),
    )


def _top_lines(file: TextFile) -> list[str]:
    lines: list[str] = []
    characters = 0
    with closing(file.blocks(_TOP_BLOCK)) as blocks:
        for line in islice(chain.from_iterable(map(split_lines, blocks)), _TOP_LINES):
            lines.append(line)
            characters += len(line)
            if characters > _TOP_CHARACTERS and len(lines) >= _FEWEST_LINES:
                break
    return lines


def _grid(lines: list[str], delimiter: str) -> Grid:
    rows = []
    with suppress(csv.Error):  # a cell too long: reading the rows will say so
        for row in islice(csv_reader(lines, delimiter), TOP_ROWS):
            rows.append(row)
    return grid_of(rows)


def _fitted_names(header: list[str], rows: Grid) -> list[str]:
    """A name, perhaps an empty one, for each cell of these rows, if the header allows it."""
    width = len(rows[0])
    if not header:
        return numbered_names(width)
    names = list(header)
    while len(names) > width and not names[-1]:
        names.pop()
    unnamed = width - len(names)
    if unnamed > 0 and not any(cell for row in rows for cell in row[len(names) :]):
        return names + [""] * unnamed  # the rows end in a delimiter
    if unnamed == 1 and [row[0] for row in rows] == numbered_names(len(rows)):
        return ["", *names]  # R leaves its row numbers out of the header
    return names


def _filled_width(row: Sequence[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)
