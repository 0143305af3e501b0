"""Cells as numbers: the ways of writing one, and of writing that one is missing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import QUOTED_LENGTH

_MISSING = ["", "NA", "NaN", "N/A", "null", "NULL", "None", "<NA>", ".", "..", "?", "#N/A"]
_MISSING_CELLS = pa.array(_MISSING)
_MISSING_ANY_CASE = {word.lower() for word in _MISSING} | {"-nan", "n.a.", "#nv", "...", "…", "nat"}
_MISSING_ANY_CASE |= {f".{letter}" for letter in ascii_lowercase + "_"}  # Stata and SAS
_TRUE = ["true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"]  # as Excel writes it
_FALSE = ["false", "falsch", "faux", "falso", "onwaar"]
_EXCEL_ERROR = r"^#[\p{L}/0_¿¡ ]+[!?]$"
_BLANK = r"\s\p{Z}\p{Cf}\x1a"
_PADDING = rf"^[{_BLANK}\"'=]+|[{_BLANK}\"']+$"
_CURRENCY = rf"[{_BLANK}]*\p{{Sc}}[{_BLANK}]*"
_SPACED_THOUSANDS = rf"[{_BLANK}'’]"
_INFINITE = r"^[-+]?(inf|infinity|∞)$"
_NUMERIC_TYPES = (pa.types.is_boolean, pa.types.is_integer, pa.types.is_floating, pa.types.is_null)
_GLANCE = 20  # cells
_ROUGHLY_A_NUMBER = re.compile(r"[^\w#]{0,4}\d[\d.,'’ ]*([eE][-+]?\d+)?\W{0,3}")


def number_pattern(decimal: str) -> str:
    mark = re.escape(decimal)
    group = re.escape("," if decimal == "." else ".")
    grouped = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|({_SPACED_THOUSANDS}\d{{3}})+)"
    return rf"^[-+]?((\d+|{grouped})({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?([{_BLANK}]?%)?$"


def looks_like_a_number(cell: str) -> bool:
    """Judge quickly whether a cell is a number, to tell data from headers and notes."""
    return bool(_ROUGHLY_A_NUMBER.fullmatch(cell)) or cell.lower() in (*_TRUE, *_FALSE)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING_ANY_CASE or bool(re.fullmatch(r"#[\w/¿¡ ]+[!?]", cell))


class ParsedColumn(NamedTuple):
    values: np.ndarray  # NaN where missing, and where there is a word
    words: np.ndarray  # the indices of the cells that hold text
    is_plain: bool = False  # nothing in it needed more than Arrow's own reading of a number

    def is_missing(self) -> np.ndarray:
        missing = np.isnan(self.values)
        missing[self.words] = False
        return missing


class NumberReader:
    """Reads the cells of one column, for which `codes` also mean missing."""

    def __init__(self, codes: Sequence[str]) -> None:
        self._has_met_words = False
        extra = cleaned(pa.array(codes, pa.string()))
        self._stated_words = extra
        self._missing_words = pa.concat_arrays([pa.array(sorted(_MISSING_ANY_CASE)), extra])
        # A code such as -99 also matches -99.0. It may be typed with either decimal mark, and
        # where both make sense the file's own decides.
        point = _to_floats(extra, ".")
        comma = _to_floats(extra, ",")
        self._codes = {
            ".": np.where(np.isnan(point), comma, point),
            ",": np.where(np.isnan(comma), point, comma),
        }

    def read(self, column: pa.Array, decimal: str) -> ParsedColumn:
        parsed = self._parse(column, decimal)
        codes = self._codes[decimal]
        if not len(codes):
            return parsed
        is_code = np.isin(parsed.values, codes)
        return parsed._replace(values=np.where(is_code, np.nan, parsed.values))

    def is_stated_code(self, text: pa.Array, decimal: str) -> np.ndarray:
        """Flag the cells that the user has said to mean missing."""
        text = cleaned(text)
        is_code = np.isin(_to_floats(text, decimal), self._codes[decimal])
        return is_code | flags(pc.is_in(text, self._stated_words))

    def _parse(self, column: pa.Array, decimal: str) -> ParsedColumn:
        kind = column.type
        no_words = np.empty(0, int)
        if pa.types.is_decimal(kind) or pa.types.is_float32(kind):
            # 0.1 as it was written, and so as a code for missing would be typed.
            return ParsedColumn(_plain(column.cast(pa.string())), no_words)
        if any(is_kind(kind) for is_kind in _NUMERIC_TYPES):
            return ParsedColumn(_plain(column), no_words)
        if not is_text(column):
            words = np.flatnonzero(flags(column.is_valid()))
            return ParsedColumn(np.full(len(column), np.nan), words)
        if decimal == "." and (values := self._plain_text(column)) is not None:
            return ParsedColumn(values, no_words, is_plain=True)
        return self._parse_text(column, decimal)

    def _plain_text(self, column: pa.Array) -> np.ndarray | None:
        """Parse plain numbers quickly, or return None. NA is sought only once it has been met."""
        if self._has_met_words:
            column = pc.if_else(pc.is_in(column, _MISSING_CELLS), None, column)
        try:
            return _plain(column)
        except pa.ArrowInvalid:
            self._has_met_words |= pc.is_in(column, _MISSING_CELLS).true_count > 0
            return None

    def _parse_text(self, column: pa.Array, decimal: str) -> ParsedColumn:
        """Parse text of any kind. Each distinct text is parsed once, since a survey has few."""
        encoded = column.dictionary_encode(null_encoding="encode")
        text = cleaned(encoded.dictionary)
        text_of_cell = encoded.indices.to_numpy()
        missing = matches(text, _EXCEL_ERROR) | flags(pc.is_in(text, self._missing_words))
        values = _to_floats(text, decimal)
        values[flags(pc.is_in(text, pa.array(_TRUE)))] = 1
        values[flags(pc.is_in(text, pa.array(_FALSE)))] = 0
        values[missing] = np.nan
        is_word = np.isnan(values) & ~missing
        return ParsedColumn(values[text_of_cell], words=np.flatnonzero(is_word[text_of_cell]))


def units_of(column: pa.Array, parsed: ParsedColumn) -> set[str]:
    """The signs of per cent and of currencies at the column's numbers, with "" for none."""
    is_amount = abs(parsed.values) > 0  # 0 is the same in all units
    if parsed.is_plain or not is_text(column):
        return {""} if is_amount.any() else set()
    signs = pc.extract_regex(column.filter(is_amount), r"(?P<sign>[%\p{Sc}])")
    return set(pc.struct_field(signs, "sign").fill_null("").unique().to_pylist())


def simplified(column: pa.Array) -> pa.Array:
    """Convert a column of any of Arrow's text types to plain strings."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    outer_type, _, _ = str(column.type).partition("<")
    if pa.types.is_string_view(column.type) or "binary" in outer_type:
        with suppress(pa.ArrowException):
            return column.cast(pa.large_string())
    return column


def starts_with_numbers(column: pa.Array) -> bool:
    """Whether the first cells hold numbers, and no word."""
    if not is_text(column):
        return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    cells = column.drop_null()[:_GLANCE].to_pylist()
    others = [cell for cell in cells if not looks_like_a_number(cell)]
    return len(others) < len(cells) and all(map(is_missing, others))


def cell_text(column: pa.Array, index: int) -> str:
    """A cell as text for a message. Arrow writes it, since Python cannot hold every time."""
    try:
        (cell,) = column[index : index + 1].cast(pa.large_string()).to_pylist()
        return str(cell or "")[:QUOTED_LENGTH]
    except (pa.ArrowException, UnicodeError):
        return f"a value of the type {column.type}"


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _plain(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def flags(booleans: pa.Array) -> np.ndarray:
    return booleans.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(text, pattern))


def cleaned(text: pa.Array) -> pa.Array:
    """Put text in lower case, without padding or currency signs, and with a plain minus."""
    text = pc.ascii_lower(text.cast(pa.string()).fill_null(""))
    for pattern, replacement in (
        (_PADDING, ""),
        (rf"^(\(?[-−–]?){_CURRENCY}([-−–\d.,])", r"\1\2"),
        (rf"(\d){_CURRENCY}(\)?)$", r"\1\2"),
        (r"[−–]", "-"),
        (r"^\(([\d.,]+)\)$", r"-\1"),  # as accountants write it
        (r"^([\d.,]+)-$", r"-\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _to_floats(text: pa.Array, decimal: str) -> np.ndarray:
    """Parse cleaned text as numbers, with NaN where it is none."""
    values = np.where(matches(text, _INFINITE), np.inf, np.nan)
    valid = matches(text, number_pattern(decimal))
    numbers = text.filter(pa.array(valid))
    digits = pc.replace_substring_regex(numbers, rf"[^-+\de{decimal}]|^\+", "")
    divisors = np.where(matches(numbers, "%$"), 100, 1)
    values[valid] = _plain(pc.replace_substring(digits, ",", ".")) / divisors
    return values
