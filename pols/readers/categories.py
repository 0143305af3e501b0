"""Categorical columns: stored as one code a cell, and read as an indicator for each level."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pols.errors import InputError, listing
from pols.readers.numbers import ParsedColumn
from pols.readers.rows import Rows
from pols.readers.sheet import tidy

MAX_LEVELS = 100


class Categories:
    """The levels of one column, in the order in which they were met unless they were `settled`."""

    def __init__(self, name: str, settled: Sequence[str] | None) -> None:
        self.name, self._settled = name, settled
        self._codes = {level: code for code, level in enumerate(settled or ())}
        self._spellings = {_folded(level): level for level in self._codes}
        self.merged: dict[str, str] = {}  # spellings that were taken for an earlier one

    def encode(
        self, column: pa.Array, parsed: ParsedColumn, kept: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Each cell's code, and NaN where it is missing or its row is not `kept`."""
        present = ~np.isnan(parsed.values)
        present[parsed.words] = True
        present &= kept
        try:
            texts = column.filter(pa.array(present)).cast(pa.large_string()).dictionary_encode()
        except pa.ArrowException:
            raise InputError(
                f"column {self.name!r} has the type {column.type}, and no levels"
            ) from None
        indices, codes = texts.indices.to_numpy(), np.full(len(column), np.nan)
        known = []
        for position, text in enumerate(texts.dictionary[: 10 * MAX_LEVELS].to_pylist()):
            level = self._spellings.setdefault(_folded(spelling := _level(text)), spelling)
            if level != spelling:
                self.merged[spelling] = level
            if level not in self._codes and self._settled is not None:
                raise InputError(
                    f"row {rows[present][indices == position][0]}, column {self.name!r}: the fit "
                    f"has no level {level!r}, only {listing(map(repr, self._settled))}"
                )
            known.append(self._codes.setdefault(level, len(self._codes)))
        if len(self._codes) > MAX_LEVELS or len(known) < len(texts.dictionary):
            raise InputError(
                f"column {self.name!r} has over {MAX_LEVELS} different values, too many for "
                "categories; merge rare ones, or leave it out"
            )
        codes[present] = np.array(known, float)[indices]
        return codes

    def levels(self, used: np.ndarray) -> dict[str, int]:
        """The code of each level that is `used`, in order. The first is the reference."""
        if self._settled is not None:
            return self._codes
        levels = [level for level, code in self._codes.items() if code in used]
        return {level: self._codes[level] for level in sorted(levels, key=_natural_order)}


def _level(text: str) -> str:
    """One spelling for 2, 2.0 and a workbook's exact form of it, and for TRUE and true."""
    text = tidy(text)
    if re.fullmatch(r"-?\d{17}e-?\d+", text):
        text = repr(float(text))
    if text.lower() in ("true", "false"):
        return text.upper()
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def _folded(level: str) -> str:
    """North, north and north. are one level. Short codes such as Aa and aa are not."""
    bare = unicodedata.normalize("NFKC", level).rstrip(".\0")
    return bare.casefold() if len(bare) > 2 else level


def _natural_order(level: str) -> tuple[float, str, str]:
    number = re.match(r"-?\d+(\.\d+)?", level)
    return float(number[0]) if number else np.inf, level.casefold(), level


class IndicatorRows:
    """Rows in which each column of codes is replaced by indicators of the codes listed for it."""

    def __init__(self, rows: Rows, indicated: dict[int, list[int]]) -> None:
        pairs = [(j, code) for j in range(rows.width) for code in indicated.get(j, [-1])]
        self._rows, (self._sources, self._codes) = rows, np.array(pairs, int).reshape(-1, 2).T
        self.count, self.width = rows.count, len(pairs)

    def read(self, start: int, stop: int) -> np.ndarray:
        piece = self._rows.read(start, stop).take(self._sources, axis=1)
        return np.where((self._codes < 0) | np.isnan(piece), piece, piece == self._codes)
