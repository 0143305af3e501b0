"""Which of a sheet's columns are read, and with which codes for missing."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from pols.errors import InputError, listing
from pols.readers.categories import Categories
from pols.readers.columns import Column
from pols.readers.numbers import NumberReader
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
        labels = {j for j in others if _labels_the_rows(sheet, j)} - categorical
        named = [j for j in others if j not in labels]
        if labels:
            names = (repr(sheet.names[j] or j + 1) for j in sorted(labels))
            notices.append(f"left out as an index, or for having no name: column {listing(names)}")
    chosen = [j for j in dict.fromkeys([*named, *sorted(categorical)]) if j not in excluded]
    if target is not None:
        chosen.append(target)

    own_codes = _by_column(sheet, "--na-in", request.missing_in, request)
    fills = _by_column(sheet, "--fill", request.fill, request)
    if not request.is_for_prediction and (unread := sorted(fills.keys() - set(chosen))):
        raise InputError(f"--fill: column {sheet.names[unread[0]]!r} is not among those chosen")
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
            is_target=j == target,
            must_be_numeric=j == target or target is None,
            categories=categories,
            fills=fills[j],
            units=set(request.units.get(name, ())),
        )
        columns.append(column)
    return columns, notices


def _labels_the_rows(sheet: Sheet, j: int) -> bool:
    return bool(_UNNAMED.fullmatch(sheet.names[j])) or sheet.names[j] in sheet.index_columns


def _by_column(
    sheet: Sheet, flag: str, assignments: Sequence[str], request: Request
) -> dict[int, list[str]]:
    values = defaultdict(list)
    for assignment in assignments:
        try:
            column, value = _split_assignment(sheet, assignment)
        except InputError as error:
            if not request.is_for_prediction:
                raise InputError(f"{flag} {assignment}: {error}") from None
        else:
            values[column].append(value)
    return values


def _split_assignment(sheet: Sheet, assignment: str) -> tuple[int, str]:
    """Split COLUMN=VALUE into the column's index and the value. Both may contain an =."""
    fault = "write COLUMN=VALUE, such as age=0"
    for equals in re.finditer("=", assignment):
        try:
            return sheet.find(assignment[: equals.start()]), assignment[equals.end() :]
        except InputError as error:
            fault = str(error)
    raise InputError(fault)
