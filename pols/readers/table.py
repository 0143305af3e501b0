"""From a file to named rows of numbers, in one pass and in bounded memory."""

import shutil
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pols.display.progress import progress_bar
from pols.errors import InputError, listing, reason
from pols.host.files import open_input
from pols.readers.binary import open_excel, open_parquet
from pols.readers.columns import Column, choose_columns
from pols.readers.delimited import open_delimited
from pols.readers.numbers import NumberReader
from pols.readers.rows import Spool, without_blank_rows
from pols.readers.sheet import Sheet

_DAMAGE = (
    pa.ArrowException,
    ValueError,
    OSError,
    EOFError,
    zlib.error,
    zipfile.BadZipFile,
    KeyError,
    SyntaxError,
)


class Request(NamedTuple):
    target: str
    columns: list[str] | None = None
    missing: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None


class NumericTable(NamedTuple):
    rows: Spool
    names: list[str]  # the target is last
    notices: list[str]


@contextmanager
def read_table(
    file: str, request: Request, check_width: Callable[[int], None]
) -> Iterator[NumericTable]:
    """Read a file, or "-" for standard input. `check_width` may refuse a number of predictors."""
    with ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        path, name = _seekable(file, scratch), "standard input" if file == "-" else file
        try:
            table = _read(_open(path, request, scratch, cleanup), request, check_width, cleanup)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except _DAMAGE as error:
            raise InputError(f"{name}: damaged, or not a table: {reason(error)}") from error
        yield table


def _seekable(file: str, scratch: Path) -> Path:
    with sys.stdin.buffer if file == "-" else open_input(Path(file)) as source:
        if file != "-" and Path(file).is_file():
            return Path(file)
        with (scratch / "piped").open("wb") as copy:
            shutil.copyfileobj(source, copy)
    return scratch / "piped"


def _open(path: Path, request: Request, scratch: Path, cleanup: ExitStack) -> Sheet:
    """By the first bytes, since names lie and a pipe has none."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return open_parquet(path, cleanup)
    if magic == b"PK\x03\x04":
        return open_excel(path, request.target, cleanup)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("an old or password-protected Excel file; save it as plain .xlsx or CSV")
    return open_delimited(path, request.target, request.encoding, scratch)


def _read(
    sheet: Sheet, request: Request, check_width: Callable[[int], None], cleanup: ExitStack
) -> NumericTable:
    columns, unnamed = choose_columns(sheet, request.target, request.columns)
    rows = cleanup.enter_context(Spool(len(columns)))
    reader = NumberReader(request.missing, request.decimal, sheet.delimiter)
    first_row, shown, total = 0, 0.0, np.zeros(len(columns))
    with progress_bar("reading", 100, "%", shown=True) as advance:
        for batch in sheet.batches([column.index for column in columns]):
            read = reader.read(batch)
            for column, raw, cells in zip(columns, batch, read, strict=True):
                column.tally(raw, cells, sheet, first_row)
            check_width(sum(column.numbers > column.words for column in columns[:-1]))
            piece = without_blank_rows(np.array([cells.values for cells in read]).T)
            rows.append(piece)
            total += np.nansum(piece.clip(-1e200, 1e200), axis=0)
            first_row += len(batch[0])
            advance(100 * ((now := sheet.progress()) - shown))
            shown = now

    numeric = [j for j, column in enumerate(columns) if column.is_numeric()]
    names, notices = [columns[j].name for j in numeric], list(sheet.notices)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"several columns are called {repeated[0]!r}; rename all but one")
    if len(names) < 2 or not rows.count:
        raise InputError(f"no rows with numbers to weigh beside {names[-1]!r}")
    rows.select(numeric)

    if unnamed:
        places = listing(str(column.index + 1) for column in unnamed)
        notices.append(f"left out for having no name, like row numbers: column {places}")
    notices += [
        f"column {column.name!r} holds text, such as {column.first_word!r}, and was left out"
        for column in columns
        if column.name not in names or column.words
    ]
    if _ends_in_totals(rows, total[numeric]):
        rows.count -= 1
        notices.append("the last row holds the columns' totals, and was left out")
    return NumericTable(rows, names, notices + _counters(rows, [columns[j] for j in numeric]))


def _ends_in_totals(rows: Spool, total: np.ndarray) -> bool:
    last = rows.read(rows.count - 1, rows.count)[0]
    given = ~np.isnan(last)
    matches = np.isclose(2 * last[given], total[given], rtol=1e-6, atol=0)
    return bool(rows.count > 5 and np.count_nonzero(last[given]) > 1 and matches.all())


def _counters(rows: Spool, columns: list[Column]) -> list[str]:
    if rows.count < 10:
        return []
    counting = (np.diff(rows.read(0, min(rows.count, 100)), axis=0) == 1).all(axis=0)
    return [
        f"column {column.name!r} counts up like a row number, and was used; see --columns"
        for column, counts in zip(columns, counting, strict=True)
        if counts and not column.required
    ]
