"""CSV and TSV, in any encoding, plain or gzipped. Only the first lines are inspected here."""

import codecs
import csv
import gzip
import shutil
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from pols.errors import InputError
from pols.host.files import detect_encoding
from pols.readers.numbers import MISSING
from pols.readers.sheet import HEADER_ROWS, Sheet, find_header, tidy

_DELIMITERS = ",\t;|"
_HEAD = 2**21  # bytes inspected
_BLOCK = 2**20  # bytes parsed at a time


class _Layout(NamedTuple):
    delimiter: str
    names: list[str]
    header_row: int  # counted from 1
    offset: int  # of the data, in bytes


def open_delimited(path: Path, target: str, encoding: str | None, scratch: Path) -> Sheet:
    head, zipped = _head(path)
    used, notices = codecs.lookup(encoding or detect_encoding(head)).name, []
    if used == "cp1252" and encoding is None:
        notices.append("the file is not UTF-8 and was read as Windows-1252; see --encoding")
    if not used.startswith("utf-8"):
        path = _transcode(path, zipped, used, scratch / "utf8.csv")
        head, zipped = _head(path)
    if head.count(0) > max(1, len(head) // 1000):
        raise InputError("not a text file; give CSV, TSV, Parquet or .xlsx")
    layout, skipped = _inspect(head, target), list[int]()
    raw, size = pa.OSFile(str(path)), path.stat().st_size

    def batches(columns: list[int]) -> Iterator[list[pa.Array]]:
        with pa.input_stream(raw, compression="gzip" if zipped else None) as stream:
            stream.read(layout.offset)
            yield from _parse(stream, layout, columns, skipped)

    def row_number(index: int) -> int:
        number = index + 1
        for gap in skipped:
            number += gap <= number
        return layout.header_row + number

    def progress() -> float:
        return 1.0 if raw.closed else raw.tell() / size

    return Sheet(layout.names, batches, row_number, progress, layout.delimiter, notices)


def _head(path: Path) -> tuple[bytes, bool]:
    with path.open("rb") as file:
        if not (head := file.read(_HEAD)).startswith(b"\x1f\x8b"):
            return head, False
    with gzip.open(path) as unzipped:
        return unzipped.read(_HEAD), True


def _transcode(path: Path, zipped: bool, encoding: str, copy: Path) -> Path:
    opener: Any = gzip.open if zipped else open
    with (
        opener(path, "rt", encoding=encoding, errors="replace", newline="") as source,
        copy.open("w", encoding="utf-8", newline="") as sink,
    ):
        shutil.copyfileobj(source, sink)
    return copy


def _inspect(head: bytes, target: str) -> _Layout:
    """Find the delimiter and the header, under whatever title the file starts with."""
    lines = head.splitlines(keepends=True)
    lines = lines[: -1 if len(head) == _HEAD and len(lines) > 1 else None][: 10 * HEADER_ROWS]
    texts = [line.decode("utf-8-sig", errors="replace") for line in lines]
    tables = {
        delimiter: list(islice(_records(texts, delimiter), HEADER_ROWS))
        for delimiter in _DELIMITERS
    }
    headers = {d: find_header([row for row, _ in rows], target) for d, rows in tables.items()}

    def plausibility(delimiter: str) -> tuple[bool, bool, int]:
        has_target, filled, i = headers[delimiter]
        return has_target, _usual_width(tables[delimiter][i + 1 :]) > 1, filled

    delimiter = max(_DELIMITERS, key=plausibility)
    _, filled, i = headers[delimiter]
    if not filled:
        raise InputError("the file is empty")
    (cells, end), body = tables[delimiter][i], tables[delimiter][i + 1 :]
    names, width = [tidy(cell) for cell in cells], _usual_width(body)
    if len(names) < 2:
        raise InputError("found only one column; separate columns by commas, semicolons or tabs")
    if not width:
        raise InputError("there are no rows under the header")

    while len(names) > width and not names[-1]:
        names.pop()
    rows = [row for row, _ in body if len(row) == width]
    if width > len(names) and not any(tidy(cell) for row in rows for cell in row[len(names) :]):
        names += [""] * (width - len(names))  # the rows end in a delimiter
    elif width == len(names) + 1 and [tidy(row[0]) for row in rows] == [
        str(number + 1) for number in range(len(rows))
    ]:
        names.insert(0, "")  # R leaves its row numbers out of the header
    return _Layout(delimiter, names, i + 1, sum(map(len, lines[:end])))


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row, with the number of lines read so far."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield row, reader.line_num
    except csv.Error:  # a field too long: this is not the delimiter
        return


def _usual_width(rows: list[tuple[list[str], int]]) -> int:
    widths = Counter(len(row) for row, _ in rows if any(map(tidy, row)))
    return widths.most_common(1)[0][0] if widths else 0


def _parse(
    stream: Any, layout: _Layout, columns: list[int], skipped: list[int]
) -> Iterator[list[pa.Array]]:
    faults = []

    def on_ragged_row(row: Any) -> str:
        text = row.text.strip(f' \t"\xa0\x1a{layout.delimiter}')
        if not text or text.startswith("# "):
            skipped.append(row.number)
            return "skip"
        faults.append(
            f"row {layout.header_row + row.number} has {row.actual_columns} cells and the header "
            f"{row.expected_columns}; mend or remove it: {row.text[:60]!r}"
        )
        return "error"

    keys = [str(j) for j in range(len(layout.names))]
    block = max(_BLOCK, 1000 * len(keys))
    try:
        reader = pyarrow.csv.open_csv(
            stream,
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=block),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,  # so that row numbers stay true
                invalid_row_handler=on_ragged_row,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()),
                include_columns=[keys[j] for j in columns],
                null_values=MISSING,
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        for batch in reader:
            yield batch.columns
    except pa.ArrowInvalid:
        if faults:
            raise InputError(faults[0]) from None
        raise
