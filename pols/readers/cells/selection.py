"""Which of a sheet's columns are read, and with which codes for missing."""

import re
from collections import defaultdict
from functools import cache

from pols.errors import InputError, clauses, listing
from pols.readers.cells.categories import Categories
from pols.readers.cells.columns import Column
from pols.readers.cells.numbers import NumberReader
from pols.readers.request import Request
from pols.readers.sheet import Sheet

# What pandas, PyArrow and R call a column that has no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")


def choose_columns(sheet: Sheet, request: Request) -> tuple[list[Column], list[str]]:
    """The columns to read, with any target last, and notices of those that are not read."""
    target = None if request.target is None else sheet.find(request.target)
    excluded = set(map(sheet.find, request.exclude))
    categorical = set(map(sheet.find, request.categorical))
    named = list(map(sheet.find, request.columns or ()))
    by_option = {"columns": set(named), "exclude": excluded, "categorical": categorical}
    for option, indices in by_option.items():
        if target is not None and target in indices:
            raise InputError(f"{sheet.names[target]!r} is the target; remove it from --{option}")

    notices: list[str] = []
    if request.columns is None:
        others = [j for j in range(len(sheet.names)) if j != target and j not in excluded]
        named, notices = _without_row_labels(sheet, others, categorical, request)
    chosen = [j for j in dict.fromkeys([*named, *sorted(categorical)]) if j not in excluded]
    if target is not None:
        chosen.append(target)

    own_codes = _codes_by_column(sheet, request)
    settled = {sheet.find(name): levels for name, levels in request.levels.items()}
    reader_for = cache(NumberReader)  # most columns have the same codes
    columns = []
    for j in chosen:
        name = sheet.names[j]
        reader = reader_for((*request.missing, *own_codes[j]))
        categories = Categories(name, settled.get(j), reader, request) if j in categorical else None
        column = Column(
            index=j,
            name=name,
            reader=reader,
            advice=request.advice,
            is_target=j == target,
            must_be_numeric=j == target or target is None,
            categories=categories,
        )
        columns.append(column)
    return columns, notices


def _without_row_labels(
    sheet: Sheet, candidates: list[int], categorical: set[int], request: Request
) -> tuple[list[int], list[str]]:
    """The candidates that do more than label the rows, and notices of the others."""
    kept = []
    unnamed = []
    notices = []
    for j in candidates:
        name = sheet.names[j]
        if j in categorical:
            kept.append(j)
        elif _UNNAMED.fullmatch(name):
            unnamed.append(str(j + 1))
        elif name in sheet.index_columns:
            notice = f"column {name!r} is pandas' index, and was left out"
            notices.append(clauses(notice, request.advice.for_index_column))
        else:
            kept.append(j)
    if unnamed:
        notice = f"left out for having no name, like row numbers: column {listing(unnamed)}"
        notices.insert(0, notice)
    return kept, notices


def _codes_by_column(sheet: Sheet, request: Request) -> dict[int, list[str]]:
    codes = defaultdict(list)
    for assignment in request.missing_in:
        try:
            column, code = _split_assignment(sheet, assignment)
        except InputError:
            if not request.allows_unused_codes:
                raise
        else:
            codes[column].append(code)
    return codes


def _split_assignment(sheet: Sheet, assignment: str) -> tuple[int, str]:
    """COLUMN=VALUE, where both may hold an = themselves."""
    fault = "write COLUMN=VALUE, such as --na-in age=-99"
    for equals in re.finditer("=", assignment):
        try:
            return sheet.find(assignment[: equals.start()]), assignment[equals.end() :]
        except InputError as error:
            fault = str(error)
    raise InputError(f"--na-in {assignment}: {fault}")
