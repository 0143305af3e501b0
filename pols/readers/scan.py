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
)
from pols.readers.request import Request
from pols.readers.rows import Spool, zero_filled
from pols.readers.sheet import Batch, Sheet, SkippedRows
from pols.readers.summaries import Mark, Summaries, labelled

_LABEL_COLUMNS = 2  # the first columns may label a summary even if they are not asked for
_PROSE = r"^[^\pL\pN]*\pL"


class Scan:
    def __init__(
        self, sheet: Sheet, request: Request, check_width: Callable[[int], None], cleanup: ExitStack
    ) -> None:
        self.sheet, self._request = sheet, request
        self.columns, self.notices = choose_columns(sheet, request)
        self.spool, self.totals = (
            cleanup.enter_context(Spool(len(self.columns))),
            np.zeros(len(self.columns)),
        )
        self.decimal_mark, self.summaries = DecimalMark(request, sheet.delimiter), Summaries()
        self.skipped = SkippedRows("for holding no numbers")
        self._label_reader = NumberReader(())

        read = [column.index for column in self.columns]
        read += sorted(set(range(min(_LABEL_COLUMNS, len(sheet.names)))) - set(read))
        shown = 0.0
        with (
            progress_bar("reading", 100, "%", shown=True) as advance,
            closing(sheet.batches(read, self.skipped)) as batches,
            ThreadPoolExecutor(1) as parser,  # it parses a batch while the one before is converted
        ):
            upcoming = parser.submit(next, batches, None)
            while batch := upcoming.result():
                upcoming = parser.submit(next, batches, None)
                self._add(Batch([simplified(column) for column in batch.columns], batch.rows))
                check_width(sum(column.numbers > column.words for column in self.columns[:-1]))
                advance(100 * ((now := sheet.progress()) - shown))
                shown = now

    def named_text_columns(self) -> list[str]:
        """Those that were asked for by name, and need another pass to be read as categories."""
        if self._request.columns is None:
            return []
        return [column.name for column in self.columns if column.is_text]

    def _add(self, batch: Batch) -> None:
        raws, labels = batch.columns[: len(self.columns)], batch.columns[len(self.columns) :]
        numeric = [j for j, column in enumerate(self.columns) if not column.categories]
        decimal = self.decimal_mark.for_batch(
            [self.columns[j].name for j in numeric], [raws[j] for j in numeric]
        )
        parsed = [
            column.reader.read(raw, decimal) for column, raw in zip(self.columns, raws, strict=True)
        ]
        if self._request.target is not None:
            parsed += [self._label_reader.read(label, decimal) for label in labels]

        piece = np.array([cells.values for cells in parsed[: len(raws)]])
        kept = self._rows_with_data(
            batch, piece[numeric] if len(numeric) < len(piece) else piece, parsed
        )
        excused = self._mark_summaries(batch, parsed, kept)
        for j, (column, raw, cells) in enumerate(zip(self.columns, raws, parsed, strict=False)):
            if column.categories:
                piece[j] = column.categories.encode(raw, cells, kept, batch.rows)
                continue
            spared = excused if _is_mostly_numbers(cells) else np.zeros_like(excused)
            column.tally(raw, cells, self._faulty(raw, cells.words, kept, spared), batch.rows)
            self.decimal_mark.watch(column.name, raw, cells)
            if self._request.purpose == "experiment" and column.first_hole is None:
                column.first_hole = next(iter(batch.rows[kept & np.isnan(cells.values)]), None)
        piece = piece if kept.all() else np.ascontiguousarray(piece[:, kept])
        self.summaries.note_rows(self.spool.count, batch.rows[kept])
        self.spool.append(piece.T)
        self.totals += zero_filled(piece).clip(-1e200, 1e200).sum(axis=1)

    def _rows_with_data(
        self, batch: Batch, numbers: np.ndarray, parsed: list[ParsedColumn]
    ) -> np.ndarray:
        """Which rows are stored. Of the others, those that hold any text go into a notice."""
        if self._request.purpose == "prediction":
            return np.ones(len(batch.rows), bool)
        kept = ~np.isnan(numbers).all(axis=0)
        if kept.all():
            return kept
        noted = np.zeros(len(kept), int) - 1  # the first column in which a row has a word
        for j, cells in reversed(list(enumerate(parsed))):
            noted[cells.words] = j
        if self._request.purpose == "experiment":  # where a row of holes is an error
            written = np.any([_is_written(column) for column in batch.columns], axis=0)
            kept |= written & ((noted < 0) | (self._request.target is None))
        rows = np.flatnonzero(~kept & (noted >= 0))
        for position, i in enumerate(rows[:3].tolist()):
            count = len(rows) - 2 if position == 2 else 1
            self.skipped.add(batch.rows[i], cell_text(batch.columns[noted[i]], i), count)
        return kept

    def _mark_summaries(
        self, batch: Batch, parsed: list[ParsedColumn], kept: np.ndarray
    ) -> np.ndarray:
        """Which rows have the label of a summary. Their words are judged after the last row."""
        excused = np.zeros(len(kept), bool)
        if self._request.target is None or self.summaries.is_full:
            return excused
        labels = {
            i: cell_text(raw, i)
            for raw, cells in reversed(list(zip(batch.columns, parsed, strict=True)))
            for i in labelled(raw, cells.words[kept[cells.words]]).tolist()
        }
        excused[list(labels)] = True
        faults = {
            i: column.fault(cell_text(raw, i), batch.rows[i])
            for column, raw, cells in zip(self.columns, batch.columns, parsed, strict=False)
            if labels and not column.categories and _is_mostly_numbers(cells)
            for i in cells.words[excused[cells.words]].tolist()
        }
        positions = self.spool.count + np.cumsum(kept) - 1 if labels else excused
        for i, label in labels.items():
            self.summaries.mark(Mark(int(positions[i]), int(batch.rows[i]), label, faults.get(i)))
        return excused

    @staticmethod
    def _faulty(
        raw: pa.Array, words: np.ndarray, kept: np.ndarray, excused: np.ndarray
    ) -> np.ndarray:
        """The words that count against a column: not those of a note, such as a source line."""
        if len(notes := words[~kept[words]]) and is_text(raw):
            words = np.setdiff1d(words, notes[matches(raw.take(notes), _PROSE)])
        return words[~excused[words]] if excused.any() else words


def _is_mostly_numbers(cells: ParsedColumn) -> bool:
    return not len(cells.words) or bool(np.sum(~np.isnan(cells.values)) >= len(cells.words))


def _is_written(column: pa.Array) -> np.ndarray:
    return (
        matches(column.fill_null(""), r"[^\s\p{Z}]")
        if is_text(column)
        else flags(column.is_valid())
    )
