"""Whether a file's decimal mark is a point or a comma. 1.575 and 1,575 can be read both ways."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.readers.doubts import Doubt, Reading, column_flag
from pols.readers.numbers import ParsedColumn, cleaned, flags, is_text, matches, number_pattern
from pols.readers.request import Request

_SAMPLE = 50  # distinct values of each kind that are kept of a column
# With this many distinct values with and without the mark, it may well separate thousands.
_MANY_MARKED = 8
_MANY_WHOLE = 3
# Whole numbers that are just short of a thousand, and dwarf the marked ones, say so strongly.
_NEARLY_THOUSAND = 100
_DWARFING = 10
# Two answers to a question of up to twelve choices, as survey tools list them.
_CHOICES = pa.array([f"{first},{second}" for first, second in combinations(range(1, 13), 2)])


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
        self._is_stated = request.decimal is not None
        self._mark = request.decimal
        # A spreadsheet that groups digits by points puts neither commas nor spaces between cells.
        is_a_table = request.known_name is not None and delimiter not in (",", " ")
        self._points_may_group = delimiter == ";" or is_a_table
        self._unsettled: Doubt | None = None
        # The cells with a comma, by column, while all of them may list choices.
        self._lists: dict[str, set[str]] = defaultdict(set)
        self._without_lists: set[str] = set()
        self._seeks_lists = request.known_name is not None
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

        only_point = with_point & ~with_comma
        only_comma = with_comma & ~with_point
        if only_point.any():
            only_comma &= ~flags(pc.is_in(text, _CHOICES))
        if only_comma.any() or only_point.any():
            return "," if only_comma.sum() > only_point.sum() else "."
        in_doubt = with_point if self._points_may_group else with_point & matches(text, ",")
        if in_doubt.any():
            index = int(in_doubt.argmax())
            column_ends = np.cumsum([len(cells) for cells in marked])
            name, _ = columns[np.searchsorted(column_ends, index, side="right")]
            self._unsettled = _may_separate_thousands(text[index].as_py(), name)
        return "." if with_point.any() else None

    def watch(self, name: str, column: pa.Array, parsed: ParsedColumn) -> None:
        """Look for signs that the mark in this column separates thousands or choices after all."""
        is_mostly_words = len(parsed.words) > len(column) / 2
        if self._is_stated or not is_text(column) or is_mostly_words:
            return
        if name not in self._cleared:
            self._gather_evidence(name, column, parsed)
        if self._mark == "," and self._seeks_lists and name not in self._without_lists:
            with_commas = cleaned(column.filter(pc.match_substring(column, ",")).unique())
            if flags(pc.is_in(with_commas, _CHOICES)).all():
                self._lists[name].update(with_commas.to_pylist())
            else:
                self._without_lists.add(name)
                self._lists.pop(name, None)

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

    def doubts(self, used: Sequence[str]) -> Iterator[Doubt]:
        """The doubts about the columns that are `used`, after the last row."""
        is_settled = not self._cleared.isdisjoint(used)
        has_decimal_commas = not self._without_lists.isdisjoint(used)
        doubt = self._unsettled
        for name in used:
            evidence = self._doubtful.get(name, _Evidence())
            if evidence.suggests_thousands() or (evidence.allows_thousands() and not is_settled):
                doubt = doubt or _may_separate_thousands(evidence.example, name)
            # Beside a column with decimal commas, 1,5 and 2,5 are halves.
            lists = self._lists.get(name, set())
            endings = {cell.partition(",")[2] for cell in lists}
            if len(endings) > (1 if has_decimal_commas else 0):
                yield Doubt(
                    f"{min(lists)!r} in column {name!r} may be a number, or a list of choices",
                    remedy='if it is a number, add `decimal: ","` under `data`',
                    first=Reading("if it is a list, pass", [column_flag("--exclude", name)]),
                    second=Reading("if it is a number, pass", ["--decimal ,"]),
                )
        if doubt:
            yield doubt


def _may_separate_thousands(cell: str, name: str) -> Doubt:
    mark, other = ",." if "," in cell else ".,"
    return Doubt(
        f"{cell!r} in column {name!r} may have a decimal mark or a thousands separator",
        remedy='give the decimal mark with `decimal: "."` or `decimal: ","` under `data`',
        first=Reading("if it separates thousands, pass", [f"--decimal {other}"]),
        second=Reading("if it is a decimal mark, pass", [f"--decimal {mark}"]),
        may_stand=False,
    )
