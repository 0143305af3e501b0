"""Whether a file's decimal mark is a point or a comma. 1.575 and 1,575 can be read both ways."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import InputError, clauses
from pols.readers.numbers import ParsedColumn, cleaned, is_text, matches, number_pattern
from pols.readers.request import Request

_SAMPLE = 50  # distinct values of each kind that are kept of a column
# With this many distinct values with and without the mark, it may well separate thousands.
_MANY_MARKED = 8
_MANY_WHOLE = 3
# Whole numbers that are just short of a thousand, and dwarf the marked ones, say so strongly.
_NEARLY_THOUSAND = 100
_DWARFING = 10


@dataclass
class _Evidence:
    """Values from a column in which every mark so far might separate thousands."""

    example: str = ""
    marked: set[float] = field(default_factory=set)  # read with a decimal mark
    whole: set[float] = field(default_factory=set)  # written without any mark

    def allows_thousands(self) -> bool:
        return len(self.marked) >= _MANY_MARKED and len(self.whole) >= _MANY_WHOLE

    def suggests_thousands(self) -> bool:
        if not (self.marked and self.whole):
            return False
        usual_whole = np.median([*self.whole])
        usual_marked = np.median([*self.marked])
        return bool(usual_whole >= max(_NEARLY_THOUSAND, _DWARFING * usual_marked))


class DecimalMark:
    """Finds a file's decimal mark, from the first cells that can be read in only one way."""

    def __init__(self, request: Request, delimiter: str | None) -> None:
        self._advice = request.advice
        self._delimiter = delimiter
        self._is_stated = request.decimal is not None
        self._mark = request.decimal
        self._notices: dict[str, str] = {}  # by their subject
        self._doubtful: dict[str, _Evidence] = defaultdict(_Evidence)
        self._cleared: set[str] = set()

    def for_chunk(self, names: Sequence[str], columns: Sequence[pa.Array]) -> str:
        if self._mark is None:
            pairs = zip(names, columns, strict=True)
            self._mark = self._settle([(name, cells) for name, cells in pairs if is_text(cells)])
        return self.mark

    @property
    def mark(self) -> str:
        return self._mark or "."

    def _settle(self, columns: list[tuple[str, pa.Array]]) -> str | None:
        marked = [
            cells.filter(pc.match_substring_regex(cells, "[.,]")).cast(pa.string())
            for _, cells in columns
        ]
        text = cleaned(pa.concat_arrays(marked or [pa.array([], pa.string())]))
        with_point = matches(text, number_pattern("."))
        with_comma = matches(text, number_pattern(","))

        def example(found: np.ndarray) -> str:
            index = int(found.argmax())
            column_ends = np.cumsum([len(cells) for cells in marked])
            name, _ = columns[np.searchsorted(column_ends, index, side="right")]
            return f"{text[index].as_py()!r} in column {name!r}"

        only_point = with_point & ~with_comma
        only_comma = with_comma & ~with_point
        either = with_point & with_comma
        if only_comma.sum() > only_point.sum():
            guess = f"the comma was read as a decimal mark, as in {example(only_comma)}"
            self._notices["mark"] = clauses(guess, self._advice.for_listed_choices)
            return ","
        if only_point.any():
            return "."
        # Only with semicolons is 1.234 in as much doubt as 1,234.
        in_doubt = either if self._delimiter == ";" else either & matches(text, ",")
        if in_doubt.any():
            raise self._ambiguous(example(in_doubt))
        if either.any() and self._delimiter != ",":
            self._notices["mark"] = (
                f"the point was read as a decimal mark, as in {example(either)}; "
                f"to be sure, give {self._advice.decimal_options}"
            )
        return "." if with_point.any() else None

    def watch(self, name: str, column: pa.Array, parsed: ParsedColumn) -> None:
        """Look for signs that the mark in this column separates thousands after all."""
        is_mostly_words = len(parsed.words) > len(column) / 2
        if self._is_stated or not is_text(column) or is_mostly_words:
            return
        if not parsed.is_plain and "thousands" not in self._notices:
            self._note_thousands(name, column, parsed)
        if name not in self._cleared:
            self._gather_evidence(name, column, parsed)

    def _note_thousands(self, name: str, column: pa.Array, parsed: ParsedColumn) -> None:
        separator = "." if self._mark == "," else ","
        grouped = matches(column.fill_null(""), rf"\d[{separator}]\d") & ~np.isnan(parsed.values)
        if grouped.any():
            cell = column[int(grouped.argmax())].as_py()
            notice = f"{cell!r} in column {name!r} was read with a thousands separator"
            self._notices["thousands"] = notice

    def _gather_evidence(self, name: str, column: pa.Array, parsed: ParsedColumn) -> None:
        mark = self._mark or "."
        evidence = self._doubtful[name]
        if evidence.whole and not pc.any(pc.match_substring(column, mark)).as_py():
            return  # more whole numbers say nothing new
        encoded = column.fill_null("").dictionary_encode()
        text = encoded.dictionary  # the distinct cells
        is_number = ~np.isnan(parsed.values)
        sizes = np.full(len(text), np.nan)
        sizes[encoded.indices.to_numpy()[is_number]] = abs(parsed.values[is_number])

        marked = matches(text, f"[{mark}]") & ~np.isnan(sizes)
        like_thousands = matches(text, rf"^\D*[1-9]\d{{0,2}}[{mark}]\d{{3}}\D*$")
        if (marked & ~like_thousands).any():
            self._cleared.add(name)
            del self._doubtful[name]
            return
        whole = matches(text, r"^\D*\d{1,3}\D*$") & (sizes > 0) & ~marked
        if marked.any() and not evidence.example:
            evidence.example = text[int(marked.argmax())].as_py()
        evidence.marked.update(sizes[marked][: _SAMPLE - len(evidence.marked)].tolist())
        evidence.whole.update(sizes[whole][: _SAMPLE - len(evidence.whole)].tolist())

    def conclude(self, used: Sequence[str]) -> list[str]:
        """Return the notices after the last row, or refuse an ambiguous column among `used`."""
        is_settled = not self._cleared.isdisjoint(used)
        for name in used:
            if name not in self._doubtful:
                continue
            evidence = self._doubtful[name]
            example = f"{evidence.example!r} in column {name!r}"
            if evidence.suggests_thousands() or (evidence.allows_thousands() and not is_settled):
                raise self._ambiguous(example)
            if evidence.allows_thousands():
                notice = f"{example} was read with a decimal mark, as other columns have one"
                self._notices.setdefault("settled", notice)
        return list(self._notices.values())

    def _ambiguous(self, example: str) -> InputError:
        return InputError(
            f"{example} may have a decimal mark or a thousands separator; "
            f"give the decimal mark with {self._advice.decimal_options}"
        )
