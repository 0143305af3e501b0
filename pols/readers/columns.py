"""Which of a sheet's columns are read, and which of those hold numbers.

A column is judged on the whole file, so that a late word cannot slip by.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses, listing
from pols.readers.categories import Categories
from pols.readers.numbers import NumberReader, ParsedColumn, cell_text
from pols.readers.request import Advice, Request
from pols.readers.sheet import Sheet

# With this many numbers, and ten more for each word, a column will not turn out to be text. Its
# first word is then reported without waiting for the end of the file.
_CERTAIN = 1000
_NUMBERS_A_WORD = 10
_MARKED_NUMBER = re.compile(r"[-+\d\s]*\d[.,][\d.,]+")

# What pandas, PyArrow and R call a column that has no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")


class MissingCellError(InputError):
    """A column of numbers has a hole, where every cell is needed."""


@dataclass(kw_only=True)
class Column:
    index: int
    name: str
    reader: NumberReader
    advice: Advice
    is_target: bool
    must_be_numeric: bool
    categories: Categories | None
    fills: list[str]  # what its holes are said to stand for

    numbers: int = 0
    words: int = 0
    first_fault: str | None = None
    first_word: str = ""
    first_hole: int | None = None  # its row, if the table must be complete
    has_truth_values: bool = False

    @property
    def is_text(self) -> bool:
        return self.words > self.numbers and not self.must_be_numeric

    def tally(
        self, raw: pa.Array, parsed: ParsedColumn, words: np.ndarray, rows: np.ndarray
    ) -> None:
        """Count the numbers and the `words` in a chunk of the column, and keep its first fault."""
        self.numbers += len(raw) - int(np.count_nonzero(np.isnan(parsed.values)))
        self.words += len(words)
        self.has_truth_values |= parsed.has_truth_values

        is_infinite = np.isinf(parsed.values)
        faults = [*words[:1], *np.flatnonzero(is_infinite)[:1]]
        if faults and self.first_fault is None:
            i = int(min(faults))
            self.first_word = cell_text(raw, i)
            self.first_fault = self.fault(self.first_word, rows[i], bool(is_infinite[i]))
        is_certain = self.numbers > _CERTAIN + _NUMBERS_A_WORD * self.words
        if self.first_fault and (self.must_be_numeric or is_certain):
            raise InputError(self.first_fault)

    def fault(self, word: str, row: int, is_infinite: bool = False) -> str:
        cell = f"row {row}, column {self.name!r}: {word!r}"
        if is_infinite:
            return f"{cell} is infinite; {self.advice.for_infinity}"
        remedy = self.advice.for_word(word, self.name, self.is_target)
        if self.is_target and self.words > self.numbers:
            remedy = self.advice.for_text_target(word, self.name)
        if _MARKED_NUMBER.fullmatch(word):
            return f"{cell} does not have the decimal mark of the other numbers; {remedy}"
        return f"{cell} is not a number; {remedy}"

    def fill_value(self) -> float:
        """The number or the level's code for its holes, or NaN if they stay holes."""
        if not self.fills:
            return np.nan
        text, *others = set(self.fills)
        if others or not text.strip():
            raise InputError(f"--fill: give column {self.name!r} exactly one value")
        if self.categories:
            return self.categories.code_for_holes(text)
        if self.is_text:
            raise InputError(f"--fill: {self.left_out_notice()}")
        for decimal in ".,":
            (value,) = NumberReader(()).read(pa.array([text]), decimal).values
            if np.isfinite(value):
                return float(value)
        raise InputError(
            f"--fill: {text!r} is not a number, and column {self.name!r} holds numbers"
        )

    def hole_error(self) -> InputError:
        if not self.numbers:
            return InputError(clauses(f"column {self.name!r} is empty", self.advice.for_hole))
        fault = f"row {self.first_hole}, column {self.name!r} has no number"
        return MissingCellError(clauses(fault, self.advice.for_hole))

    def left_out_notice(self) -> str:
        notice = f"column {self.name!r} holds text, such as {self.first_word!r}, and was left out"
        remedy = self.advice.for_text_column(self.first_word, self.name, self.numbers > 0)
        return clauses(notice, remedy)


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

    own_codes = _by_column(sheet, "--na-in", request.missing_in, request)
    fills = _by_column(sheet, "--fill", request.fill, request)
    if not request.allows_unused_codes and (unread := sorted(fills.keys() - set(chosen))):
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
            advice=request.advice,
            is_target=j == target,
            must_be_numeric=j == target or target is None,
            categories=categories,
            fills=fills[j],
        )
        columns.append(column)
    return columns, notices


def _without_row_labels(
    sheet: Sheet, candidates: list[int], categorical: set[int], request: Request
) -> tuple[list[int], list[str]]:
    """Drop the columns that only label the rows. Return the others, and the notices."""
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


def _by_column(
    sheet: Sheet, flag: str, assignments: Sequence[str], request: Request
) -> dict[int, list[str]]:
    values = defaultdict(list)
    for assignment in assignments:
        try:
            column, value = _split_assignment(sheet, assignment)
        except InputError as error:
            if not request.allows_unused_codes:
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
