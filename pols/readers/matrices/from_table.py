"""A matrix from delimited text, a workbook or Parquet, with or without a header."""

import re
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from pols.errors import InputError
from pols.readers.columns import MissingCellError
from pols.readers.doubts import refusal
from pols.readers.matrices.contents import Contents, TextFormat
from pols.readers.matrices.indices import numbering_doubts, triplet_doubts
from pols.readers.request import Request
from pols.readers.table import read_table
from pols.readers.text import TextFile, split_lines

_BLOCK = 2**20  # characters copied at a time
_QUOTED_LINE = re.compile(r'"([^"]*|".*")"')
# One number with either decimal mark, such as "1,5" or "1,234.5", which needs its quotes.
_ONE_NUMBER = re.compile(
    r"[-+−]?(\d*[.,]?\d*|\d{1,3}([.,])\d{3}(\2\d{3})*([.,]\d*)?)([eE][-+]?\d+)?"
)
_REAL = r"\d{1,20}(\.\d{0,20})?([eE][-+]?\d{1,3})?"
# As NumPy, MATLAB, Julia and Mathematica write them, and as C++ and Fortran do.
_COMPLEX = re.compile(
    rf"(?<![\w.])-?{_REAL} ?[-+] *{_REAL}[ *]?(im|[ijI])\b|\( *-?{_REAL} *, *-?{_REAL} *\)"
)


def read_as_table(path: Path, text: TextFormat, scratch: Path, top: str) -> Contents:
    """Read a matrix. `top` is the beginning of the file's text."""
    try:
        contents = _read_leniently(path, text, scratch)
    except InputError:
        if found := _COMPLEX.search(top):
            fault = f"holds complex numbers, such as {found[0]}; real numbers are needed"
            raise InputError(fault) from None
        raise
    if text.target is None and not text.as_is:
        values = np.asarray(contents.values)
        doubts = [*triplet_doubts(values, contents.names)]
        if contents.names is None and not top.lstrip().startswith("0."):  # pandas writes 0, not 0.0
            doubts += numbering_doubts(values)
        if doubts:
            raise refusal(doubts)
    return contents


def _read_leniently(path: Path, text: TextFormat, scratch: Path) -> Contents:
    """Read a matrix as a table. If text fails as one, try again with its lines trimmed."""
    try:
        return _read(path, text)
    except MissingCellError:
        raise  # trimming would hide a gap at the end of a row
    except InputError:
        if text.target is None and path.is_file():
            with suppress(InputError, UnicodeError):  # the user can see only the first error
                _write_trimmed(TextFile(path, text.encoding), copy := scratch / "trimmed")
                return _read(copy, text._replace(encoding=None))
        raise


def _read(path: Path, text: TextFormat) -> Contents:
    request = Request(
        text.target,
        sheet=text.sheet,
        decimal=text.decimal,
        encoding=text.encoding,
        as_is=text.as_is,
        needs_every_cell=True,
        drops_incomplete=text.drop_incomplete,
    )
    try:
        with read_table(str(path), request) as table:
            values = table.rows.read(0, table.rows.count)
    except InputError as error:
        raise type(error)(str(error).removeprefix(f"{path}: ")) from None

    notices = tuple(table.notices)
    origin = f"sheet {text.sheet}" if text.sheet else ""
    if text.target is not None:
        *names, target = table.names
        A = values[:, :-1]
        return Contents(A, values[:, -1], notices, names, origin, b_origin=f"column {target!r}")
    if table.has_header:
        notice = "its header was read, and every column is taken; `target: COLUMN` would name b"
        return Contents(values, notices=(*notices, notice), names=table.names, origin=origin)
    return Contents(values, notices=notices, origin=origin)


def _write_trimmed(text: TextFile, copy: Path) -> None:
    """Copy a text without indentation, closing delimiters, and quotes around whole rows."""
    rows_are_quoted = None  # the first block settles it
    with (
        closing(text.blocks(_BLOCK)) as blocks,
        copy.open("w", encoding="utf-8") as file,
    ):
        for block in blocks:
            lines = [_trimmed(line) for line in split_lines(block)]
            if rows_are_quoted is None:
                rows_are_quoted = any(map(_is_a_quoted_row, lines))
            if rows_are_quoted:
                lines = [_trimmed(line.replace('"', "")) for line in lines]
            file.writelines(f"{line}\n" for line in lines)


def _trimmed(line: str) -> str:
    return line.strip().rstrip(",; \t")


def _is_a_quoted_row(line: str) -> bool:
    quoted = _QUOTED_LINE.fullmatch(line)
    return quoted is not None and not _ONE_NUMBER.fullmatch(quoted[1].strip())
