"""CSV, TSV and the like: the delimiter and the header are found from the first lines."""

import csv
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import chain, dropwhile, islice
from operator import not_
from pathlib import Path
from typing import NamedTuple

from pols.errors import InputError
from pols.readers.header import (
    COMMENT,
    TOP_ROWS,
    Grid,
    find_header_row,
    grid_of,
    read_header,
    usual_width,
)
from pols.readers.records import TextRecords, csv_reader, require_closed_quotes
from pols.readers.request import Request
from pols.readers.sheet import CellChunks, Sheet, SkippedRows, numbered_names, require_few_columns
from pols.readers.text import TextFile, split_lines

# The top of the file, which is parsed once for each possible delimiter.
_TOP_LINES = 10 * TOP_ROWS  # since a row may have several lines
_TOP_CHARACTERS = 2**19
_FEWEST_LINES = 8  # however long they are: a title, a header and some rows
_TOP_BLOCK = 2**16  # characters read at a time

_BLOCK = 2**20  # characters parsed at a time
_BLOCK_A_COLUMN = 1000  # and at least these for each column, whose set-up takes Python's time

_DELIMITERS = ",\t;| "  # of two that make equally good tables, the earlier wins
_ALWAYS_POSSIBLE = ",;"  # so that a file of one column has a delimiter too
_FOR_A_MATRIX = ";\t,| "  # in the order of preference: a comma may also be a decimal mark
# A matrix is judged by a corner of its first lines, below any title.
_JUDGED_ROWS = 20
_JUDGED_COLUMNS = 50
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


def open_delimited(path: Path, request: Request) -> Sheet:
    file = TextFile(path, request.encoding)
    lines = _top_lines(file)
    grids = {delimiter: _grid(lines, delimiter) for delimiter in _possible_delimiters(lines)}
    delimiter = _choose_delimiter(grids, request)
    grid = grids[delimiter]
    if not any(map(any, grid)):
        raise InputError("the file is empty")
    require_few_columns(max(map(len, grid)))

    header = read_header(grid, request)
    body = grid[header.rows :]
    if body and (not request.known_name or find_header_row(grid, request).has_known_name):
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

    def chunks(columns: list[int], skipped: SkippedRows) -> CellChunks:
        records = TextRecords(delimiter, len(names), filled_width, columns, skipped, request)
        with closing(file.blocks(max(_BLOCK, _BLOCK_A_COLUMN * len(names)))) as blocks:
            yield from records.chunks(blocks, skip=header.rows)

    return Sheet(
        names=names,
        chunks=chunks,
        progress=lambda: file.progress,
        delimiter=delimiter,
        notices=header.notices,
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


class _TableMerit(NamedTuple):
    """How well a delimiter makes a table with a header. Earlier fields weigh more."""

    has_header: bool
    has_columns: bool
    is_no_space: bool  # prose splits at spaces too
    header_cells: int


class _MatrixMerit(NamedTuple):
    """How well a delimiter makes a matrix of numbers. Earlier fields weigh more."""

    share_of_numbers: float  # in tenths, so that a stray word does not decide
    has_columns: bool = False
    rows_of_numbers: int = 0  # so that rows with spaces are not taken for titles of those with tabs
    preference: int = 0


def _possible_delimiters(lines: list[str]) -> list[str]:
    return [
        delimiter
        for delimiter in _DELIMITERS
        if delimiter in _ALWAYS_POSSIBLE or any(delimiter in line for line in lines)
    ]


def _choose_delimiter(grids: dict[str, Grid], request: Request) -> str:
    """Choose the delimiter that makes the best table. `grids` has the first rows under each."""
    merit = _as_a_table if request.known_name else _as_a_matrix
    return max(grids, key=lambda delimiter: merit(grids[delimiter], delimiter, request))


def _as_a_table(grid: Grid, delimiter: str, request: Request) -> _TableMerit:
    header = find_header_row(grid, request)
    width = usual_width(grid[header.row + 1 :])
    if delimiter != " ":
        return _TableMerit(header.has_known_name, width > 1, True, header.filled)
    matches_header = width > 1 and abs(width - header.filled) <= 1
    return _TableMerit(
        header.has_known_name and matches_header, matches_header, False, header.filled
    )


def _as_a_matrix(grid: Grid, delimiter: str, request: Request) -> _MatrixMerit:
    rows = [row for row in grid if any(row) and not COMMENT.match(row[0])]
    corner = [[cell for cell in row[:_JUDGED_COLUMNS] if cell] for row in rows]
    rows_of_numbers = sum(all(map(_PLAIN_NUMBER.fullmatch, row)) for row in corner)
    cells = [cell for row in corner[-_JUDGED_ROWS:] for cell in row]
    numbers = [cell for cell in cells if _PLAIN_NUMBER.fullmatch(cell)]
    share = round(len(numbers) / max(len(cells), 1), 1)
    unindented = [list(dropwhile(not_, row)) for row in rows[-_JUDGED_ROWS:]]
    if usual_width(unindented) <= 1:
        return _MatrixMerit(share, preference=1 if delimiter == "," else 0)
    splits_numbers = delimiter == "," == request.decimal and not any("," in c for c in cells)
    if splits_numbers:  # the commas are said to be decimal marks
        return _MatrixMerit(share_of_numbers=-1)
    preference = -_FOR_A_MATRIX.index(delimiter)
    return _MatrixMerit(
        share, has_columns=True, rows_of_numbers=rows_of_numbers, preference=preference
    )
