"""From a file to named rows of numbers, in bounded memory, with a notice for every guess."""

import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses, listing, reason
from pols.host.files import open_input
from pols.readers.categories import IndicatorRows
from pols.readers.columns import Column
from pols.readers.delimited import open_delimited
from pols.readers.excel import open_excel
from pols.readers.first_rows import first_rows
from pols.readers.parquet import MAGIC, open_parquet, open_parquet_folder
from pols.readers.request import Request
from pols.readers.rows import FilledRows, FirstRows, Rows, chunks
from pols.readers.scan import Scan
from pols.readers.sheet import Sheet
from pols.readers.text import copied, decoding_fault

# What the formats' libraries raise for a damaged file.
_DAMAGE = (
    *(pa.ArrowException, ValueError, OSError, EOFError, KeyError, SyntaxError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)
# A column that numbers the rows is told by its first rows. Fewer could count up by chance.
_FEWEST_NUMBERED = 10
_MOST_NUMBERED = 100
_IDENTIFIER = re.compile(r"(^|[\W_])id$", re.IGNORECASE)


class NumericTable(NamedTuple):
    rows: Rows
    names: list[str]  # any target is last
    notices: list[str]
    sources: list[str]  # for each of `names`, the file's column that it comes from
    levels: dict[str, list[str]]  # of the categorical columns; the first is the reference
    has_header: bool
    first_rows: FirstRows  # of all the file's columns, while it is open


@contextmanager
def read_table(
    file: str, request: Request, check_width: Callable[[int], None] = lambda width: None
) -> Iterator[NumericTable]:
    """Read a file, or "-" for standard input. `check_width` may refuse a number of predictors."""
    name = "standard input" if file == "-" else file
    with seekable(file) as path, ExitStack() as cleanup:  # the files close before a copy goes
        try:
            sheet = _open_sheet(path, request, cleanup)
            scan = Scan(sheet, request, check_width, cleanup)
            while found := scan.named_text_columns():
                request = request._replace(categorical=[*request.categorical, *found])
                scan = Scan(sheet, request, check_width, cleanup)
            table = _finish(scan, request)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        except UnicodeError as error:
            fault = decoding_fault(error, request.encoding, request.advice.encoding_option)
            raise InputError(f"{name}: {fault}") from None
        except _DAMAGE as error:
            raise InputError(f"{name}: damaged, or not a table: {reason(error)}") from error
        yield table


def _finish(scan: Scan, request: Request) -> NumericTable:
    spool = scan.spool
    notices = [*scan.sheet.notices, *scan.notices]
    used = [j for j, column in enumerate(scan.columns) if not column.is_text]
    if request.needs_every_cell and not scan.sheet.has_header:
        for end in (-1, 0):  # the rows of a matrix may end in delimiters, or be indented by them
            while len(used) > 1 and not scan.columns[used[end]].numbers:
                empty = scan.columns[used.pop(end)]
                notices.append(f"column {empty.name} is empty, and was left out")
    columns = [scan.columns[j] for j in used]
    _require_sound(columns)

    notices += scan.decimal_mark.conclude([column.name for column in columns])
    notices += [column.left_out_notice() for column in scan.columns if column.is_text]
    if request.target is not None and (len(columns) < 2 or not spool.count):
        fault = f"no rows with numbers to weigh beside {columns[-1].name!r}"
        raise InputError(clauses(fault, *notices[-1:]))
    if request.seeks_summaries:
        numeric = [j for j in used if not scan.columns[j].categories]
        notices += scan.summaries.remove(spool, numeric, request.advice)
    notices += scan.skipped.notices()
    spool.select(used)

    if truths := [repr(c.name) for c in columns if c.has_truth_values and not c.categories]:
        notices.append(f"true and false were read as 1 and 0 in column {listing(truths)}")
    if request.notes_row_numbers:
        notices += _row_numbers(spool, columns[:-1])
    fills = np.array([column.fill_value() for column in scan.columns])[used]
    rows = spool if np.isnan(fills).all() else FilledRows(spool, fills)
    return _with_indicators(rows, columns, notices, scan)


def _require_sound(columns: list[Column]) -> None:
    for column in columns:
        if column.first_hole and not column.first_fault:
            raise column.hole_error()
    for column in columns:
        if column.first_fault:
            raise InputError(column.first_fault)
    if (name := _first_repeated([column.name for column in columns])) is not None:
        raise InputError(f"several columns are called {name!r}; rename all but one")


def _first_repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def _row_numbers(rows: Rows, predictors: list[Column]) -> list[str]:
    if rows.count < _FEWEST_NUMBERED:
        return []
    steps = np.diff(rows.read(0, min(rows.count, _MOST_NUMBERED)), axis=0)
    notices = []
    for j, column in enumerate(predictors):
        counts_up = (steps[:, j] == 1).all()
        is_identifier = steps[:, j].all() and _IDENTIFIER.search(column.name)
        if (counts_up or is_identifier) and not column.categories:
            notices.append(
                f"column {column.name!r} counts up like a row number, and was used; see --exclude"
            )
    return notices


def _with_indicators(
    coded: Rows, columns: list[Column], notices: list[str], scan: Scan
) -> NumericTable:
    names: list[str] = []
    sources: list[str] = []
    levels: dict[str, list[str]] = {}
    indicated: dict[int, list[int]] = {}
    for j, column in enumerate(columns):
        own_names = [column.name]
        if column.categories:
            codes = column.categories.levels(_codes_beside_a_target(coded, j))
            levels[column.name] = list(codes)
            others = levels[column.name][1:]  # than the reference
            indicated[j] = [codes[level] for level in others]
            own_names = [f"{column.name}={level}" for level in others]
            notices += column.categories.conclude(levels[column.name], coded.count)
        names += own_names
        sources += [column.name] * len(own_names)
    if (name := _first_repeated(names)) is not None:
        raise InputError(f"a column and an indicator are both called {name!r}; rename one")
    rows = IndicatorRows(coded, indicated) if indicated else coded
    read_again = partial(first_rows, scan)
    return NumericTable(rows, names, notices, sources, levels, scan.sheet.has_header, read_again)


def _codes_beside_a_target(rows: Rows, j: int) -> np.ndarray:
    """The codes that column j has in rows with a target. Only such levels get a weight."""
    met = [np.empty(0)]
    for chunk in chunks(rows):
        has_target = ~np.isnan(chunk[:, -1])
        met.append(np.unique(chunk[has_target, j]))
    return np.concatenate(met)


def _refuse_old_excel(path: Path, request: Request, cleanup: ExitStack) -> NoReturn:
    raise InputError("an old or password-protected Excel file; save it as plain .xlsx or CSV")


# The readers by a file's first bytes, since names lie. Any other file is delimited text.
_OPENERS: dict[bytes, Callable[[Path, Request, ExitStack], Sheet]] = {
    MAGIC: open_parquet,
    b"PK\x03\x04": open_excel,
    b"\xd0\xcf\x11\xe0": _refuse_old_excel,
}


def _open_sheet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    if path.is_dir():
        return open_parquet_folder(path)
    with path.open("rb") as file:
        head = file.read(max(map(len, _OPENERS)))
    for magic, opener in _OPENERS.items():
        if head.startswith(magic):
            return opener(path, request, cleanup)
    return open_delimited(path, request)


@contextmanager
def seekable(file: str) -> Iterator[Path]:
    """The file itself, or a temporary copy of a pipe or of "-", which is standard input."""
    is_named = file != "-"
    if is_named and Path(file).is_dir():
        yield Path(file)
        return
    with open_input(Path(file)) if is_named else sys.stdin.buffer as source:
        if is_named and Path(file).is_file():
            yield Path(file)
        else:
            with tempfile.TemporaryDirectory() as scratch:
                yield copied(source, Path(scratch))
