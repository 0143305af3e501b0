"""CSV, TSV and the like: the delimiter and the header are found from the first lines."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from csv import Error as CsvError
from itertools import chain, islice
from pathlib import Path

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
from pols.readers.lines import TextFile
from pols.readers.numbers import MISSING
from pols.readers.records import Records, csv_reader, require_closed_quotes, split_lines
from pols.readers.request import Request
from pols.readers.sheet import Batch, Sheet, SkippedRows, require_few_columns

_DELIMITERS = ",\t;| "
_TOP = 2**19  # characters inspected, beyond the first few lines
_FEWEST_LINES = 8
_BLOCK = 2**20  # characters parsed at a time
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


def open_delimited(path: Path, request: Request) -> Sheet:
    file = TextFile(path, request.encoding)
    lines = _top_lines(file)
    grids = {
        d: _grid(lines, d) for d in _DELIMITERS if d in ",;" or any(d in line for line in lines)
    }
    delimiter = _choose_delimiter(grids, request)
    if not any(map(any, grid := grids[delimiter])):
        raise InputError("the file is empty")
    require_few_columns(max(map(len, grid)))
    header = read_header(grid, request)
    body = grid[header.rows :]
    is_found = body and (find_header_row(grid, request).has_landmark or not request.landmark)
    for suspect in [delimiter] if is_found else sorted(grids.keys() - {" "}):
        require_closed_quotes(lines, suspect, header.rows if is_found else TOP_ROWS)
    if request.target is not None and len(header.names) < 2:
        raise InputError("found only one column; separate columns by commas, semicolons or tabs")
    if not (width := usual_width(body)):
        raise InputError(
            "there are no rows under the header" if header.names else "holds no numbers"
        )
    names = _fitted_names(header.names, [row for row in body if len(row) == width])
    # Only a matrix without a header may end its rows in any number of delimiters.
    spare = (
        None
        if header.names
        else width - max(_filled_width(row) for row in body if len(row) == width)
    )
    nulls = [""] if request.purpose == "experiment" else MISSING

    def batches(columns: list[int], skipped: SkippedRows) -> Generator[Batch, None, None]:
        records = Records(delimiter, len(names), spare, columns, nulls, skipped)
        with closing(file.blocks(max(_BLOCK, 1000 * len(names)))) as blocks:
            yield from records.batches(blocks, header.rows)

    notices = header.notices
    if file.encoding == "cp1252" and request.encoding is None:
        remedy = "; see --encoding" * (request.purpose != "experiment")
        notices.insert(0, f"the file is not UTF-8 and was read as Windows-1252{remedy}")
    return Sheet(
        names,
        batches,
        lambda: file.progress,
        delimiter,
        notices,
        header.other_names,
        has_header=bool(header.names),
    )


def _top_lines(file: TextFile) -> list[str]:
    lines, size = list[str](), 0
    with closing(file.blocks(2**16)) as blocks:
        for line in islice(chain.from_iterable(map(split_lines, blocks)), 10 * TOP_ROWS):
            lines.append(line)
            if (size := size + len(line)) > _TOP and len(lines) >= _FEWEST_LINES:
                break
    return lines


def _grid(lines: list[str], delimiter: str) -> Grid:
    rows = []
    with suppress(CsvError):  # a cell too long: reading the rows will say so
        for row in islice(csv_reader(lines, delimiter), TOP_ROWS):
            rows.append(row)
    return grid_of(rows)


def _choose_delimiter(grids: dict[str, Grid], request: Request) -> str:
    def for_a_table(delimiter: str) -> tuple[bool, bool, bool, int]:
        has_landmark, filled, i = find_header_row(grids[delimiter], request)
        width = usual_width(grids[delimiter][i + 1 :])
        is_table = width > 1 and (delimiter != " " or abs(width - filled) <= 1)
        return has_landmark and (is_table or delimiter != " "), is_table, delimiter != " ", filled

    def for_a_matrix(delimiter: str) -> tuple[float, bool, int]:
        rows = [row for row in grids[delimiter] if any(row) and not COMMENT.match(row[0])][-20:]
        cells = [cell for row in rows for cell in row[:50] if cell]
        numbers = sum(bool(_PLAIN_NUMBER.fullmatch(cell)) for cell in cells) / max(len(cells), 1)
        splits = usual_width(rows) > 1
        if (
            delimiter == "," == request.decimal
            and splits
            and not any("," in cell for cell in cells)
        ):
            return -1, False, 0  # the commas are said to be decimal marks
        return round(numbers, 1), splits, -";\t,| ".index(delimiter) if splits else delimiter == ","

    return max(grids, key=for_a_table if request.landmark else for_a_matrix)


def _fitted_names(names: list[str], rows: Grid) -> list[str]:
    """A name, perhaps an empty one, for each cell of these rows, if the header allows it."""
    names, width = list(names), len(rows[0])
    if not names:
        return [str(j + 1) for j in range(width)]
    while len(names) > width and not names[-1]:
        names.pop()
    if width > len(names) and not any(cell for row in rows for cell in row[len(names) :]):
        return names + [""] * (width - len(names))  # the rows end in a delimiter
    numbering = [str(number + 1) for number in range(len(rows))]
    if width == len(names) + 1 and [row[0] for row in rows] == numbering:
        return ["", *names]  # R leaves its row numbers out of the header
    return names


def _filled_width(row: Sequence[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)
