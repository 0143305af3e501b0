"""Blocks of delimited text as rows of cells. Every line becomes a row, a notice or an error.

PyArrow parses a block whose lines are all plain rows. Any other block goes through Python's csv
module, one record at a time, because PyArrow lets a stray quote swallow the rows after it.
"""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pols.errors import InputError, excerpt
from pols.readers.doubts import Doubt, as_is, refusal
from pols.readers.header import COMMENT
from pols.readers.numbers import looks_like_a_number
from pols.readers.request import Request
from pols.readers.sheet import CellChunk, SkippedRows, tidy
from pols.readers.text import MAX_LINE, split_lines

_BLANK = " \t\n\xa0\x1a\ufeff"
_MAY_BE_A_COMMENT = re.compile(r"^ *(%|#(?!N/A))", re.MULTILINE)
_STARTS_WITH_A_LETTER = re.compile(r"\W*[^\W\d]")
_DELIMITED_NUMBERS = re.compile(r"\d\s*[;,|\t]\s*-?\d")

_PUNCTUATION = ",;"  # delimiters that prose has too, with a space after each


class TextRecords:
    """Reads the chosen `columns` of rows that have `width` cells.

    If `filled_width` is given, the columns after so many are empty, and a row may end in any number
    of delimiters. Otherwise an extra cell, even an empty one, may mean that the others have moved.
    """

    def __init__(
        self,
        delimiter: str,
        width: int,
        filled_width: int | None,
        columns: list[int],
        skipped: SkippedRows,
        request: Request,
    ) -> None:
        self._request = request
        self._delimiter = delimiter
        self._width = width
        self._filled_width = filled_width
        self._columns = columns
        self._skipped = skipped
        self._row = 0  # the number of the last record read

        self._keys = [str(j) for j in range(width)]
        self._conversion = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(self._keys, pa.string()),
            include_columns=[self._keys[j] for j in columns],
            null_values=[""],  # what NA or None means depends on the column
            strings_can_be_null=True,
            check_utf8=False,
        )
        # Every cell is either without quotes, or quoted as a whole and on one line.
        mark = delimiter if delimiter == " " else re.escape(delimiter)
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
        self._plainly_quoted = rf"^(?:{cell}[\n{mark}])*$"

    def chunks(self, blocks: Iterator[str], skip: int) -> Iterator[CellChunk]:
        """The rows after the first `skip` records."""
        for block in blocks:
            if self._row < skip:
                reader = RecordReader(split_lines(block), blocks, self._delimiter)
                while self._row < skip and reader.next_record() is not None:
                    self._row += 1
                block = "".join(reader.waiting)
            if not block:
                continue
            chunk = self._plain(block) or self._careful(block, blocks)
            if len(chunk.rows):
                yield chunk

    def _plain(self, block: str) -> CellChunk | None:
        """Parse a block with PyArrow, or return None if it needs more care."""
        if self._delimiter == " " or self._width == 1:
            block = "".join(map(_single_spaced, split_lines(block)))
        if '"' in block and not pc.match_substring_regex(block, self._plainly_quoted).as_py():
            return None
        if ("#" in block or "%" in block) and _MAY_BE_A_COMMENT.search(block):
            return None
        data = block.encode()
        reading = pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(data) + 1, column_names=self._keys
        )
        parsing = pyarrow.csv.ParseOptions(delimiter=self._delimiter)
        try:
            table = pyarrow.csv.read_csv(pa.py_buffer(data), reading, parsing, self._conversion)
        except pa.ArrowInvalid:
            return None

        line_count = data.count(b"\n")
        filled = np.arange(line_count)
        if len(table) < line_count:  # PyArrow has passed over empty lines
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            filled = filled[np.diff(ends, prepend=-1) > 1]
        if len(filled) != len(table):
            return None
        rows = self._row + 1 + filled
        self._row += line_count
        return CellChunk([_contiguous(column) for column in table.columns], rows)

    def _careful(self, block: str, later_blocks: Iterator[str]) -> CellChunk:
        reader = RecordReader(split_lines(block), later_blocks, self._delimiter)
        rows = []
        row_numbers = []
        while reader.waiting:
            self._row += 1
            if self._is_comment(reader.waiting[0]):  # before it is parsed: it may hold a quote
                self._skipped.add(self._row, reader.waiting.popleft())
                continue
            try:
                cells = reader.next_record() or []
            except csv.Error:  # the cell outgrew the limit
                raise _stray_quote(self._row, reader.used) from None
            self._require_no_swallowed_rows(reader.used)
            if _has_stray_quote(cells, reader.used, self._delimiter):
                raise _stray_quote(self._row, reader.used)
            fitted = self._fitted(cells, "".join(reader.used))
            if fitted is not None:
                rows.append([fitted[j] or None for j in self._columns])
                row_numbers.append(self._row)

        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        return CellChunk(columns, np.array(row_numbers, int))

    def _require_no_swallowed_rows(self, lines: list[str]) -> None:
        """Ask at once about a cell of several lines, since the rows after it depend on that."""
        is_closed = bool(lines[-1])
        has_rows = len(lines) > 1 and _swallows_rows(lines, self._delimiter, self._width)
        if is_closed and has_rows and not self._request.as_is:
            doubt = Doubt(
                f"row {self._row} opens a quotation mark that closes only after lines that look "
                f"like rows: {excerpt(lines[0].strip())!r}",
                remedy="if they are rows, remove the quotation marks",
                second=as_is("if they are the text of one cell"),
            )
            raise refusal([doubt], self._request.command)

    def _is_comment(self, line: str) -> bool:
        """Whether the line is a comment. Under a header, `#12,5,7` is a row with a label."""
        if not COMMENT.match(line):
            return False
        has_header = self._filled_width is None
        return not (has_header and _is_like_a_row(line, self._delimiter, self._width))

    def _fitted(self, cells: list[str], text: str) -> list[str] | None:
        """The cells if they are a row of the table. None if they are blank, or a note."""
        if len(cells) == self._width:
            return cells if text.strip(_BLANK) else None
        if not any(cell.strip(_BLANK) for cell in cells):
            return None
        filled = self._filled_width
        if filled is not None and len(cells) >= filled and not any(map(tidy, cells[filled:])):
            return cells[: self._width] + [""] * (self._width - len(cells))

        is_prose = _STARTS_WITH_A_LETTER.match(text) and not _DELIMITED_NUMBERS.search(text)
        if is_prose and not any(looks_like_a_number(tidy(cell)) for cell in cells):
            self._skipped.add(self._row, text)
            return None
        raise InputError(
            f"row {self._row} has {len(cells)} cells and the table {self._width} columns; "
            f"mend or remove it: {excerpt(text.strip())!r}"
        )


def _contiguous(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which copies


def csv_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Make Python's CSV parser. A space as the delimiter stands for any run of blanks."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    if delimiter == " ":
        return csv.reader(map(_single_spaced, lines), delimiter=delimiter)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _single_spaced(line: str) -> str:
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
        swallowed = [line for line in reader.used[1:] if _is_like_a_row(line, delimiter, width=2)]
        if len(swallowed) > 1:
            raise _stray_quote(row, reader.used)


def _has_stray_quote(cells: list[str], lines: list[str], delimiter: str) -> bool:
    """Whether the record of these cells, read from these lines, owes its shape to a stray quote."""
    if not lines[-1]:  # it is never closed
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


def _swallows_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether more than one of a record's lines looks like a row of the table."""
    unquoted = lines[0].partition('"')[0] + lines[-1].rpartition('"')[2]
    spaced = f"{delimiter} "
    spaces_mean_prose = delimiter in _PUNCTUATION and spaced not in unquoted
    rows = 0
    for line in lines:
        is_prose = spaces_mean_prose and line.count(spaced) == line.count(delimiter)
        rows += _is_like_a_row(line, delimiter, width) and not is_prose
    return rows > 1


def _is_like_a_row(line: str, delimiter: str, width: int) -> bool:
    cells = line.split(None if delimiter == " " else delimiter)
    return len(cells) >= width and any(looks_like_a_number(tidy(cell)) for cell in cells)


def _stray_quote(row: int, lines: list[str]) -> InputError:
    return InputError(
        f"row {row} opens a quotation mark that does not close with its cell, and would swallow "
        f"what follows; remove or close it: {excerpt(lines[0].strip())!r}"
    )
