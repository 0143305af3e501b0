"""The top of a table: its titles, its header of one or two rows, and rows of descriptions."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from pols.readers.numbers import is_missing, looks_like_a_number
from pols.readers.request import Request
from pols.readers.sheet import SkippedRows, folded, tidy

TOP_ROWS = 100  # how far down a header is looked for
COMMENT = re.compile(r"\s*(%|sep=|#(?!N/A|NV|[A-Z/0]+[!?]))")  # #N/A is a hole, not a comment
_MOST_DESCRIPTIONS = 4  # rows of text under a header; survey tools write two
_LONGEST_CELL = 1000  # characters that are kept of a name

Row = Sequence[str]
Grid = Sequence[Row]  # the first rows, with tidy cells


class HeaderRow(NamedTuple):
    """A candidate for the header. Candidates compare as tuples, and the greatest is the best."""

    has_known_name: bool
    filled: int  # cells
    row: int


class Header(NamedTuple):
    names: list[str]  # empty if there is no header
    rows: int  # that come before the data
    notices: list[str]
    other_names: dict[str, int]


def grid_of(rows: Sequence[Sequence[object]]) -> Grid:
    return [[tidy(cell)[:_LONGEST_CELL] for cell in row] for row in rows]


def find_header_row(grid: Grid, request: Request) -> HeaderRow:
    """Find the first nearly full row that has the request's known name, or else the fullest."""
    if not grid:
        return HeaderRow(has_known_name=False, filled=0, row=0)
    known_name = folded(request.known_name or "")
    fewest_names = 1 if request.wants_one_column else 2
    candidates = []
    for i, row in enumerate(grid):
        names = _filled_cells(row)
        is_caption = len(names) < fewest_names or (len(names) == 2 and names[0].endswith(":"))
        has_known_name = not is_caption and any(folded(name) == known_name for name in names)
        candidates.append(HeaderRow(has_known_name, len(names), i))

    if marked := [candidate for candidate in candidates if candidate.has_known_name]:
        # A header may have one blank more than a row of data: over the row numbers.
        enough = max(candidate.filled for candidate in marked) - 1
        return next(candidate for candidate in marked if candidate.filled >= enough)
    return max(candidates, key=lambda candidate: candidate.filled)


def read_header(grid: Grid, request: Request) -> Header:
    if request.known_name:
        found = find_header_row(grid, request).row
    else:
        found = _above_numbers(grid)
        if not _names_a_matrix(grid, found):
            notices = _skipped(grid, range(found + 1), "above the numbers")
            if numbering := _pandas_numbering(grid[found + 1 :]):
                return Header(["", *numbering], rows=found + 2, notices=notices, other_names={})
            return Header(names=[], rows=found + 1, notices=notices, other_names={})

    end = found + 1  # the first row of data
    while end < len(grid) and end <= found + _MOST_DESCRIPTIONS and _describes(grid, end, request):
        end += 1
    first = found
    last = found
    if end > found + 1 and _needs_both(grid[found], grid[found + 1]):
        last += 1
    elif found and _completes(grid[found - 1], grid[found]):
        first -= 1

    notices = _skipped(grid, range(first), "above the header")
    notices += _skipped(grid, range(last + 1, end), "as text under the header")
    if first == last:
        return Header(names=list(grid[first]), rows=end, notices=notices, other_names={})
    notices.append(f"rows {first + 1} and {last + 1} were joined into one header")
    names, other_names = _joined(grid[first], grid[last])
    return Header(names=names, rows=end, notices=notices, other_names=other_names)


def usual_width(grid: Grid) -> int:
    rows = [row for row in grid if any(row)]
    # If all rows look like comments, they are rows with labels such as #12.
    rows = [row for row in rows if not COMMENT.match(row[0])] or rows
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: widths[width], default=0)


def _filled_cells(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _pandas_numbering(grid: Grid) -> list[str]:
    """The first row if it is 0, 1, 2, …, with nothing above an index that each row has."""
    if len(grid) < 2:
        return []
    top, *below = grid
    numbering = list(map(str, range(len(_filled_cells(top)))))
    has_empty_corner = list(top[: len(numbering) + 1]) == ["", *numbering]
    has_no_corner = list(top) == numbering and usual_width([*map(_filled_cells, below)]) > len(top)
    has_index = all(row[0] for row in below if any(row))
    return numbering if has_index and (has_empty_corner or has_no_corner) else []


def _above_numbers(grid: Grid) -> int:
    """The index of the last row above a matrix's numbers, or −1 if there is none."""
    width = usual_width([_filled_cells(row) for row in grid])
    for i, row in enumerate(grid):
        cells = _filled_cells(row)
        if not cells or COMMENT.match(cells[0]):
            continue
        are_numbers = [looks_like_a_number(cell) or is_missing(cell) for cell in cells]
        if all(are_numbers) or (any(are_numbers) and len(cells) >= width):
            return i - 1
    return len(grid) - 1


def _names_a_matrix(grid: Grid, i: int) -> bool:
    """Whether row i has a name for each column, or for each but one of row numbers."""
    if i < 0 or not grid[i] or COMMENT.match(grid[i][0]):
        return False
    width = usual_width(grid[i + 1 :])
    return len(_filled_cells(grid[i])) >= max(width - 1, 2)


def _describes(grid: Grid, i: int, request: Request) -> bool:
    """Whether row i has no number, and has a word above a column of mostly numbers."""
    if any(map(looks_like_a_number, grid[i])):
        return False
    codes = {folded(code.rpartition("=")[2]) for code in (*request.missing, *request.missing_in)}
    for j, cell in enumerate(grid[i]):
        if is_missing(cell) or folded(cell) in codes:
            continue
        below = [row[j] for row in grid[i + 1 :] if j < len(row) and not is_missing(row[j])]
        numbers = list(filter(looks_like_a_number, below))
        if len(numbers) > len(below) / 2:
            return True
    return False


def _needs_both(upper: Row, lower: Row) -> bool:
    """Whether the lower row names a column that the upper one leaves without a name of its own."""
    counts = Counter(upper)
    pairs = zip_longest(upper, lower, fillvalue="")
    return any(below and (not above or counts[above] > 1) for above, below in pairs)


def _completes(upper: Row, lower: Row) -> bool:
    """Whether the upper row is part of the header, and no title."""
    if len(upper) != len(lower) or len(_filled_cells(upper)) < 2:
        return False
    if any(map(looks_like_a_number, upper)) or upper[0].endswith(":"):
        return False
    return _needs_both(lower, upper)


def _joined(upper: Row, lower: Row) -> tuple[list[str], dict[str, int]]:
    """Join two header rows. Return each column's shortest unique name, and its other names."""
    pairs = []  # each column's group in the upper row, and its name in the lower
    group = ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        group = above or group  # a name in the upper row spans the blanks to its right
        pairs.append((group if above or below else "", below))
    counts = Counter(group for group, _ in pairs)
    counts.update(name for group, name in pairs if name != group)

    names = []
    other_names: dict[str, int] = {}
    for j, (group, name) in enumerate(pairs):
        both = tidy(f"{group} {name}")
        unique = [part for part in (group, name) if part and counts[part] == 1]
        names.append(unique[0] if unique else both)
        other_names |= {folded(other): j for other in (*unique, both) if other}
    return names, other_names


def _skipped(grid: Grid, rows: range, where: str) -> list[str]:
    skipped = SkippedRows(where)
    for i in rows:
        if any(grid[i]):
            skipped.add(i + 1, " ".join(grid[i]))
    return skipped.notices()
