"""From a file to named rows of numbers, in bounded memory: rightly, or not at all."""

import lzma
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses, listing, reason
from pols.host.files import open_input
from pols.readers.categories import IndicatorRows
from pols.readers.columns import Column
from pols.readers.delimited import open_delimited
from pols.readers.doubts import refusal, which_sheet
from pols.readers.excel import open_excel
from pols.readers.parquet import MAGIC, open_parquet, open_parquet_folder
from pols.readers.references import split_member
from pols.readers.request import Request
from pols.readers.rows import FilledRows, Rows, chunks
from pols.readers.scan import Scan
from pols.readers.sheet import Sheet
from pols.readers.suspect_rows import account_for
from pols.readers.text import ENCODING_OPTION, copied, decoding_fault
from pols.readers.totals import Suspects

# What the formats' libraries raise for a damaged file.
_DAMAGE = (
    *(pa.ArrowException, ValueError, OSError, EOFError, KeyError, SyntaxError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)
_MOST_NAMED = 10  # columns that are left out as text


class NumericTable(NamedTuple):
    rows: Rows
    names: list[str]  # any target is last
    notices: list[str]
    sources: list[str]  # for each of `names`, the file's column that it comes from
    levels: dict[str, list[str]]  # of the categorical columns; the first is the reference
    units: dict[str, set[str]]  # by the file's columns
    has_header: bool


@contextmanager
def read_table(
    file: str, request: Request, check_width: Callable[[int], None] = lambda width: None
) -> Iterator[NumericTable]:
    """Read a file, or "-" for standard input. `check_width` may refuse a number of predictors."""
    name = "standard input" if file == "-" else file
    stored, title = split_member(file)
    with seekable(stored) as path, ExitStack() as cleanup:  # the files close before a copy goes
        try:
            sheet = _open_sheet(path, request._replace(sheet=request.sheet or title), cleanup)
            if sheet.rivals:
                raise which_sheet(sheet.rivals, file, request.command)
            with np.errstate(over="ignore", invalid="ignore"):  # huge values are refused later
                table = _read(sheet, request, check_width, cleanup)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        except UnicodeError as error:
            option = "--encoding {}" if request.command else ENCODING_OPTION
            raise InputError(f"{name}: {decoding_fault(error, request.encoding, option)}") from None
        except _DAMAGE as error:
            raise InputError(f"{name}: damaged, or not a table: {reason(error)}") from error
        yield table


def _read(
    sheet: Sheet, request: Request, check_width: Callable[[int], None], cleanup: ExitStack
) -> NumericTable:
    """Scan the sheet until no more rows or columns turn out to need another reading."""
    left_out: list[Suspects] = []
    while True:
        spools = cleanup.enter_context(ExitStack())
        scan = Scan(sheet, request, left_out, spools)
        scan.read_all(check_width)
        if texts := scan.named_text_columns():
            request = request._replace(categorical=[*request.categorical, *texts])
        elif suspects := scan.suspect_rows():
            left_out.append(suspects)
        else:
            break
        spools.close()

    notices, doubts = account_for(left_out, request)
    doubts += [doubt for doubt in scan.doubts() if not (request.as_is and doubt.may_stand)]
    if doubts:
        raise refusal(doubts, request.command)
    return _finish(scan, request, [*sheet.notices, *scan.notices, *notices])


def _finish(scan: Scan, request: Request, notices: list[str]) -> NumericTable:
    spool = scan.spool
    used = [j for j, column in enumerate(scan.columns) if not column.is_text]
    if request.needs_every_cell and not scan.sheet.has_header:
        for end in (-1, 0):  # the rows of a matrix may end in delimiters, or be indented by them
            while len(used) > 1 and not scan.columns[used[end]].numbers:
                empty = scan.columns[used.pop(end)]
                notices.append(f"column {empty.name} is empty, and was left out")
    columns = [scan.columns[j] for j in used]
    for column in columns:
        if column.first_hole and not (request.drops_incomplete and column.numbers):
            raise column.hole_error()
    if (name := _first_repeated([column.name for column in columns])) is not None:
        raise InputError(f"several columns are called {name!r}; rename all but one")

    if texts := [repr(column.name) for column in scan.columns if column.is_text]:
        hint = "to use one, pass --categorical COLUMN" if request.command else None
        notices.append(clauses(f"left out as text: column {listing(texts, _MOST_NAMED)}", hint))
    if request.target is not None and (len(columns) < 2 or not spool.count):
        fault = f"no rows with numbers to weigh beside {columns[-1].name!r}"
        raise InputError(clauses(fault, *notices[-1:]))
    notices += scan.skipped.notices()
    spool.select(used)
    fills = np.array([column.fill_value() for column in scan.columns])[used]
    rows = spool if np.isnan(fills).all() else FilledRows(spool, fills)
    return _with_indicators(rows, columns, notices, scan)


def _first_repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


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
            notices += column.categories.notices(levels[column.name], coded.count)
        names += own_names
        sources += [column.name] * len(own_names)
    if (name := _first_repeated(names)) is not None:
        raise InputError(f"a column and an indicator are both called {name!r}; rename one")
    rows = IndicatorRows(coded, indicated) if indicated else coded
    units = {column.name: column.units for column in columns}
    return NumericTable(rows, names, notices, sources, levels, units, scan.sheet.has_header)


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
