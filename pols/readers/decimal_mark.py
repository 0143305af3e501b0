"""Whether a file's decimal mark is a point or a comma. 1.575 and 1,575 can be read both ways."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import InputError
from pols.readers.numbers import ParsedColumn, cleaned, is_text, matches, number_pattern
from pols.readers.request import Request

_SAMPLE = 50  # distinct values of each kind that are kept of a column


@dataclass
class _Evidence:
    """A column whose marks have so far all had three digits after them."""

    example: str = ""
    marked: set[float] = field(default_factory=set)  # read with a decimal mark
    whole: set[float] = field(default_factory=set)  # written without any mark

    def suggests_thousands(self) -> bool:
        if not (self.marked and self.whole):
            return False
        # A program that writes three decimals writes them for whole numbers too.
        if len(self.marked) >= 8 and len(self.whole) >= 3:
            return True
        return bool(np.median([*self.whole]) >= max(100, 10 * np.median([*self.marked])))


class DecimalMark:
    """The first cells that can be read in only one way settle the mark for the whole file."""

    def __init__(self, request: Request, delimiter: str | None) -> None:
        self._request, self._delimiter, self._mark = request, delimiter, request.decimal
        self._notices: dict[str, str] = {}
        self._doubtful: dict[str, _Evidence] = defaultdict(_Evidence)
        self._cleared: set[str] = set()

    def for_batch(self, names: Sequence[str], columns: Sequence[pa.Array]) -> str:
        if self._mark is None:
            self._mark = self._settle(
                [(n, c) for n, c in zip(names, columns, strict=True) if is_text(c)]
            )
        return self._mark or "."

    def _settle(self, columns: list[tuple[str, pa.Array]]) -> str | None:
        marked = [
            c.filter(pc.match_substring_regex(c, "[.,]")).cast(pa.string()) for _, c in columns
        ]
        text = cleaned(pa.concat_arrays(marked or [pa.array([], pa.string())]))
        point, comma = (matches(text, number_pattern(mark)) for mark in ".,")

        def example(found: np.ndarray) -> str:
            index = int(found.argmax())
            column = np.searchsorted(np.cumsum([len(m) for m in marked]), index, side="right")
            return f"{text[index].as_py()!r} in column {columns[column][0]!r}"

        only_point, only_comma = point & ~comma, comma & ~point
        if only_comma.sum() > only_point.sum():
            lists = "; if it lists choices, pass --exclude" * (self._request.purpose == "fit")
            self._notices["mark"] = (
                f"the comma was read as a decimal mark, as in {example(only_comma)}{lists}"
            )
            return ","
        if only_point.any():
            return "."
        either = point & comma
        if self._delimiter != ";":  # only with semicolons is 1.234 in as much doubt
            either &= matches(text, ",")
        if either.any():
            raise self._ambiguous(example(either))
        if (point & comma).any() and self._delimiter != ",":
            self._notices["mark"] = (
                f"the point was read as a decimal mark, as in {example(point & comma)}; "
                f"to be sure, give {self._request.decimal_options}"
            )
        return "." if point.any() else None

    def watch(self, name: str, column: pa.Array, parsed: ParsedColumn) -> None:
        """Gather what speaks against the mark in a column that does not settle it itself."""
        mark, other = (",", ".") if self._mark == "," else (".", ",")
        if self._request.decimal or not is_text(column) or len(parsed.words) * 2 > len(column):
            return
        if not parsed.is_plain and "thousands" not in self._notices:
            grouped = matches(column.fill_null(""), rf"\d[{other}]\d") & ~np.isnan(parsed.values)
            if grouped.any():
                cell = f"{column[int(grouped.argmax())].as_py()!r} in column {name!r}"
                self._notices["thousands"] = f"{cell} was read with a thousands separator"
        if name in self._cleared:
            return
        if self._doubtful[name].whole and not pc.any(pc.match_substring(column, mark)).as_py():
            return  # more whole numbers say nothing new
        distinct, first = column.fill_null("").dictionary_encode(), ~np.isnan(parsed.values)
        values = np.full(len(distinct.dictionary), np.nan)
        values[distinct.indices.to_numpy()[first]] = abs(parsed.values[first])
        text = distinct.dictionary
        marked = matches(text, f"[{mark}]") & (values >= 0)
        if (marked & ~matches(text, rf"^\D*[1-9]\d{{0,2}}[{mark}]\d{{3}}\D*$")).any():
            self._cleared.add(name)
            self._doubtful.pop(name, None)
            return
        evidence, whole = self._doubtful[name], matches(text, r"^\D*\d{1,3}\D*$") & (values > 0)
        evidence.example = evidence.example or (
            text[int(marked.argmax())].as_py() if marked.any() else ""
        )
        for kept, found in ((evidence.marked, marked), (evidence.whole, whole & ~marked)):
            kept.update(values[found][: _SAMPLE - len(kept)].tolist())

    def conclude(self, used: Sequence[str]) -> list[str]:
        """The notices, after the last row. `used` names the columns that hold numbers."""
        for name in used:
            if name in self._doubtful and self._doubtful[name].suggests_thousands():
                raise self._ambiguous(f"{self._doubtful[name].example!r} in column {name!r}")
        return list(self._notices.values())

    def _ambiguous(self, example: str) -> InputError:
        return InputError(
            f"{example} may have a decimal mark or a thousands separator; "
            f"give the decimal mark with {self._request.decimal_options}"
        )
