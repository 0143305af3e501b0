"""Which columns hold numbers: judged on the whole file, so that a late word cannot slip by."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pols.errors import InputError
from pols.readers.numbers import ParsedColumn, cell_text
from pols.readers.sheet import Sheet, find_column

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_CERTAIN = 1000  # numbers, after which a stray word need not wait for the end of the file


@dataclass
class Column:
    index: int
    name: str
    required: bool  # the user asked for it by name
    numbers: int = 0
    words: int = 0
    first_fault: str | None = None
    first_word: str = ""

    def tally(self, raw: pa.Array, cells: ParsedColumn, sheet: Sheet, first_row: int) -> None:
        self.numbers += int(np.count_nonzero(~np.isnan(cells.values)))
        self.words += len(cells.words)
        faults = [*cells.words[:1], *np.flatnonzero(np.isinf(cells.values))[:1]]
        if faults and self.first_fault is None:
            i = int(min(faults))
            self.first_word = word = cell_text(raw, i)
            if np.isinf(cells.values[i]):
                fault = "is infinite; correct it, or empty the cell"
            elif re.fullmatch(r"[-+\d\s]*\d[.,][\d.,]+", word):
                fault = "does not have the decimal mark of the other numbers; correct it"
            else:
                fault = f"is not a number; correct it, or pass --na {word!r} if it means missing"
            where = f"row {sheet.row_number(first_row + i)}, column {self.name!r}"
            self.first_fault = f"{where}: {word!r} {fault}"
        if self.first_fault and (self.required or self.numbers > _CERTAIN + 10 * self.words):
            raise InputError(self.first_fault)

    def is_numeric(self) -> bool:
        """After the last row. A column is text if most of its cells are."""
        if self.words > self.numbers:
            return False
        if self.first_fault:
            raise InputError(self.first_fault)
        return True


def choose_columns(
    sheet: Sheet, target: str, wanted: list[str] | None
) -> tuple[list[Column], list[Column]]:
    """The named columns to read, with the target last, and the unnamed ones."""
    last = find_column(sheet.names, target)
    if wanted is None:
        chosen = [j for j in range(len(sheet.names)) if j != last]
    else:
        chosen = list(dict.fromkeys(find_column(sheet.names, name) for name in wanted))
        if last in chosen:
            raise InputError(f"{sheet.names[last]!r} is the target; remove it from --columns")
    named, unnamed = list[Column](), list[Column]()
    for j in chosen:
        is_unnamed = wanted is None and _UNNAMED.fullmatch(sheet.names[j])
        (unnamed if is_unnamed else named).append(Column(j, sheet.names[j], wanted is not None))
    return [*named, Column(last, sheet.names[last], required=True)], unnamed
