"""From a file to named rows of numbers, in bounded memory, with a notice for every guess."""

import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pols.errors import InputError, listing, reason
from pols.readers.categories import IndicatorRows
from pols.readers.columns import Column
from pols.readers.formats import open_sheet, seekable
from pols.readers.request import Request
from pols.readers.rows import Rows, Spool, pieces
from pols.readers.scan import Scan

_DAMAGE = (
    *(pa.ArrowException, ValueError, OSError, EOFError, KeyError, SyntaxError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


class NumericTable(NamedTuple):
    rows: Rows
    names: list[str]  # any target is last
    notices: list[str]
    sources: list[str]  # for each of `names`, the file's column that it comes from
    levels: dict[str, list[str]]  # of the categorical columns; the first is the reference
    has_header: bool


@contextmanager
def read_table(
    file: str, request: Request, check_width: Callable[[int], None] = lambda width: None
) -> Iterator[NumericTable]:
    """Read a file, or "-" for standard input. `check_width` may refuse a number of predictors."""
    name = "standard input" if file == "-" else file
    with seekable(file) as path, ExitStack() as cleanup:  # the files close before a copy goes
        try:
            sheet = open_sheet(path, request, cleanup)
            scan = Scan(sheet, request, check_width, cleanup)
            while found := scan.named_text_columns():
                request = request._replace(categorical=[*request.categorical, *found])
                scan = Scan(sheet, request, check_width, cleanup)
            table = _finish(scan, request)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except _DAMAGE as error:
            raise InputError(f"{name}: damaged, or not a table: {reason(error)}") from error
        yield table


def _finish(scan: Scan, request: Request) -> NumericTable:
    spool, notices = scan.spool, [*scan.sheet.notices, *scan.notices]
    used = [j for j, column in enumerate(scan.columns) if not column.is_text]
    if request.purpose == "experiment":
        used = _without_empty_end(scan, used, notices)
    columns = [scan.columns[j] for j in used]
    for column in columns:
        if column.first_fault:
            raise InputError(column.first_fault)
    sources = [column.name for column in columns]
    if repeated := [name for name, count in Counter(sources).items() if count > 1]:
        raise InputError(f"several columns are called {repeated[0]!r}; rename all but one")
    notices += scan.decimal_mark.conclude(sources)
    notices += [column.left_out_notice() for column in scan.columns if column.is_text]
    if request.target is not None:
        if len(columns) < 2 or not spool.count:
            remedy = f"; {notices[-1]}" if notices else ""
            raise InputError(f"no rows with numbers to weigh beside {sources[-1]!r}{remedy}")
        numeric = [j for j in used if not scan.columns[j].categories]
        notices += scan.summaries.remove(spool, numeric, scan.totals)
    notices += scan.skipped.notices()
    spool.select(used)
    if truths := [repr(c.name) for c in columns if c.has_truth_values and not c.categories]:
        notices.append(f"true and false were read as 1 and 0 in column {listing(truths)}")
    if request.purpose == "fit" and request.columns is None:
        notices += _identifiers(spool, columns[:-1])
    return _with_indicators(spool, columns, notices, scan.sheet.has_header)


def _without_empty_end(scan: Scan, used: list[int], notices: list[str]) -> list[int]:
    """A matrix's rows may end in delimiters. Any other gap is an error."""
    while not scan.sheet.has_header and len(used) > 1 and not scan.columns[used[-1]].numbers:
        notices.append(f"column {scan.columns[used.pop()].name} is empty, and was left out")
    for column in (scan.columns[j] for j in used):
        if column.first_hole and not column.first_fault:
            where = f"row {column.first_hole}, column {column.name!r} has no number"
            raise InputError(
                f"{where if column.numbers else f'column {column.name!r} is empty'}; an experiment "
                "needs complete data (for a table with holes, use `pols fit`)"
            )
    return used


def _identifiers(rows: Rows, columns: list[Column]) -> list[str]:
    if rows.count < 10:
        return []
    steps = np.diff(rows.read(0, min(rows.count, 100)), axis=0).T
    return [
        f"column {column.name!r} counts up like a row number, and was used; see --exclude"
        for column, step in zip(columns, steps, strict=False)
        if not column.categories
        and ((step == 1).all() or (step.all() and re.search(r"(?i)(^|[\W_])id$", column.name)))
    ]


def _with_indicators(
    spool: Spool, columns: list[Column], notices: list[str], has_header: bool
) -> NumericTable:
    names, sources, levels, indicated = list[str](), list[str](), {}, {}
    for j, column in enumerate(columns):
        own = [column.name]
        if column.categories:
            # A level that comes without a target has no weight, and cannot be the reference.
            met = [np.unique(piece[~np.isnan(piece[:, -1]), j]) for piece in pieces(spool)]
            codes = column.categories.levels(np.concatenate([[], *met]))
            levels[column.name], indicated[j] = list(codes), list(codes.values())[1:]
            own = [f"{column.name}={level}" for level in list(codes)[1:]]
            if merged := column.categories.merged.items():
                pairs = listing(f"{spelling!r} for {level!r}" for spelling, level in merged)
                notices.append(f"in column {column.name!r}, pols took {pairs}")
            notices += _describe_levels(column, list(codes), spool.count)
        names += own
        sources += [column.name] * len(own)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"a column and an indicator are both called {repeated[0]!r}; rename one")
    rows = IndicatorRows(spool, indicated) if indicated else spool
    return NumericTable(rows, names, notices, sources, levels, has_header)


def _describe_levels(column: Column, levels: list[str], rows: int) -> list[str]:
    if column.request.purpose == "prediction":
        return []
    if len(levels) > max(rows // 2, 2):
        raise InputError(
            f"column {column.name!r} has {len(levels)} different values in {rows} rows, too many "
            "for categories; merge rare ones, or leave it out"
        )
    if len(levels) < 2:
        return [f"column {column.name!r} has fewer than two levels, and was left out"]
    return [f"column {column.name!r} is categorical, with the reference level {levels[0]!r}"]
