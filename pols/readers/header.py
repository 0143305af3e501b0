"""The top of a table: its titles, its header of one or two rows, and rows of descriptions."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pols.readers.numbers import is_missing, looks_like_a_number
from pols.readers.request import Request
from pols.readers.sheet import SkippedRows, folded, tidy

TOP_ROWS = 100  # how far down a header is looked for
COMMENT = re.compile(r"\s*(%|sep=|#(?!N/A|NV|[A-Z/0]+[!?]))")  # #N/A is a hole, not a comment
_MOST_DESCRIPTIONS = 4

Grid = Sequence[Sequence[str]]  # the first rows, with tidy cells


class Candidate(NamedTuple):
    has_landmark: bool
    filled: int  # cells
    row: int


class Header(NamedTuple):
    names: list[str]  # empty if there is no header
    rows: int  # that come before the data
    notices: list[str]
    other_names: dict[str, int]


def grid_of(rows: Sequence[Sequence[object]]) -> Grid:
    return [[tidy(cell)[:1000] for cell in row] for row in rows]


def find_header_row(grid: Grid, request: Request) -> Candidate:
    """The first row that has the landmark and is about as full as any; else the fullest."""
    candidates, wanted = [], folded(request.landmark or "")
    may_stand_alone = request.purpose == "prediction" and len(request.columns or ()) == 1
    for i, row in enumerate(grid):
        names = [name for name in row if name]
        is_caption = len(names) < 2 - may_stand_alone or (len(names) == 2 and names[0][-1] == ":")
        has_landmark = not is_caption and any(folded(name) == wanted for name in names)
        candidates.append(Candidate(has_landmark, len(names), i))
    candidates = [header for header in candidates if header.has_landmark] or candidates
    if not candidates:
        return Candidate(False, 0, 0)
    fullest = max(header.filled for header in candidates)
    # A header may have one blank more than a row of data: over the row numbers.
    return next(header for header in candidates if header.filled >= fullest - header.has_landmark)


def read_header(grid: Grid, request: Request) -> Header:
    first = last = find_header_row(grid, request).row if request.landmark else _above_numbers(grid)
    if not request.landmark and not _names_a_matrix(grid, first):
        return Header([], first + 1, _skipped(grid, range(first + 1), "above the numbers"), {})

    end = first + 1  # the first row of data
    while end < len(grid) and _describes(grid, end, request) and end <= first + _MOST_DESCRIPTIONS:
        end += 1
    if end > first + 1 and _needs_both(grid[first], grid[first + 1]):
        last += 1
    elif first and _completes(grid[first - 1], grid[first]):
        first -= 1
    notices = _skipped(grid, range(first), "above the header")
    notices += _skipped(grid, range(last + 1, end), "as text under the header")
    if first == last:
        return Header(list(grid[first]), end, notices, {})
    notices.append(f"rows {first + 1} and {last + 1} were joined into one header")
    names, other_names = _joined(grid[first], grid[last])
    return Header(names, end, notices, other_names)


def usual_width(grid: Grid) -> int:
    rows = [row for row in grid if any(row)]
    # If all rows look like comments, they are rows with labels such as #12.
    widths = Counter(map(len, [row for row in rows if not COMMENT.match(row[0])] or rows))
    return widths.most_common(1)[0][0] if widths else 0


def _above_numbers(grid: Grid) -> int:
    """The last row before a matrix's first, or −1."""
    width = usual_width(grid)
    for i, row in enumerate(grid):
        cells = [cell for cell in row if cell]
        if not cells or COMMENT.match(cells[0]):
            continue
        numbers = [looks_like_a_number(cell) or is_missing(cell) for cell in cells]
        if all(numbers) or (any(numbers) and len(cells) >= width):
            return i - 1
    return len(grid) - 1


def _names_a_matrix(grid: Grid, row: int) -> bool:
    if row < 0 or COMMENT.match(grid[row][0] if grid[row] else "#"):
        return False
    return sum(map(bool, grid[row])) >= max(usual_width(grid[row + 1 :]) - 1, 2)


def _describes(grid: Grid, i: int, request: Request) -> bool:
    """Whether the row has no number, and has words above numbers."""
    codes = {folded(code.rpartition("=")[2]) for code in (*request.missing, *request.missing_in)}
    if any(map(looks_like_a_number, grid[i])):
        return False
    words = [j for j, c in enumerate(grid[i]) if not is_missing(c) and folded(c) not in codes]
    below = grid[i + 1 :]
    return any(
        2 * sum(map(looks_like_a_number, cells)) > len(cells)
        for cells in ([r[j] for r in below if j < len(r) and not is_missing(r[j])] for j in words)
    )


def _needs_both(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the lower row names a column that the upper one leaves without a name of its own."""
    counts, padded = Counter(upper), [*upper, *[""] * len(lower)]
    return any(name and (not padded[j] or counts[padded[j]] > 1) for j, name in enumerate(lower))


def _completes(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the upper row is part of the header, and no title."""
    if (
        len(upper) != len(lower)
        or sum(map(bool, upper)) < 2
        or any(map(looks_like_a_number, upper))
    ):
        return False
    return not upper[0].endswith(":") and _needs_both(lower, upper)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> tuple[list[str], dict[str, int]]:
    """Each column's shortest name that is its alone, and its other names."""
    width = max(len(upper), len(lower))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    groups = list[str]()
    for name in upper:  # a name in the upper row spans the blanks to its right
        groups.append(name or (groups[-1] if groups else ""))
    groups = [
        group if own or below else ""
        for group, own, below in zip(groups, upper, lower, strict=True)
    ]
    counts = Counter(groups) + Counter(
        name for name, g in zip(lower, groups, strict=True) if name != g
    )
    names, other_names = [], dict[str, int]()
    for j, (group, name) in enumerate(zip(groups, lower, strict=True)):
        both = tidy(f"{group} {name}")
        own = [part for part in (group, name) if part and counts[part] == 1]
        names.append(own[0] if own else both)
        other_names |= {folded(other): j for other in (*own, both) if other}
    return names, other_names


def _skipped(grid: Grid, rows: range, where: str) -> list[str]:
    skipped = SkippedRows(where)
    for i in rows:
        if any(grid[i]):
            skipped.add(i + 1, " ".join(grid[i]))
    return skipped.notices()
