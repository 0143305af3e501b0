"""Blocks of delimited text as rows of cells. Every line becomes a row, a notice or an error.

PyArrow parses a block whose lines are all plain rows. Any other block goes through Python's csv
module, one record at a time, because PyArrow lets a stray quote swallow the rows after it.
"""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pols.errors import InputError, excerpt
from pols.readers.cells.numbers import looks_like_a_number
from pols.readers.formats.lines import split_lines
from pols.readers.formats.quotes import (
    RecordReader,
    has_stray_quote,
    is_like_a_row,
    single_spaced,
    stray_quote,
    swallowed_rows,
)
from pols.readers.guessing.header import COMMENT
from pols.readers.sheet import Lot, SkippedRows, tidy

_BLANK = " \t\n\xa0\x1a\ufeff"
_MAY_BE_A_COMMENT = re.compile(r"^ *(%|#(?!N/A))", re.MULTILINE)
_STARTS_WITH_A_LETTER = re.compile(r"\W*[^\W\d]")
_DELIMITED_NUMBERS = re.compile(r"\d\s*[;,|\t]\s*-?\d")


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
    ) -> None:
        self._delimiter = delimiter
        self._width = width
        self._filled_width = filled_width
        self._columns = columns
        self._skipped = skipped
        self._row = 0  # the number of the last record read
        self.notice: str | None = None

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

    def lots(self, blocks: Iterator[str], skip: int) -> Iterator[Lot]:
        """The rows after the first `skip` records."""
        for block in blocks:
            if self._row < skip:
                reader = RecordReader(split_lines(block), blocks, self._delimiter)
                while self._row < skip and reader.next_record() is not None:
                    self._row += 1
                block = "".join(reader.waiting)
            if not block:
                continue
            lot = self._plain(block) or self._careful(block, blocks)
            if len(lot.rows):
                yield lot

    def _plain(self, block: str) -> Lot | None:
        """None if the block needs more care."""
        if self._delimiter == " " or self._width == 1:
            block = "".join(map(single_spaced, split_lines(block)))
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
        return Lot([_in_one_piece(column) for column in table.columns], rows)

    def _careful(self, block: str, later_blocks: Iterator[str]) -> Lot:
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
                raise stray_quote(self._row, reader.used) from None
            if has_stray_quote(cells, reader.used, self._delimiter, self._width):
                raise stray_quote(self._row, reader.used)
            if len(reader.used) > 1 and swallowed_rows(reader.used, self._delimiter, self._width):
                self.notice = self.notice or (
                    f"row {self._row} has a quoted cell of several lines, one of which looks like "
                    "a row; if it is one, remove the quotation marks"
                )
            fitted = self._fitted(cells, "".join(reader.used))
            if fitted is not None:
                rows.append([fitted[j] or None for j in self._columns])
                row_numbers.append(self._row)

        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        return Lot(columns, np.array(row_numbers, int))

    def _is_comment(self, line: str) -> bool:
        """In a table with a header, `#12,5,7` is a row with a label."""
        if not COMMENT.match(line):
            return False
        has_header = self._filled_width is None
        return not (has_header and is_like_a_row(line, self._delimiter, self._width))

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


def _in_one_piece(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which copies
