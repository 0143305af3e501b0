"""Which columns hold numbers: judged on the whole file, so that a late word cannot slip by."""

import re
import shlex
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from pols.errors import InputError, listing
from pols.readers import hints
from pols.readers.categories import Categories
from pols.readers.numbers import NumberReader, ParsedColumn, cell_text
from pols.readers.request import Request
from pols.readers.sheet import Sheet

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_CERTAIN = 1000  # numbers, after which a stray word need not wait for the end of the file


@dataclass
class Column:
    index: int
    name: str
    reader: NumberReader
    request: Request
    is_target: bool = False
    categories: Categories | None = None
    numbers: int = 0
    words: int = 0
    first_fault: str | None = None
    first_word: str = ""
    first_hole: int | None = None  # its row, if the table must be complete
    has_truth_values: bool = False

    @property
    def must_be_numeric(self) -> bool:
        request = self.request
        return self.is_target or request.purpose == "prediction" or request.landmark is None

    @property
    def is_text(self) -> bool:
        return self.words > self.numbers and not self.must_be_numeric

    def tally(
        self, raw: pa.Array, parsed: ParsedColumn, words: np.ndarray, rows: np.ndarray
    ) -> None:
        """`words` are those of the column's words that count against it."""
        self.numbers += len(raw) - int(np.count_nonzero(np.isnan(parsed.values)))
        self.words += len(words)
        self.has_truth_values |= parsed.has_truth_values
        faults = [*words[:1], *np.flatnonzero(np.isinf(parsed.values))[:1]]
        if faults and self.first_fault is None:
            i = int(min(faults))
            self.first_word = cell_text(raw, i)
            self.first_fault = self.fault(
                self.first_word, rows[i], bool(np.isinf(parsed.values[i]))
            )
        if self.first_fault and (self.must_be_numeric or self.numbers > _CERTAIN + 10 * self.words):
            raise InputError(self.first_fault)

    def fault(self, word: str, row: int, infinite: bool = False) -> str:
        if infinite:
            fault = "is infinite; correct it" + ", or empty the cell" * (
                self.request.purpose == "fit"
            )
        else:
            is_marked = re.fullmatch(r"[-+\d\s]*\d[.,][\d.,]+", word)
            fault = (
                "does not have the decimal mark of the other numbers"
                if is_marked
                else "is not a number"
            )
            fault += f"; {hints.remedy(word, self.name, self.is_target, self.request)}"
        return f"row {row}, column {self.name!r}: {word!r} {fault}"

    def left_out_notice(self) -> str:
        notice = f"column {self.name!r} holds text, such as {self.first_word!r}, and was left out"
        if self.request.purpose != "fit":
            return notice
        if self.numbers and hints.may_mean_missing(self.first_word):
            option = hints.code_option(self.name, self.first_word)
            return f"{notice}; if that means missing, pass {option}"
        return f"{notice}; to use it as categories, pass --categorical {shlex.quote(self.name)}"


def choose_columns(sheet: Sheet, request: Request) -> tuple[list[Column], list[str]]:
    """The columns to read, with any target last, and notices of those that are not read."""
    target = [] if request.target is None else [sheet.find(request.target)]
    excluded, categorical = (
        set(map(sheet.find, names)) for names in (request.exclude, request.categorical)
    )
    named = (
        None if request.columns is None else list(dict.fromkeys(map(sheet.find, request.columns)))
    )
    for option, indices in (
        ("columns", named),
        ("exclude", excluded),
        ("categorical", categorical),
    ):
        if set(target) & set(indices or ()):
            raise InputError(f"{sheet.names[target[0]]!r} is the target; remove it from --{option}")

    unnamed, labels = list[int](), list[int]()
    if named is None:
        named = []
        for j, name in enumerate(sheet.names):
            kind = (
                unnamed
                if _UNNAMED.fullmatch(name)
                else labels
                if name in sheet.index_columns
                else named
            )
            (named if j in categorical else kind).extend([j] * (j not in (*target, *excluded)))
    chosen = [j for j in dict.fromkeys([*named, *sorted(categorical)]) if j not in excluded]

    codes, reader_for = _codes_by_column(sheet, request), cache(NumberReader)
    columns = []
    for j in (*chosen, *target):
        name, reader = sheet.names[j], reader_for((*request.missing, *codes.get(j, ())))
        settled = next((v for k, v in request.levels.items() if sheet.find(k) == j), None)
        categories = Categories(name, settled) if j in categorical else None
        columns.append(Column(j, name, reader, request, [j] == target, categories))

    notices = []
    if unnamed:
        places = listing(str(j + 1) for j in unnamed)
        notices.append(f"left out for having no name, like row numbers: column {places}")
    for j in labels:
        remedy = "; to use it, name it in --columns" * (request.purpose == "fit")
        notices.append(f"column {sheet.names[j]!r} is pandas' index, and was left out{remedy}")
    return columns, notices


def _codes_by_column(sheet: Sheet, request: Request) -> dict[int, list[str]]:
    """From COLUMN=VALUE, where both may hold an = themselves."""
    codes: dict[int, list[str]] = {}
    for assignment in request.missing_in:
        failure = InputError(f"--na-in {assignment}: write COLUMN=VALUE, such as --na-in age=-99")
        for split in re.finditer("=", assignment):
            try:
                column = sheet.find(assignment[: split.start()])
            except InputError as error:
                failure = InputError(f"--na-in {assignment}: {error}")
            else:
                codes.setdefault(column, []).append(assignment[split.end() :])
                break
        else:
            if request.purpose != "prediction":  # new rows need not have every column
                raise failure
    return codes
