"""Rows of totals, means and counts, which a spreadsheet's user puts beside the data."""

import re
from collections import Counter, deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import InputError
from pols.readers.numbers import flags, is_text
from pols.readers.rows import Spool, pieces
from pols.readers.sheet import SkippedRows, tidy

_TOTAL = (
    r"(sub|grand )?-?tota(l|ls|le|al|ux)|sum|summe|zwischensumme|gesamt\w*|insgesamt|somme|suma"
)
_STATISTIC = (
    r"all|overall|mean|average|avg|median|count|n|min|max|minimum|maximum|std|sd|stdev|var|"
    r"variance|st(andar)?d\.? ?dev\w*|mittelwert|durchschnitt|anzahl|moyenne|media|promedio"
)
# "Total", "North total" and "Sum of a" are labels; a statistic's name must stand alone.
_LABEL = rf"(?i)^\W*((.{{0,40}} )?({_TOTAL})|({_TOTAL})\W.{{0,40}}|{_STATISTIC})\W*$"
_DOUBTFUL = re.compile(r"\W*(n|all|min|max|sd|var|media|(total|sum) (?!of )\w.*)\W*", re.IGNORECASE)
_EDGE = 12  # rows at either end of a table that may be summaries without proof
_MOST_MARKS = 10_000


class Mark(NamedTuple):
    """A row that may be a summary."""

    position: int  # among the stored rows
    row: int
    label: str
    fault: str | None  # what is wrong with it if it is data


def labelled(column: pa.Array, words: np.ndarray) -> np.ndarray:
    """Those of a column's words that could label a summary."""
    if not (len(words) and is_text(column)):
        return words[:0]
    encoded = column.take(words).dictionary_encode()
    return words[
        flags(pc.match_substring_regex(encoded.dictionary, _LABEL))[encoded.indices.to_numpy()]
    ]


class Summaries:
    def __init__(self) -> None:
        self._marks: dict[int, Mark] = {}
        self._first: list[tuple[int, int]] = []
        self._last: deque[tuple[int, int]] = deque(maxlen=_EDGE)

    @property
    def is_full(self) -> bool:
        """So many rows have such labels that they must be ordinary categories."""
        return len(self._marks) >= _MOST_MARKS

    def mark(self, mark: Mark) -> None:
        self._marks[mark.position] = mark

    def note_rows(self, position: int, rows: np.ndarray) -> None:
        """The numbers of the rows that are about to be stored from `position` on."""
        self._first = self._first or [(position, int(row)) for row in rows[:1]]
        start = max(len(rows) - _EDGE, 0)
        self._last.extend(enumerate(rows[start:].tolist(), position + start))

    def remove(self, spool: Spool, numeric: list[int], totals: np.ndarray) -> list[str]:
        """Take the summaries out of the spool, and say so. `totals` are its columns' sums."""
        marks = self._marks
        sums = [p for p in sorted(marks) if re.search(_TOTAL, marks[p].label, re.IGNORECASE)]
        found = set() if self.is_full else _subtotals(spool, numeric, sums)
        found.update(self._closing_rows(spool, numeric, found))
        body = totals[numeric] - sum(np.nan_to_num(_row(spool, p, numeric)) for p in found)
        # A grand total may also come first, or have no label that is known here.
        edges = dict([*self._first, *self._last])
        for position in sorted(edges.keys() - found, reverse=True):
            if spool.count > 5 and _is_grand_total(
                spool, numeric, position, body, position in marks
            ):
                found.add(position)
                break

        skipped, kept = SkippedRows("as totals or other summaries"), []
        for position in sorted(found | marks.keys()):
            mark = marks.get(position) or Mark(position, edges[position], "no known label", None)
            if position in found:
                skipped.add(mark.row, mark.label)
            elif mark.fault:
                raise InputError(mark.fault)
            elif "total" in mark.label.lower():
                kept.append(
                    f"row {mark.row} ({mark.label!r}) is no sum of other rows, and was used"
                )
        spool.delete(sorted(found))
        return skipped.notices() + kept[:1]

    def _closing_rows(self, spool: Spool, numeric: list[int], sums: set[int]) -> range:
        """The block of summaries at the end, which may hold rows with unknown labels."""
        labels = {p: tidy(mark.label).casefold() for p, mark in self._marks.items()}
        counts, end = Counter(labels.values()), spool.count
        # A label that comes once is no category.
        known = sums | {p for p, label in labels.items() if counts[label] == 1}
        for start in sorted(known.intersection(range(max(end - _EDGE, 2), end))):
            count = len(known.intersection(block := range(start, end)))
            if (
                (sums == {start} and start >= 2 * len(block))
                or count == len(block) > 1
                or count >= max(3, len(block) / 2)
            ):
                return block
            # A last row called N, Max or Total Care may be data, unless it counts the rows.
            is_count = np.nanmax([*_row(spool, start, numeric), 0]) == start
            if len(block) == 1 and (is_count or not _DOUBTFUL.fullmatch(labels[start])):
                return block
        return range(0)


def _row(spool: Spool, position: int, numeric: list[int]) -> np.ndarray:
    return spool.read(position, position + 1)[0, numeric]


def _agree(row: np.ndarray, sums: np.ndarray, tolerance: float) -> bool:
    """In most columns, and in two if there are two, since a year or a share is not added up."""
    given = ~np.isnan(row) & (row != 0)
    agreeing = np.count_nonzero(abs(row - sums)[given] <= tolerance * abs(row[given]))
    return bool(agreeing >= max(1, min(2, given.sum()), given.sum() / 2))


def _subtotals(spool: Spool, numeric: list[int], positions: list[int]) -> set[int]:
    """The marked rows that are the sum of the unmarked rows just before them, or just after."""
    edges = [-1, *positions, spool.count] if positions else []
    sums = [
        sum(
            (np.nansum(piece[:, numeric], axis=0) for piece in pieces(spool, top + 1, end)),
            np.zeros(len(numeric)),
        )
        for top, end in pairwise(edges)
    ]
    found = set()
    for i, position in enumerate(positions):
        row = _row(spool, position, numeric)
        for side in (i, i + 1):
            if edges[side + 1] - edges[side] > 2 and _agree(row, sums[side], 0.005):
                found.add(position)
    return found


def _is_grand_total(
    spool: Spool, numeric: list[int], position: int, body: np.ndarray, is_labelled: bool
) -> bool:
    row = _row(spool, position, numeric)
    others, given = body - np.nan_to_num(row), ~np.isnan(row)
    if not _agree(row, others, 0.01 if is_labelled else 0.002):
        return False
    # Without a label, the match must be too good for chance: exact in many digits, or dwarfing.
    many_digits = sum(float(f"{value:.2g}") != value for value in row[given]) >= 2
    if is_labelled or (many_digits and np.allclose(row[given], others[given], rtol=1e-6, atol=0)):
        return True
    large = sum((2.5 * abs(piece[:, numeric]) > abs(row)).sum(axis=0) for piece in pieces(spool))
    return bool(np.count_nonzero(large == 1) >= min(2, given.sum()))
