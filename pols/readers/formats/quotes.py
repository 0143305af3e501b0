"""Python's CSV parser, watched for a quotation mark that would swallow the rows after it."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from pols.errors import InputError, excerpt
from pols.readers.cells.numbers import looks_like_a_number
from pols.readers.formats.lines import MAX_LINE, split_lines
from pols.readers.sheet import tidy

_PUNCTUATION = ",;"  # delimiters that prose has too, with a space after each


def csv_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A space as the delimiter stands for any run of spaces and tabs."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    if delimiter == " ":
        return csv.reader(map(single_spaced, lines), delimiter=delimiter)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def single_spaced(line: str) -> str:
    return " ".join(line.split()) + "\n"


class RecordReader:
    """Records from the `waiting` lines, and from those of later blocks while a record is open."""

    def __init__(self, lines: Iterable[str], later_blocks: Iterable[str], delimiter: str) -> None:
        self.waiting = deque(lines)
        self.used: list[str] = []  # the lines of the last record; "" marks the end of the file
        self._records = csv_reader(self._lines(later_blocks), delimiter)

    def next_record(self) -> list[str] | None:
        self.used.clear()
        return next(self._records, None)

    def _lines(self, later_blocks: Iterable[str]) -> Iterator[str]:
        for block in chain([""], later_blocks):
            self.waiting.extend(split_lines(block))
            while self.waiting:
                line = self.waiting.popleft()
                self.used.append(line)
                yield line
        self.used.append("")


def require_closed_quotes(lines: list[str], delimiter: str, records: int) -> None:
    """Check the first records, which come before the table's width is known."""
    reader = RecordReader(lines, (), delimiter)
    for row, _ in enumerate(islice(iter(reader.next_record, None), records), 1):
        swallowed = [line for line in reader.used[1:] if is_like_a_row(line, delimiter, width=2)]
        if len(swallowed) > 1:
            raise stray_quote(row, reader.used)


def has_stray_quote(cells: list[str], lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the record of these cells, read from these lines, owes its shape to a stray quote."""
    if len(lines) > 1:
        is_never_closed = not lines[-1]
        # A ditto mark stands alone in its cell, whereas a note begins with a word.
        starts = (cell.lstrip(" ")[0] for cell in cells if "\n" in cell)
        is_ditto = any(start in ("\n", delimiter) for start in starts)
        allowed = 0 if is_ditto else 1
        if is_never_closed or swallowed_rows(lines, delimiter, width) > allowed:
            return True
    if '"' not in lines[0] or not any(delimiter in cell for cell in cells):
        return False
    # In "ok,"0,6" the stray quote is closed by the opening one of the next cell.
    mark = re.escape(delimiter)
    quoted_or_plain = rf' *"(?P<inside>(?:[^"]|"")*+)"(?P<after>[^{mark}]*)|[^{mark}]+'
    for cell in re.finditer(quoted_or_plain, "".join(lines)):
        if cell["inside"] and delimiter in cell["inside"] and cell["after"][:1].strip():
            return True
    return False


def swallowed_rows(lines: list[str], delimiter: str, width: int) -> int:
    """How many more of a record's lines look like rows of the table than the one that it is."""
    unquoted = lines[0].partition('"')[0] + lines[-1].rpartition('"')[2]
    spaced = f"{delimiter} "
    spaces_mean_prose = delimiter in _PUNCTUATION and spaced not in unquoted
    rows = 0
    for line in lines:
        is_prose = spaces_mean_prose and line.count(spaced) == line.count(delimiter)
        rows += is_like_a_row(line, delimiter, width) and not is_prose
    return max(rows - 1, 0)


def is_like_a_row(line: str, delimiter: str, width: int) -> bool:
    cells = line.split(None if delimiter == " " else delimiter)
    return len(cells) >= width and any(looks_like_a_number(tidy(cell)) for cell in cells)


def stray_quote(row: int, lines: list[str]) -> InputError:
    return InputError(
        f"row {row} opens a quotation mark that does not close with its cell, and would swallow "
        f"what follows; remove or close it: {excerpt(lines[0].strip())!r}"
    )
