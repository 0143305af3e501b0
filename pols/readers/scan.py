"""One pass over a sheet: its numbers go to a spool, and what else it holds is noted."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pyarrow as pa

from pols.display.progress import progress_bar
from pols.readers.columns import choose_columns
from pols.readers.decimal_mark import DecimalMark
from pols.readers.numbers import (
    NumberReader,
    ParsedColumn,
    cell_text,
    flags,
    is_text,
    matches,
    simplified,
    starts_with_numbers,
)
from pols.readers.request import Request
from pols.readers.rows import Spool
from pols.readers.sheet import CellChunk, Sheet, SkippedRows
from pols.readers.totals import LabelledRow, Summaries, labelled

_LABEL_COLUMNS = 2  # the first columns may label a summary even if they are not asked for
_PROSE = r"^[^\pL\pN]*\pL"
_NO_WORD = -1


class Scan:
    """Reads the chosen columns of a sheet, and its first two for the labels of totals."""

    def __init__(
        self, sheet: Sheet, request: Request, check_width: Callable[[int], None], cleanup: ExitStack
    ) -> None:
        self.sheet = sheet
        self.request = request
        self.columns, self.notices = choose_columns(sheet, request)
        self.spool = cleanup.enter_context(Spool(len(self.columns)))
        self.decimal_mark = DecimalMark(request, sheet.delimiter)
        self.summaries = Summaries()
        self.skipped = SkippedRows("for holding no numbers")
        self._numeric = [j for j, column in enumerate(self.columns) if not column.categories]
        self._label_reader = NumberReader(())
        self._read_all(check_width)

    def named_text_columns(self) -> list[str]:
        """The text columns that were asked for by name, which another pass reads as categories."""
        if self.request.columns is None:
            return []
        return [column.name for column in self.columns if column.is_text]

    def _read_all(self, check_width: Callable[[int], None]) -> None:
        chosen = [column.index for column in self.columns]
        first_columns = range(min(_LABEL_COLUMNS, len(self.sheet.names)))
        for_labels = [j for j in first_columns if j not in chosen]
        shown = 0.0
        with (
            progress_bar("reading", 100, "%", shown=True) as advance,
            closing(self.sheet.chunks(chosen + for_labels, self.skipped)) as chunks,
            ThreadPoolExecutor(1) as parser,  # it parses a chunk while the one before is converted
        ):
            upcoming = parser.submit(next, chunks, None)
            while chunk := upcoming.result():
                upcoming = parser.submit(next, chunks, None)
                columns = [simplified(column) for column in chunk.columns]
                if not self.spool.count:  # at a glance, since reading a wide chunk takes long
                    check_width(sum(starts_with_numbers(columns[j]) for j in self._numeric[:-1]))
                self._add(CellChunk(columns, chunk.rows))
                predictors = [c for c in self.columns[:-1] if c.numbers > c.words]
                check_width(len(predictors))
                progress = self.sheet.progress()
                advance(100 * (progress - shown))
                shown = progress

    def _add(self, chunk: CellChunk) -> None:
        names = [self.columns[j].name for j in self._numeric]
        decimal = self.decimal_mark.for_chunk(names, [chunk.columns[j] for j in self._numeric])
        parsed = self._parse(chunk, decimal)
        values = np.array([cells.values for cells in parsed[: len(self.columns)]])  # by column
        numbers = values if len(self._numeric) == len(values) else values[self._numeric]
        kept = self._rows_with_data(chunk, numbers, parsed)
        may_be_summary = self._mark_summaries(chunk, parsed, kept)

        for j, column in enumerate(self.columns):
            raw = chunk.columns[j]
            cells = parsed[j]
            if column.categories:
                values[j] = column.categories.encode(raw, decimal, kept, chunk.rows)
                continue
            column.tally(raw, cells, _faulty_words(raw, cells, kept, may_be_summary), chunk.rows)
            self.decimal_mark.watch(column.name, raw, cells)
            if self.request.needs_every_cell and column.first_hole is None:
                holes = chunk.rows[kept & np.isnan(cells.values)]
                column.first_hole = holes[0] if len(holes) else None

        if not kept.all():
            values = np.ascontiguousarray(values[:, kept])
        self.summaries.note_rows(self.spool.count, chunk.rows[kept])
        self.spool.append(values.T)

    def _parse(self, chunk: CellChunk, decimal: str) -> list[ParsedColumn]:
        parsed = [c.reader.read(chunk.columns[j], decimal) for j, c in enumerate(self.columns)]
        if self.request.target is not None:
            for_labels = chunk.columns[len(self.columns) :]
            parsed += [self._label_reader.read(raw, decimal) for raw in for_labels]
        return parsed

    def _rows_with_data(
        self, chunk: CellChunk, numbers: np.ndarray, parsed: list[ParsedColumn]
    ) -> np.ndarray:
        """Flag the rows to store. Of the others, those that hold text go into a notice."""
        if self.request.keeps_empty_rows:
            return np.ones(len(chunk.rows), bool)
        kept = ~np.isnan(numbers).all(axis=0)
        if kept.all():
            return kept
        first_word = np.full(len(kept), _NO_WORD)  # the column in which each row has it
        for j in reversed(range(len(parsed))):
            first_word[parsed[j].words] = j
        has_word = first_word != _NO_WORD

        if self.request.needs_every_cell:  # these rows are kept to be refused
            is_written = np.any([_is_written(column) for column in chunk.columns], axis=0)
            may_have_notes = self.request.target is not None
            kept |= is_written & ~has_word if may_have_notes else is_written
        notes = np.flatnonzero(~kept & has_word)
        for i in notes[: SkippedRows.SHOWN].tolist():
            self.skipped.add(chunk.rows[i], cell_text(chunk.columns[first_word[i]], i))
        self.skipped.add_unshown(len(notes[SkippedRows.SHOWN :]))
        return kept

    def _mark_summaries(
        self, chunk: CellChunk, parsed: list[ParsedColumn], kept: np.ndarray
    ) -> np.ndarray:
        """Flag the rows with the label of a summary, whose words are judged after the last row."""
        is_marked = np.zeros(len(kept), bool)
        if not self.request.seeks_summaries or self.summaries.is_full:
            return is_marked
        labels: dict[int, str] = {}  # each row's leftmost
        for raw, cells in zip(chunk.columns, parsed, strict=True):
            for i in labelled(raw, cells.words[kept[cells.words]]).tolist():
                labels.setdefault(i, cell_text(raw, i))
        if not labels:
            return is_marked
        is_marked[list(labels)] = True

        faults: dict[int, str] = {}
        for j in self._numeric:
            words = parsed[j].words
            if _is_mostly_numbers(parsed[j]):
                for i in words[is_marked[words]].tolist():
                    faults[i] = self.columns[j].fault(cell_text(chunk.columns[j], i), chunk.rows[i])
        positions = self.spool.count + np.cumsum(kept) - 1
        for i, label in labels.items():
            self.summaries.note_label(
                LabelledRow(int(positions[i]), int(chunk.rows[i]), label, faults.get(i))
            )
        return is_marked


def _faulty_words(
    raw: pa.Array, cells: ParsedColumn, kept: np.ndarray, may_be_summary: np.ndarray
) -> np.ndarray:
    """The words that count against a column: not those of a note, nor a summary's label."""
    words = cells.words
    in_notes = words[~kept[words]]
    if len(in_notes) and is_text(raw):
        words = np.setdiff1d(words, in_notes[matches(raw.take(in_notes), _PROSE)])
    if may_be_summary.any() and _is_mostly_numbers(cells):
        words = words[~may_be_summary[words]]
    return words


def _is_mostly_numbers(cells: ParsedColumn) -> bool:
    words = len(cells.words)
    return words == 0 or int(np.count_nonzero(~np.isnan(cells.values))) >= words


def _is_written(column: pa.Array) -> np.ndarray:
    if is_text(column):
        return matches(column.fill_null(""), r"[^\s\p{Z}]")
    return flags(column.is_valid())
