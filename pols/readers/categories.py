"""Categorical columns: stored as one code a cell, and read as an indicator for each level."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from pols.errors import InputError, listing
from pols.readers.doubts import Doubt, Reading, as_is, flag, missing_flag
from pols.readers.numbers import NumberReader, flags
from pols.readers.request import Request
from pols.readers.rows import Rows
from pols.readers.sheet import folded, tidy

_MAX_LEVELS = 100  # each becomes a column; more are probably names or free text
_MOST_SPELLINGS = 10 * _MAX_LEVELS  # that are looked at before a column is refused
USUAL_LEVEL = "none"  # among numbers it means missing, but here it is a dose or an answer
_WORKBOOK_NUMBER = re.compile(r"-?\d{17}e-?\d+")  # as `excel.py` writes a float
_AS_IT_IS = -1  # in place of a code, for a column that is not categorical


class Categories:
    """The levels of one column, in the order in which they were met unless they were `settled`."""

    def __init__(
        self, name: str, settled: Sequence[str] | None, reader: NumberReader, request: Request
    ) -> None:
        self.name = name
        self._settled = settled
        self._reader = reader
        self._not_missing = {tidy(word) for word in request.not_missing}
        self._codes = {level: code for code, level in enumerate(settled or ())}
        self._taken_for_holes: set[str] = set()  # words such as NA

    def encode(
        self, column: pa.Array, decimal: str, kept: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Each cell's code, and NaN where it is missing or its row is not `kept`."""
        present = kept & ~flags(column.is_null(nan_is_null=True))
        try:
            encoded = column.filter(pa.array(present)).cast(pa.large_string()).dictionary_encode()
        except pa.ArrowException:
            raise InputError(
                f"column {self.name!r} has the type {column.type}, and no levels"
            ) from None
        texts = encoded.dictionary[:_MOST_SPELLINGS]
        text_of_cell = encoded.indices.to_numpy()
        is_stated = self._reader.is_stated_code(texts, decimal)
        means_missing = self._reader.read(texts, decimal).is_missing()

        code_of_text = np.full(len(texts), np.nan)
        for position, level in enumerate(map(_standard_spelling, texts.to_pylist())):
            is_a_value = level in self._not_missing or level.lower() == USUAL_LEVEL
            if is_stated[position] or not level:
                continue
            if means_missing[position] and not is_a_value:
                self._taken_for_holes.add(level)
                continue
            if self._settled is not None and level not in self._codes:
                row = rows[present][text_of_cell == position][0]
                raise InputError(
                    f"row {row}, column {self.name!r}: the fit "
                    f"has no level {level!r}, only {listing(map(repr, self._settled))}"
                )
            code_of_text[position] = self._codes.setdefault(level, len(self._codes))
        if len(self._codes) > _MAX_LEVELS or len(encoded.dictionary) > _MOST_SPELLINGS:
            raise InputError(
                f"column {self.name!r} has over {_MAX_LEVELS} different values, too many for "
                "categories; merge rare ones, or leave it out"
            )
        codes = np.full(len(column), np.nan)
        codes[present] = code_of_text[text_of_cell]
        return codes

    def code_for_holes(self, text: str) -> float:
        """The code of a level that fills the holes, or NaN if the settled levels lack it."""
        level = _standard_spelling(text)
        if self._settled is not None:
            return self._codes.get(level, np.nan)
        return self._codes.setdefault(level, len(self._codes))

    def levels(self, used: np.ndarray) -> dict[str, int]:
        """The code of each level that is `used`, in order. The first is the reference."""
        if self._settled is not None:
            return self._codes
        levels = [level for level, code in self._codes.items() if code in used]
        return {level: self._codes[level] for level in sorted(levels, key=_natural_order)}

    def doubts(self) -> Iterator[Doubt]:
        if self._settled is not None:
            return
        for word in sorted(self._taken_for_holes):
            if alike := [level for level in self._codes if _are_abbreviations(word, level)]:
                yield Doubt(
                    f"column {self.name!r} holds {word!r} beside {listing(map(repr, alike))}",
                    remedy="rename it",
                    first=Reading("if it is a level, pass", [flag("--not-na", word)]),
                    second=Reading("if it is missing, pass", [missing_flag(self.name, word)]),
                    may_stand=False,
                )
        if groups := [" and ".join(map(repr, group)) for group in _near_duplicates(self._codes)]:
            finding = f"column {self.name!r} has the levels {listing(groups)}"
            remedy = "if they mean the same, spell them the same"
            yield Doubt(finding, remedy, second=as_is("if they differ"))

    def notices(self, levels: list[str], rows: int) -> list[str]:
        column = f"column {self.name!r}"
        if self._settled is not None:
            return []
        if len(levels) > max(rows // 2, 2):
            raise InputError(
                f"{column} has {len(levels)} different values in {rows} rows, too many "
                "for categories; merge rare ones, or leave it out"
            )
        if len(levels) < 2:
            return [f"{column} has fewer than two levels, and was left out"]
        return [f"{column} is categorical, with the reference level {levels[0]!r}"]


def _are_abbreviations(word: str, level: str) -> bool:
    """Whether both are short and in one letter case, as are NA and EU, or Na and Mg."""
    styles = (str.isupper, str.istitle, str.islower)
    are_short = all(re.fullmatch(r"[A-Za-z]{2,4}", text) for text in (word, level))
    return are_short and any(style(word) and style(level) for style in styles)


def _standard_spelling(text: str) -> str:
    """One spelling for 2, 2.0 and a workbook's exact form of it, and for TRUE and true."""
    text = tidy(text.rstrip("\0"))  # fixed-width exports pad with NUL
    if _WORKBOOK_NUMBER.fullmatch(text):
        text = repr(float(text))
    if text.lower() in ("true", "false"):
        return text.upper()
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def _near_duplicates(levels: Iterable[str]) -> list[list[str]]:
    """Group levels such as North and north., but not AaBb and AAbb, whose letter case is meant."""
    alike = defaultdict(list)
    for level in levels:
        if level in (level.lower(), level.upper(), level.title(), level.capitalize()):
            alike[folded(level).rstrip(".")].append(level)
    return [group for group in alike.values() if len(group) > 1]


def _natural_order(level: str) -> tuple[float, str, str]:
    number = re.match(r"-?\d+(\.\d+)?", level)
    leading_number = float(number[0]) if number else np.inf
    return leading_number, level.casefold(), level


class IndicatorRows:
    """Rows in which each column of codes is replaced by indicators of the codes listed for it."""

    def __init__(self, rows: Rows, indicated: dict[int, list[int]]) -> None:
        sources = []
        codes = []
        for j in range(rows.width):
            for code in indicated.get(j, [_AS_IT_IS]):
                sources.append(j)
                codes.append(code)
        self._rows = rows
        self._sources = np.array(sources, int)
        self._codes = np.array(codes, int)
        self.count = rows.count
        self.width = len(sources)

    def read(self, start: int, stop: int) -> np.ndarray:
        chunk = self._rows.read(start, stop).take(self._sources, axis=1)
        is_unchanged = (self._codes == _AS_IT_IS) | np.isnan(chunk)
        return np.where(is_unchanged, chunk, chunk == self._codes)
