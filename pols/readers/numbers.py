"""Cells as numbers: what is missing, and whether a comma is a decimal mark."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import InputError

MISSING = ["", "NA", "NaN", "N/A", "null", "NULL", "None", "<NA>", ".", "?", "#N/A"]
_MISSING_ANY_CASE = pa.array([word.lower() for word in MISSING] + ["-nan", "n.a.", "#nv"])
_EXCEL_ERROR = r"^#[\p{L}/0_¿¡ ]+[!?]$"
_BLANK = r"\s\p{Z}\p{Cf}\x1a"
_PADDING = rf"^[{_BLANK}\"'=]+|[{_BLANK}\"']+$"
_CURRENCY = rf"[{_BLANK}]*\p{{Sc}}[{_BLANK}]*"
_SPACED_THOUSANDS = rf"[{_BLANK}'’]"
_INFINITE = r"^[-+]?(inf|infinity|∞)$"


def _number_pattern(decimal: str) -> str:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|({_SPACED_THOUSANDS}\d{{3}})+)"
    return rf"^[-+]?((\d+|{grouped})({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?([{_BLANK}]?%)?$"


class ParsedColumn(NamedTuple):
    values: np.ndarray  # NaN where missing, and where there is a word
    words: np.ndarray  # the indices of the cells that hold text


class NumberReader:
    """Reads columns of text under one decimal mark, which the first decisive cells settle."""

    def __init__(self, extra_missing: Sequence[str], decimal: str | None, delimiter: str | None):
        self._decimal, self._delimiter = decimal, delimiter
        self._extra = _cleaned(pa.array(extra_missing, pa.string()))
        self._missing_words = pa.concat_arrays([_MISSING_ANY_CASE, self._extra])
        # A code such as -99 also matches -99.0. It may be typed with either decimal mark, and
        # where both make sense the file's own decides.
        point, comma = (_to_floats(self._extra, mark) for mark in ".,")
        self._codes = {
            ".": np.where(np.isnan(point), comma, point),
            ",": np.where(np.isnan(comma), point, comma),
        }

    def read(self, columns: list[pa.Array]) -> list[ParsedColumn]:
        columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
        if self._decimal is None:
            self._decimal = self._find_decimal([c for c in columns if _is_text(c)])
        read = [self._read(column) for column in columns]
        if len(codes := self._codes[self._decimal or "."]):
            for cells in read:
                cells.values[np.isin(cells.values, codes)] = np.nan
        return read

    def _read(self, column: pa.Array) -> ParsedColumn:
        kind, none = column.type, np.empty(0, int)
        if pa.types.is_decimal(kind) or pa.types.is_float32(kind):
            return ParsedColumn(
                _plain(column.cast(pa.string())), none
            )  # 0.1 as written, and so as --na
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
            return ParsedColumn(_plain(column), none)
        if not _is_text(column):
            present = column.is_valid().to_numpy(zero_copy_only=False)
            return ParsedColumn(np.full(len(column), np.nan), np.flatnonzero(present))
        if self._decimal != ",":
            with suppress(pa.ArrowInvalid):
                return ParsedColumn(_plain(column), none)

        # Each distinct text is read once: a survey has few.
        encoded = column.dictionary_encode(null_encoding="encode")
        text, index = _cleaned(encoded.dictionary), encoded.indices.to_numpy()
        missing = _matches(text, _EXCEL_ERROR) | _flags(pc.is_in(text, self._missing_words))
        values = np.where(missing, np.nan, _to_floats(text, self._decimal or "."))
        return ParsedColumn(values[index], np.flatnonzero((np.isnan(values) & ~missing)[index]))

    def _find_decimal(self, columns: list[pa.Array]) -> str | None:
        marked = [c.filter(pc.match_substring_regex(c, "[.,]")).cast(pa.string()) for c in columns]
        text = _cleaned(pa.concat_arrays(marked or [pa.array([], pa.string())]))
        point, comma = (_matches(text, _number_pattern(mark)) for mark in ".,")
        only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
        if only_point or only_comma:
            return "." if only_point >= only_comma else ","
        either = text.filter(pa.array(point & comma))
        if self._delimiter != ";":  # only with semicolons is 1.234 in doubt too
            either = either.filter(pc.match_substring(either, ","))
        if len(either):
            raise InputError(
                f"{either[0].as_py()} may have a decimal mark or a thousands separator; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
        return "." if point.any() else None


def cell_text(column: pa.Array, index: int) -> str:
    cell = column[index : index + 1]
    if _is_text(cell):
        return cell.cast(pa.large_binary())[0].as_py().decode(errors="replace")[:40]
    return str(cell[0])[:40]


def _is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _plain(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _flags(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return _flags(pc.match_substring_regex(text, pattern))


def _cleaned(text: pa.Array) -> pa.Array:
    """Lower case, without padding or currency signs, and with a plain minus in front."""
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
    """NaN where the text is no number."""
    values = np.where(_matches(text, _INFINITE), np.inf, np.nan)
    valid = _matches(text, _number_pattern(decimal))
    numbers = text.filter(pa.array(valid))
    digits = pc.replace_substring_regex(numbers, rf"[^-+\de{decimal}]|^\+", "")
    percent = _matches(numbers, "%$")
    values[valid] = _plain(pc.replace_substring(digits, ",", ".")) / np.where(percent, 100, 1)
    return values
