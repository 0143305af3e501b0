"""One pass over a sheet: its numbers go to a spool, and what else it holds is noted."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property

import numpy as np
import pyarrow as pa

from pols.display.progress import progress_bar
from pols.readers.codes import code_doubts
from pols.readers.decimal_mark import DecimalMark
from pols.readers.doubts import Doubt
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
from pols.readers.rows import ColumnTotals, Spool
from pols.readers.selection import choose_columns
from pols.readers.sheet import CellChunk, Sheet, SkippedRows
from pols.readers.skip_patterns import SkipPatterns
from pols.readers.suspect_rows import SuspectRows
from pols.readers.totals import Suspects

_LABEL_COLUMNS = 2  # the first columns may label a total even if they are not asked for
_PROSE = r"^[^\pL\pN]*\pL"
_NO_WORD = -1


class Scan:
    """Reads the chosen columns of a sheet, and its first two for the labels of totals."""

    def __init__(
        self, sheet: Sheet, request: Request, left_out: list[Suspects], cleanup: ExitStack
    ) -> None:
        self.sheet = sheet
        self.request = request
        self._left_out = np.array([row for suspects in left_out for row in suspects.labels], int)
        self.columns, self.notices = choose_columns(sheet, request)
        self.spool = cleanup.enter_context(Spool(len(self.columns)))
        self._suspects = SuspectRows(self.columns, left_out, cleanup)
        self._decimal_mark = DecimalMark(request, sheet.delimiter)
        self._skip_patterns = SkipPatterns(self.columns)
        self.skipped = SkippedRows("for holding no numbers")
        self._numeric = [j for j, column in enumerate(self.columns) if not column.categories]
        self._label_reader = NumberReader(())

    def read_all(self, check_width: Callable[[int], None]) -> None:
        """Fill the spool, which then shows only the columns of numbers."""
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
                self._add(self._without_rows_left_out(CellChunk(columns, chunk.rows)))
                predictors = [c for c in self.columns[:-1] if c.numbers > c.words]
                check_width(len(predictors))
                progress = self.sheet.progress()
                advance(100 * (progress - shown))
                shown = progress
        self._numeric = [j for j in self._numeric if not self.columns[j].is_text]
        self.spool.select(self._numeric)

    @cached_property
    def _sums(self) -> ColumnTotals:
        return ColumnTotals.of(self.spool)

    def named_text_columns(self) -> list[str]:
        """The text columns that were asked for by name, which another pass reads as categories."""
        if self.request.columns is None:
            return []
        return [column.name for column in self.columns if column.is_text and not column.is_mixed]

    def suspect_rows(self) -> Suspects | None:
        """The rows that another pass leaves out, for good or while other doubts are sought."""
        request = self.request
        if request.target is None or request.all_rows or not self.spool.count:
            return None
        keeps_doubtful = request.as_is and not request.drops_suspect_rows
        for suspects in self._suspects.find(self.spool, self._sums):
            if suspects.labels and (suspects.is_certain or not keeps_doubtful):
                return suspects
        return None

    def doubts(self) -> Iterator[Doubt]:
        """The doubts about the columns."""
        request = self.request
        names = [self.columns[j].name for j in self._numeric]
        yield from self._decimal_mark.doubts(names)
        for column in self.columns:
            yield from column.categories.doubts() if column.categories else column.doubts()
        if request.known_name and names:  # a bare matrix is taken as it is given, like an array
            yield from code_doubts(self.spool, names, self._sums, request, self._decimal_mark.mark)
        yield from self._skip_patterns.doubts()

    def _without_rows_left_out(self, chunk: CellChunk) -> CellChunk:
        stays = ~np.isin(chunk.rows, self._left_out)
        if stays.all():
            return chunk
        return CellChunk([column.filter(stays) for column in chunk.columns], chunk.rows[stays])

    def _add(self, chunk: CellChunk) -> None:
        names = [self.columns[j].name for j in self._numeric]
        decimal = self._decimal_mark.for_chunk(names, [chunk.columns[j] for j in self._numeric])
        parsed = self._parse(chunk, decimal)
        values = np.array([cells.values for cells in parsed[: len(self.columns)]])  # by column
        numbers = values if len(self._numeric) == len(values) else values[self._numeric]
        kept = self._rows_with_data(chunk, numbers, parsed)

        for j, column in enumerate(self.columns):
            raw = chunk.columns[j]
            cells = parsed[j]
            if column.categories:
                values[j] = column.categories.encode(raw, decimal, kept, chunk.rows)
                continue
            column.tally(raw, cells, _faulty_words(raw, cells, kept), chunk.rows)
            self._decimal_mark.watch(column.name, raw, cells)
            if self.request.needs_every_cell and column.first_hole is None:
                holes = chunk.rows[kept & np.isnan(cells.values)]
                column.first_hole = holes[0] if len(holes) else None

        if self.request.target is not None:
            texts = {j: chunk.columns[j] for j, cells in enumerate(parsed) if len(cells.words)}
            texts = {j: raw for j, raw in texts.items() if is_text(raw)}
            if not self.request.needs_every_cell:
                answers = {j: texts[j] for j in self._numeric if j in texts}
                self._skip_patterns.tally(answers, values)
            if not self.request.all_rows:
                self._suspects.note(chunk, texts, parsed, kept)
        if not kept.all():
            values = np.ascontiguousarray(values[:, kept])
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
        if self.request.is_for_prediction:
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


def _faulty_words(raw: pa.Array, cells: ParsedColumn, kept: np.ndarray) -> np.ndarray:
    """The words that count against a column, which are not those of a note."""
    words = cells.words
    in_notes = words[~kept[words]]
    if len(in_notes) and is_text(raw):
        return np.setdiff1d(words, in_notes[matches(raw.take(in_notes), _PROSE)])
    return words


def _is_written(column: pa.Array) -> np.ndarray:
    if is_text(column):
        return matches(column.fill_null(""), r"[^\s\p{Z}]")
    return flags(column.is_valid())
