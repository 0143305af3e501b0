"""Which columns hold numbers: judged on the whole file, so that a late word cannot slip by."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses
from pols.readers.cells.categories import Categories
from pols.readers.cells.numbers import NumberReader, ParsedColumn, cell_text
from pols.readers.request import Advice

# With this many numbers, and ten more for each word, a column will not turn out to be text. Its
# first word is then reported without waiting for the end of the file.
_CERTAIN = 1000
_NUMBERS_A_WORD = 10
_MARKED_NUMBER = re.compile(r"[-+\d\s]*\d[.,][\d.,]+")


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
        """`words` are those of the column's words that count against it."""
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
        if _MARKED_NUMBER.fullmatch(word):
            return f"{cell} does not have the decimal mark of the other numbers; {remedy}"
        return f"{cell} is not a number; {remedy}"

    def hole_error(self) -> InputError:
        if not self.numbers:
            return InputError(clauses(f"column {self.name!r} is empty", self.advice.for_hole))
        fault = f"row {self.first_hole}, column {self.name!r} has no number"
        return MissingCellError(clauses(fault, self.advice.for_hole))

    def left_out_notice(self) -> str:
        notice = f"column {self.name!r} holds text, such as {self.first_word!r}, and was left out"
        remedy = self.advice.for_text_column(self.first_word, self.name, self.numbers > 0)
        return clauses(notice, remedy)
