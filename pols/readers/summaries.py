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
        marks, counts = self._marks, Counter(tidy(m.label).casefold() for m in self._marks.values())

        def values(position: int) -> np.ndarray:
            return spool.read(position, position + 1)[0, numeric]

        def is_lone(position: int) -> bool:
            return position in marks and counts[tidy(marks[position].label).casefold()] == 1

        sums = (p for p in sorted(marks) if re.search(_TOTAL, marks[p].label, re.IGNORECASE))
        found = set() if self.is_full else _subtotals(spool, numeric, list(sums))
        end = spool.count
        while end > max(spool.count - _EDGE, 2) and (end - 1 in found or is_lone(end - 1)):
            end -= 1
        # A last row called N, Max or Total Care may be data, unless other summaries are with it
        # or it holds the number of rows.
        closing = range(end, spool.count)
        is_count = len(closing) == 1 and np.nanmax([*values(end), 0]) == end
        if (
            is_count
            or len(closing) > 1
            or any(not _DOUBTFUL.fullmatch(marks[p].label) for p in closing)
        ):
            found.update(closing)
        body = totals[numeric] - sum(np.nan_to_num(values(position)) for position in found)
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
            mark = marks.get(position) or Mark(position, edges[position], "the columns' sums", None)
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


def _agree(row: np.ndarray, sums: np.ndarray, tolerance: float) -> bool:
    """In most columns and at least two, since a year or a share is not added up."""
    given = ~np.isnan(row) & (row != 0)
    agreeing = np.count_nonzero(abs(row - sums)[given] <= tolerance * abs(row[given]))
    return bool(agreeing >= max(2, given.sum() / 2))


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
        row = spool.read(position, position + 1)[0, numeric]
        for side in (i, i + 1):
            if edges[side + 1] - edges[side] > 2 and _agree(row, sums[side], 0.005):
                found.add(position)
    return found


def _is_grand_total(
    spool: Spool, numeric: list[int], position: int, body: np.ndarray, is_labelled: bool
) -> bool:
    row = spool.read(position, position + 1)[0, numeric]
    others, given = body - np.nan_to_num(row), ~np.isnan(row)
    if not _agree(row, others, 0.01 if is_labelled else 0.002):
        return False
    # Without a label, the match must be too good for chance: exact in many digits, or dwarfing.
    many_digits = sum(float(f"{value:.2g}") != value for value in row[given]) >= 2
    if is_labelled or (many_digits and np.allclose(row[given], others[given], rtol=1e-6, atol=0)):
        return True
    large = sum((2.5 * abs(piece[:, numeric]) > abs(row)).sum(axis=0) for piece in pieces(spool))
    return bool(np.count_nonzero(large == 1) >= 2)
