"""Rows among the numbers that may be no data: totals, comments, and another table's header."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import clauses, listing
from pols.readers.columns import Column
from pols.readers.doubts import Doubt, Reading
from pols.readers.numbers import ParsedColumn, cell_text, flags, is_text
from pols.readers.request import Request
from pols.readers.rows import ColumnTotals, Rows, Spool
from pols.readers.sheet import CellChunk, SkippedRows, folded
from pols.readers.totals import (
    SUM,
    SUMMARY,
    Suspects,
    labelled_suspects,
    labels_of,
    sum_of_all_others,
)

_MOST_TRIED = 100  # rows of words in a chunk, as headers
_FOOTER = 3  # rows under a total, at most, that may be remarks on it


class SuspectRows:
    """Notes what the words say of their rows while a table is read, and judges them afterwards."""

    def __init__(
        self, columns: Sequence[Column], left_out: list[Suspects], cleanup: ExitStack
    ) -> None:
        self._columns = columns
        # An exact sum of all other rows, as World is before Yemen, has no remarks under it.
        totals = (s for s in left_out if s.kind == SUMMARY or (s.kind == SUM and not s.is_certain))
        self._first_total = min((min(total.labels) for total in totals), default=0)
        self._numbers = cleanup.enter_context(Spool(1))  # of the stored rows
        self._labelled = [np.empty(0, int)]  # positions among them
        self._labels = [pa.array([], pa.large_string())]
        self._repeated_headers: dict[int, str] = {}
        self._other_header: dict[int, str] = {}

    def note(
        self,
        chunk: CellChunk,
        texts: dict[int, pa.Array],
        parsed: list[ParsedColumn],
        kept: np.ndarray,
    ) -> None:
        """Note a chunk, whose `texts` are the columns with words, and whose rows are `kept`."""
        if texts:
            places = {j: column.index for j, column in enumerate(self._columns)}
            from_the_left = sorted(texts, key=lambda j: places.get(j, -1))
            labels = labels_of([texts[j] for j in from_the_left]).filter(kept)
            self._labelled.append(self._numbers.count + np.flatnonzero(flags(labels.is_valid())))
            self._labels.append(labels.drop_null())
            self._note_repeated_headers(chunk, kept)
            self._note_other_header(chunk, parsed, kept)
        self._numbers.append(chunk.rows[kept].astype(float))

    def _note_repeated_headers(self, chunk: CellChunk, kept: np.ndarray) -> None:
        """A header would pass for data where its names are numbers, such as years."""
        is_header = kept.copy()
        for column, cells in zip(self._columns, chunk.columns, strict=False):
            if not (is_text(cells) and is_header.any()):
                return
            is_header &= flags(pc.equal(cells, column.name).fill_null(False))
        self._repeated_headers |= dict.fromkeys(chunk.rows[is_header].tolist(), "")

    def _note_other_header(
        self, chunk: CellChunk, parsed: list[ParsedColumn], kept: np.ndarray
    ) -> None:
        """Find a row without numbers that names two columns of numbers, and one of them anew."""
        numeric = [j for j, c in enumerate(self._columns) if not (c.is_text or c.categories)]
        names = [column.name for column in self._columns]
        words = np.bincount(np.concatenate([parsed[j].words for j in numeric]), minlength=len(kept))
        for i in np.flatnonzero(~kept & (words > 1))[:_MOST_TRIED].tolist():
            cells = {j: cell_text(chunk.columns[j], i) for j in numeric if i in parsed[j].words}
            new = [cell for j, cell in cells.items() if folded(cell) != folded(names[j])]
            if new and len(set(cells.values())) > 1 and not self._other_header:
                self._other_header = {int(chunk.rows[i]): ", ".join(new)}

    def find(self, rows: Rows, sums: ColumnTotals) -> Iterator[Suspects]:
        """Yield suspects by their row numbers, the surest first. `rows` has columns of numbers."""
        yield Suspects(self._repeated_headers, "the header again", is_certain=True)
        positions = np.concatenate(self._labelled)
        certain, *others = labelled_suspects(rows, positions, pa.concat_arrays(self._labels))
        for suspects in (certain, sum_of_all_others(rows, sums), *others):
            labels = {self._number(i): label for i, label in suspects.labels.items()}
            yield suspects._replace(labels=labels)

        last_rows = [self._number(i) for i in range(rows.count)[-_FOOTER - 1 :]]
        for row, names in self._other_header.items():
            if below := dict.fromkeys(range(row + 1, last_rows[-1] + 1), ""):
                yield Suspects({row: names, **below}, "another table")
        if last_rows[0] < self._first_total and rows.count > 2 * _FOOTER:
            footer = [row for row in last_rows if row > self._first_total]
            yield Suspects(dict.fromkeys(footer, ""), "remarks under a total")

    def _number(self, position: int) -> int:
        return int(self._numbers.read(position, position + 1)[0, 0])


def account_for(left_out: list[Suspects], request: Request) -> tuple[list[str], list[Doubt]]:
    """The notices of the rows that stay out, and the doubts about the others."""
    # --all-rows would also bring back a total that is certain.
    keeping = "--as-is" if any(suspects.is_certain for suspects in left_out) else "--all-rows"
    hint = "to keep every row, pass --all-rows" if request.command else None
    notices = []
    doubts = []
    for labels, kind, is_certain in left_out:
        named = (f"row {row} ({text!r})" if text else f"row {row}" for row, text in labels.items())
        rows = listing(named, most=SkippedRows.SHOWN)
        if is_certain or request.drops_suspect_rows:
            notices.append(clauses(f"left out as {kind}: {rows}", hint))
        else:
            dropping = Reading("to leave that out, pass", ["--drop-suspect-rows"])
            as_data = Reading("if it is data, pass", [keeping])
            doubts.append(Doubt(f"{rows} may be {kind}", "if so, delete that", dropping, as_data))
    return notices, doubts
