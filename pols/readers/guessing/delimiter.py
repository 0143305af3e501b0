"""Which character separates the cells: the one that makes the best table of the first lines."""

import re
from itertools import dropwhile
from operator import not_
from typing import NamedTuple

from pols.readers.guessing.header import COMMENT, Grid, find_header_row, usual_width
from pols.readers.request import Request

_DELIMITERS = ",\t;| "  # of two that make equally good tables, the earlier wins
_ALWAYS_POSSIBLE = ",;"  # so that a file of one column has a delimiter too
_FOR_A_MATRIX = ";\t,| "  # in the order of preference: a comma may also be a decimal mark
# A matrix is judged by a corner of its first lines, below any title.
_JUDGED_ROWS = 20
_JUDGED_COLUMNS = 50
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


class _TableMerit(NamedTuple):
    """Compared field by field."""

    has_header: bool
    has_columns: bool
    is_no_space: bool  # prose splits at spaces too
    header_cells: int


class _MatrixMerit(NamedTuple):
    """Compared field by field."""

    share_of_numbers: float  # in tenths, so that a stray word does not decide
    has_columns: bool = False
    rows_of_numbers: int = 0  # so that rows with spaces are not taken for titles of those with tabs
    preference: int = 0


def possible_delimiters(lines: list[str]) -> list[str]:
    return [
        delimiter
        for delimiter in _DELIMITERS
        if delimiter in _ALWAYS_POSSIBLE or any(delimiter in line for line in lines)
    ]


def choose_delimiter(grids: dict[str, Grid], request: Request) -> str:
    """`grids` holds the first rows as each possible delimiter splits them."""
    merit = _as_a_table if request.landmark else _as_a_matrix
    return max(grids, key=lambda delimiter: merit(grids[delimiter], delimiter, request))


def _as_a_table(grid: Grid, delimiter: str, request: Request) -> _TableMerit:
    header = find_header_row(grid, request)
    width = usual_width(grid[header.row + 1 :])
    if delimiter != " ":
        return _TableMerit(header.has_landmark, width > 1, True, header.filled)
    matches_header = width > 1 and abs(width - header.filled) <= 1
    return _TableMerit(header.has_landmark and matches_header, matches_header, False, header.filled)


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
