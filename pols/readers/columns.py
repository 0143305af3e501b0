"""Whether a column holds numbers in one unit, or text, or leaves that in doubt.

A column is judged on the whole file, so that a late word cannot slip by.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pols.errors import NEEDS_COMPLETE_DATA, InputError
from pols.readers.categories import Categories
from pols.readers.doubts import Doubt, Reading, as_is, column_flag, missing_flag
from pols.readers.numbers import NumberReader, ParsedColumn, cell_text, is_text, units_of

_FEW = 10  # different words, that may be marks in a column of numbers
_QUANTITY = re.compile(r" *([<>≤≥]=? ?-?[\d.,]+|-?[\d.,]+ ?[a-zµ°][a-zA-Z/]{0,4}) *")  # <1.2, 5 kg
_MARKED_NUMBER = re.compile(r"[-+\d\s]*\d[.,][\d.,]+")
_MEANS_MISSING = re.compile(
    r"\W+|x+|n\W?[akr]\W*|k\W*a\W*|dk|na[nt]_?|nil|void|blank|empty|unk|skip(ped)?|refus\w+|"
    r"declined|withheld|suppressed|(un|not |don.?t |no )(known?|avail\w*|applic\w*|answer\w*|"
    r"recorded|stated|data|response|value)|miss(ing)?( \w+)?|prefer not.*",
    re.IGNORECASE,
)
_NO_LOGISTIC = (
    "pols fits a number, and has no logistic regression; if the target has two answers, such as "
    "yes and no, write them as 1 and 0: each weight is then a change in the probability of a 1"
)


class MissingCellError(InputError):
    """A column of numbers has a hole, where every cell is needed."""


@dataclass(kw_only=True)
class Column:
    index: int
    name: str
    reader: NumberReader
    is_target: bool
    must_be_numeric: bool
    categories: Categories | None
    fills: list[str]  # what its holes are said to stand for
    units: set[str]  # as `units_of` gives them

    numbers: int = 0
    words: int = 0
    first_words: dict[str, int] = field(default_factory=dict)  # with their rows
    first_values: set[float] = field(default_factory=set)  # of those beside words
    first_hole: int | None = None  # its row, if the table must be complete

    @property
    def is_text(self) -> bool:
        return self.words > self.numbers and not self.must_be_numeric

    @property
    def is_mixed(self) -> bool:
        """Whether it may be meant as numbers, although most of its cells are words."""
        words = self.first_words
        are_quantities = sum(map(bool, map(_QUANTITY.fullmatch, words))) > len(words) / 2
        if len(words) > _FEW:
            return are_quantities
        return len(self.first_values) > (0 if are_quantities else len(words))

    def tally(
        self, raw: pa.Array, parsed: ParsedColumn, words: np.ndarray, rows: np.ndarray
    ) -> None:
        """Count the numbers and the `words` in a chunk of the column, and keep the first few."""
        is_number = np.isfinite(parsed.values)
        words = np.sort(np.append(words, np.flatnonzero(np.isinf(parsed.values))))
        self.numbers += int(np.count_nonzero(is_number))
        self.words += len(words)
        if not (parsed.is_plain and "" in self.units):
            self.units |= units_of(raw, parsed)
        if len(words) and len(self.first_words) <= _FEW:
            codes = raw.take(words).dictionary_encode().indices if is_text(raw) else [0]
            _, firsts = np.unique(codes, return_index=True)
            for i in words[firsts[: _FEW + 1]].tolist():
                self.first_words.setdefault(cell_text(raw, i), int(rows[i]))
        if len(words) and len(self.first_values) <= _FEW:
            self.first_values.update(np.unique(parsed.values[is_number])[: _FEW + 1].tolist())

    def doubts(self) -> Iterator[Doubt]:
        signs = self.units - {""}
        has_two_units = len(self.units if "%" in signs else signs) > 1  # a bare 5 beside $6 is $5
        if self.words and (self.is_mixed or not self.is_text):
            yield self._doubt_of_words()
        elif has_two_units and not self.is_text:
            units = (f"with {unit}" if unit else "without a sign" for unit in sorted(self.units))
            finding = f"column {self.name!r} mixes units: it has numbers {' and '.join(units)}"
            remedy = "write all of them in one unit"
            meaning = "if 5% is 0.05 and 5 is 5" if "%" in signs else "to ignore the signs"
            yield Doubt(finding, remedy, self._leaving_out(f"{remedy}, or"), as_is(meaning))

    def _doubt_of_words(self) -> Doubt:
        word, row = next(iter(self.first_words.items()))
        fault = "is not a number"
        if _MARKED_NUMBER.fullmatch(word):
            fault = "does not have the decimal mark of the other numbers"
        finding = f"row {row}, column {self.name!r}: {word!r} {fault}"
        if self.words > 1:
            finding += f" (one of {self.words:,} such cells)"
        remedy = "put a number in its place"
        doubt = Doubt(finding, remedy, self._leaving_out(f"{remedy}, or"), may_stand=self.is_text)
        if len(self.first_words) > _FEW:
            return doubt
        if all(map(_MEANS_MISSING.fullmatch, self.first_words)):  # no advice may erase real data
            codes = [missing_flag(self.name, word.strip()) for word in self.first_words]
            as_holes = Reading("if that means missing, pass", codes)
            return doubt._replace(first=as_holes, second=doubt.first)
        if self.is_target:
            return doubt._replace(remedy=_NO_LOGISTIC) if self.words > self.numbers else doubt
        if len(self.first_values) > _FEW or not all(map(float.is_integer, self.first_values)):
            return doubt
        categorical = column_flag("--categorical", self.name)
        as_levels = Reading("if it holds categories, pass", [categorical])
        return doubt._replace(first=as_levels, second=doubt.first)

    def _leaving_out(self, lead: str) -> Reading | None:
        if self.is_target:
            return None
        return Reading(f"{lead} leave the column out with", [column_flag("--exclude", self.name)])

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
            remedy = column_flag("--categorical", self.name)
            raise InputError(f"--fill: column {self.name!r} holds text; pass {remedy}")
        for decimal in ".,":
            (value,) = NumberReader(()).read(pa.array([text]), decimal).values
            if np.isfinite(value):
                return float(value)
        raise InputError(
            f"--fill: {text!r} is not a number, and column {self.name!r} holds numbers"
        )

    def hole_error(self) -> InputError:
        if not self.numbers:
            return InputError(f"column {self.name!r} is empty; fill it or remove it")
        fault = f"row {self.first_hole}, column {self.name!r} has no number"
        return MissingCellError(f"{fault}; {NEEDS_COMPLETE_DATA}")
