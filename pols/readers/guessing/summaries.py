"""Rows of totals, means and counts, which a spreadsheet's user puts beside the data.

A label only says where to look. A row goes when `totals.py` proves it a summary.
"""

import re
from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses, listing
from pols.readers.cells.numbers import is_text, matches
from pols.readers.guessing.totals import EDGE, Proofs
from pols.readers.request import Advice
from pols.readers.rows import Spool
from pols.readers.sheet import SkippedRows, folded, tidy

_TOTAL = (
    r"(sub|grand )?-?tota(l|ls|le|al|ux)|sum|summe|zwischensumme|gesamt\w*|insgesamt|somme|suma"
)
_STATISTIC = (
    r"all|overall|mean|average|avg|median|count|n|min|max|minimum|maximum|std|sd|stdev|var|"
    r"variance|st(andar)?d\.? ?dev\w*|mittelwert|durchschnitt|anzahl|moyenne|media|promedio"
)
# "Total", "North total" and "Sum of a" are labels; a statistic's name must stand alone.
_LABEL = rf"(?i)^\W*((.{{0,40}} )?({_TOTAL})|({_TOTAL})\W.{{0,40}}|{_STATISTIC})\W*$"

_CATEGORY = 3  # rows that share a label make it a category, which hints at nothing
_MOST_MARKS = 10_000  # rows with such labels that are remembered


class Mark(NamedTuple):
    """A row that may be a summary."""

    position: int  # among the stored rows
    row: int
    label: str
    fault: str | None = None  # what is wrong with it if it is data


def labelled(column: pa.Array, words: np.ndarray) -> np.ndarray:
    """Those of a column's words that could label a summary."""
    if not (len(words) and is_text(column)):
        return words[:0]
    encoded = column.take(words).dictionary_encode()
    is_label = matches(encoded.dictionary, _LABEL)
    return words[is_label[encoded.indices.to_numpy()]]


class Summaries:
    def __init__(self) -> None:
        self._marks: dict[int, Mark] = {}  # by position
        # The position and the number of the first row, and of the last ones.
        self._first: list[tuple[int, int]] = []
        self._last: deque[tuple[int, int]] = deque(maxlen=EDGE)

    @property
    def is_full(self) -> bool:
        return len(self._marks) >= _MOST_MARKS

    def mark(self, mark: Mark) -> None:
        self._marks[mark.position] = mark

    def note_rows(self, position: int, rows: np.ndarray) -> None:
        """The numbers of the rows that are about to be stored from `position` on."""
        if not self._first and len(rows):
            self._first.append((position, int(rows[0])))
        start = max(len(rows) - EDGE, 0)
        self._last.extend(enumerate(rows[start:].tolist(), position + start))

    def remove(self, spool: Spool, numeric: list[int], advice: Advice) -> list[str]:
        """Take the proven summaries out of the spool, and name those that stay."""
        proofs = Proofs(spool, numeric)
        totals = [mark for mark in self._marks.values() if re.search(_TOTAL, mark.label.lower())]
        proofs.find_subtotals(_families(totals))
        if self.is_full:  # later ones were not marked, and so none goes
            proofs.withdraw()
        hinted = self._unusual(without=set(proofs.proven.tolist()))
        proofs.find_at_the_edges(hinted)

        proven = set(proofs.proven.tolist())
        edges = dict([*self._first, *self._last])
        in_a_likely_place = edges.keys() | {mark.position for mark in totals}
        doubtful = proofs.suspected | (hinted & in_a_likely_place)
        left_out = SkippedRows("as totals or other summaries")
        used = []
        for position in sorted(proven | doubtful | self._marks.keys()):
            mark = self._marks.get(position) or Mark(position, edges[position], "no known label")
            if position in proven:
                left_out.add(mark.row, mark.label)
            elif mark.fault:
                raise InputError(mark.fault)
            elif position in doubtful:
                used.append(f"row {mark.row} ({tidy(mark.label)!r})")
        spool.delete(sorted(proven))

        notices = [clauses(notice, advice.for_summary) for notice in left_out.notices()]
        if used:
            notices.append(
                f"{listing(used, most=SkippedRows.SHOWN)} may be a total or another summary, but "
                "the numbers do not prove it, and it was used; delete it if it is one"
            )
        return notices

    def _unusual(self, without: set[int]) -> set[int]:
        """The positions of the marks whose labels are no categories."""
        marks = [mark for mark in self._marks.values() if mark.position not in without]
        counts = Counter(folded(mark.label) for mark in marks)
        return {mark.position for mark in marks if counts[folded(mark.label)] < _CATEGORY}


def _families(marks: list[Mark]) -> list[list[int]]:
    """The positions that share a label. Those with a label of their own are one family too."""
    counts = Counter(folded(mark.label) for mark in marks)
    families = defaultdict(list)
    for mark in marks:
        label = folded(mark.label)
        families[label if counts[label] > 1 else ""].append(mark.position)
    return list(families.values())
