"""Blocks of delimited text as rows of cells. Every line becomes a row, a notice or an error.

PyArrow parses a block whose lines are all plain rows. Any other block goes through Python's csv
module, one record at a time, because PyArrow lets a stray quote swallow the rows after it.
"""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pols.errors import InputError
from pols.readers.header import COMMENT
from pols.readers.lines import MAX_LINE
from pols.readers.numbers import looks_like_a_number
from pols.readers.sheet import Batch, SkippedRows, tidy

_BLANK = " \t\n\xa0\x1a\ufeff"


def csv_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A space as the delimiter stands for any run of spaces and tabs."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    lines = map(_single_spaced, lines) if delimiter == " " else lines
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def split_lines(block: str) -> list[str]:
    return [line + "\n" for line in block.split("\n")[:-1]]


def _single_spaced(line: str) -> str:
    return " ".join(line.split()) + "\n"


class Records:
    """Reads the chosen `columns` of rows that have `width` cells.

    If `spare` is a number, that many columns at the end are empty, and a row may end in any number
    of delimiters. Otherwise an extra cell, even an empty one, may mean that the others have moved.
    """

    def __init__(
        self,
        delimiter: str,
        width: int,
        spare: int | None,
        columns: list[int],
        nulls: Sequence[str],
        skipped: SkippedRows,
    ) -> None:
        self._delimiter, self._width, self._columns = delimiter, width, columns
        self._is_like_a_row = partial(_is_like_a_row, delimiter=delimiter, width=width)
        self._skipped, self._nulls = skipped, nulls
        self._ragged, self._needed = spare is not None, width - (spare or 0)
        self._row = 0  # the number of the last record read
        keys = [str(j) for j in range(width)]
        self._keys, self._conversion = (
            keys,
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()),
                include_columns=[keys[j] for j in columns],
                null_values=nulls,
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{re.escape(delimiter)}]*)'
        self._plainly_quoted = rf"^(?:{cell}[\n{re.escape(delimiter)}])*$".replace("\\ ", " ")

    def batches(self, blocks: Iterator[str], skip: int) -> Iterator[Batch]:
        for block in blocks:
            if self._row < skip:
                lines = deque(split_lines(block))
                records = csv_reader(_draining(lines, blocks, []), self._delimiter)
                while self._row < skip and next(records, None) is not None:
                    self._row += 1
                block = "".join(lines)
            if block and len((batch := self._plain(block) or self._careful(block, blocks)).rows):
                yield batch

    def _plain(self, block: str) -> Batch | None:
        if self._delimiter == " " or self._width == 1:
            block = "".join(map(_single_spaced, split_lines(block)))
        if '"' in block and not pc.match_substring_regex(block, self._plainly_quoted).as_py():
            return None
        if ("#" in block or "%" in block) and re.search(r"(?m)^ *(%|#(?!N/A))", block):
            return None
        data = block.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=self._keys
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter),
                self._conversion,
            )
        except pa.ArrowInvalid:
            return None
        filled = np.arange(lines := data.count(b"\n"))
        if len(table) < lines:  # PyArrow has passed over empty lines
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            filled = filled[np.diff(ends, prepend=-1) > 1]
        if len(filled) != len(table):
            return None
        rows, self._row = self._row + 1 + filled, self._row + lines
        return Batch(
            [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns], rows
        )

    def _careful(self, block: str, blocks: Iterator[str]) -> Batch:
        lines, used = deque(split_lines(block)), list[str]()
        records, rows, numbers = csv_reader(_draining(lines, blocks, used), self._delimiter), [], []
        while lines:
            self._row += 1
            if self._is_comment(lines[0]):  # before it is parsed, since it may hold a quote
                self._skipped.add(self._row, lines.popleft())
                continue
            used.clear()
            try:
                cells = next(records)
            except csv.Error:  # the cell outgrew the limit
                raise _stray_quote(self._row, used) from None
            if self._has_stray_quote(cells, used):
                raise _stray_quote(self._row, used)
            if (fitted := self._fitted(cells, "".join(used))) is not None:
                rows.append([fitted[j] for j in self._columns])
                numbers.append(self._row)
        texts = (pa.array(column, pa.string()) for column in zip(*rows, strict=True))
        nulls = pa.array(self._nulls)
        return Batch(
            [pc.if_else(pc.is_in(t, nulls), None, t) for t in texts], np.array(numbers, int)
        )

    def _has_stray_quote(self, cells: list[str], lines: list[str]) -> bool:
        if len(lines) > 1 and (not lines[-1] or sum(map(self._is_like_a_row, lines)) > 1):
            return True
        # In "ok,"0,6" the stray quote is closed by the opening one of the next cell.
        if '"' in lines[0] and any(self._delimiter in cell for cell in cells):
            mark = re.escape(self._delimiter)
            for cell in re.finditer(rf' *"((?:[^"]|"")*+)"([^{mark}]*)|[^{mark}]+', "".join(lines)):
                if cell[1] and self._delimiter in cell[1] and cell[2][:1].strip():
                    return True
        return False

    def _is_comment(self, line: str) -> bool:
        """In a table with a header, `#12,5,7` is a row with a label."""
        return bool(COMMENT.match(line)) and (self._ragged or not self._is_like_a_row(line))

    def _fitted(self, cells: list[str], text: str) -> list[str] | None:
        """The cells if they are a row of the table. None if they are blank, or a note."""
        if len(cells) == self._width:
            return cells if text.strip(_BLANK) else None
        if not any(cell.strip(_BLANK) for cell in cells):
            return None
        if (
            len(cells) >= self._needed
            and not any(map(tidy, cells[self._needed :]))
            and self._ragged
        ):
            return [*cells, *[""] * self._width][: self._width]
        is_prose = re.match(r"\W*[^\W\d]", text) and not re.search(r"\d\s*[;,|\t]\s*-?\d", text)
        if is_prose and not any(looks_like_a_number(tidy(cell)) for cell in cells):
            self._skipped.add(self._row, text)
            return None
        raise InputError(
            f"row {self._row} has {len(cells)} cells and the table {self._width} columns; "
            f"mend or remove it: {text.strip()[:60]!r}"
        )


def require_closed_quotes(lines: list[str], delimiter: str, records: int) -> None:
    """Check the first records, which come before the table's width is known."""
    used: list[str] = []
    reader = csv_reader(_draining(deque(lines), iter(()), used), delimiter)
    for row, _ in enumerate(islice(reader, records), 1):
        if sum(_is_like_a_row(line, delimiter, 2) for line in used[1:]) > 1:
            raise _stray_quote(row, used)
        used.clear()


def _is_like_a_row(line: str, delimiter: str, width: int) -> bool:
    cells = line.split(None if delimiter == " " else delimiter)
    return len(cells) >= width and any(looks_like_a_number(tidy(cell)) for cell in cells)


def _stray_quote(row: int, lines: list[str]) -> InputError:
    return InputError(
        f"row {row} opens a quotation mark that does not close with its cell, and would swallow "
        f"what follows; remove or close it: {lines[0].strip()[:60]!r}"
    )


def _draining(lines: deque[str], blocks: Iterator[str], used: list[str]) -> Iterator[str]:
    """The lines, and those of later blocks while a record is open. "" in `used` marks the end."""
    for block in chain([""], blocks):
        lines.extend(split_lines(block))
        while lines:
            used.append(lines.popleft())
            yield used[-1]
    used.append("")
