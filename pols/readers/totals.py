"""Rows of totals, means and the like, which a spreadsheet's user puts beside the data.

A row is certainly one if it stands at the end under a plain label, or if it is an exact sum. Any
other row with such a label, or one that is close to a sum, is a suspect.
"""

from collections.abc import Sequence
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import excerpt
from pols.readers.numbers import matches
from pols.readers.rows import ColumnTotals, Rows, chunks, zero_filled

_TOTAL = (
    "(sub|grand )?-?tota(l|ls|le|al|ux)|sum|suma|(zwischen|gesamt)?summe|(ins)?gesamt|"
    "gesamtergebnis|razem|итого|всего|合計|合计|总计"
)
_STATISTIC = (
    r"mean|average|avg|median|minimum|maximum|count|variance|std|st(d|andard)?\.? ?dev\w*|"
    "mittelwert|durchschnitt|anzahl|moyenne|promedio"
)
_ALSO_A_NAME = "all|overall|n|min|max|sd|var|somme|media|(25|50|75)%"
_EDGE = r"[^\pL\pN]"
_WITH_TOTAL = rf"(?i)^(.*{_EDGE})?({_TOTAL}){_EDGE}*$|^{_EDGE}*({_TOTAL}){_EDGE}"
_COMMENTED_OUT = r"^\s*(#|%|//)"

SUMMARY = "a total or another summary"
SUM = "the sum of all other rows"

_TRIED = 50  # of the rows that share a label, to judge them all
_EXACT = 1e-6  # relative: a total may have been taken in single precision
_CLOSE = 0.1  # relative: a total may be out of date, or include hidden cells
_FEWEST_TERMS = 4  # of a sum without a label


class Suspects(NamedTuple):
    """Rows that may be no data."""

    labels: dict[int, str]  # by their positions, or by their numbers in the file
    kind: str = SUMMARY
    is_certain: bool = False


def _just(*words: str) -> str:
    return f"(?i)^{_EDGE}*({'|'.join(words)}){_EDGE}*$"


def labels_of(texts: Sequence[pa.Array]) -> pa.Array:
    """Each row's label if it needs a closer look, and otherwise null.

    A total may be named in any of these columns, and anything else only in the row's first text.
    """
    texts = [text.cast(pa.large_string()) for text in texts]
    in_the_first = f"{_COMMENTED_OUT}|{_just(_STATISTIC, _ALSO_A_NAME)}"
    (first,) = _matching([pc.coalesce(*texts)], in_the_first)
    return pc.coalesce(*_matching(texts, _WITH_TOTAL), first)


def _matching(texts: Sequence[pa.Array], pattern: str) -> list[pa.Array]:
    """The columns with null where they do not match. Each distinct text is tried once."""
    distinct = pa.concat_arrays(texts).unique()
    found = distinct.filter(pc.match_substring_regex(distinct, pattern))
    return [pc.if_else(pc.is_in(text, found), text, None) for text in texts]


def labelled_suspects(rows: Rows, positions: np.ndarray, labels: pa.Array) -> list[Suspects]:
    """Judge the rows at these ascending positions, which have these labels."""
    encoded = labels.dictionary_encode()
    names = list(map(excerpt, encoded.dictionary.to_pylist()))
    codes = encoded.indices.to_numpy()
    counts = np.bincount(codes)

    def labelled(pattern: str) -> np.ndarray:
        return matches(encoded.dictionary, pattern)[codes]

    def by_position(which: np.ndarray) -> dict[int, str]:
        return {int(positions[k]): names[codes[k]] for k in np.flatnonzero(which)}

    # At the end, a label that may be a name is certain only under one that is not.
    is_last = positions == np.arange(rows.count - len(positions), rows.count)
    is_last &= labelled(_just(_TOTAL, _STATISTIC, _ALSO_A_NAME)) & (counts[codes] == 1)
    at_the_end = np.logical_and.accumulate(is_last[::-1])[::-1]
    is_summary = np.logical_or.accumulate(at_the_end & labelled(_just(_TOTAL, _STATISTIC)))

    # A statistic that neighbours share is a level, as is Average between Good and Poor.
    follows_its_like = (np.diff(positions) == 1) & (np.diff(codes) == 0)
    is_statistic = labelled(_just(_STATISTIC)) & ~np.isin(codes, codes[1:][follows_its_like])
    is_suspect = at_the_end | is_statistic | labelled(_just(_TOTAL))

    # Rows that share a label are judged together, so that no Total knee is a sum by chance.
    bounds = np.r_[-1, positions[is_suspect | labelled(_WITH_TOTAL)], rows.count]
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    for group in compress(groups, matches(encoded.dictionary, _WITH_TOTAL)):
        tried = [_beside_its_blocks(rows, i, bounds) for i in positions[group[:_TRIED]]]
        are_exact, are_large = np.mean(tried, axis=0) >= 1 / 2
        is_suspect[group] |= are_large
        if are_exact:
            is_summary[group] |= [_beside_its_blocks(rows, i, bounds)[0] for i in positions[group]]

    is_comment = labelled(_COMMENTED_OUT)
    is_comment &= is_comment.sum() < rows.count / 2  # or else the labels are like #12
    return [
        Suspects(by_position(is_summary), is_certain=True),
        Suspects(by_position(is_suspect)),
        Suspects(by_position(is_comment), "a comment"),
    ]


def _beside_its_blocks(rows: Rows, i: int, bounds: np.ndarray) -> tuple[bool, bool]:
    """Whether row i is the sum of the rows just above or below, and whether it is as large."""
    k = np.searchsorted(bounds, i)
    blocks = filter(None, [range(bounds[k - 1] + 1, i), range(i + 1, bounds[k + 1])])
    sums = [_Sum.of(rows, i, [block]) for block in blocks]
    return any(s.is_equal.all() for s in sums), any(s.is_reached.any() for s in sums)


def sum_of_all_others(rows: Rows, sums: ColumnTotals) -> Suspects:
    """Find a row that is about half of the columns' totals, whatever its label is."""
    extremes = np.array([sums.low, sums.high])
    if rows.count <= _FEWEST_TERMS or not _is_half(extremes, sums.total).any():
        return Suspects({})
    halves = [_is_half(chunk, sums.total).sum(axis=1, dtype=np.int32) for chunk in chunks(rows)]
    i = int(np.concatenate(halves).argmax())
    found = _Sum.of(rows, i, [range(i), range(i + 1, rows.count)])
    cells = len(found.row)
    enough = min(2, cells)
    is_exact = bool(np.count_nonzero(found.is_equal & found.is_reached) >= enough)
    if not is_exact and np.count_nonzero(found.is_close) < max(enough, cells / 2):
        return Suspects({})
    return Suspects({i: ""}, SUM, is_exact and bool(found.is_equal.all()))


def _is_half(values: np.ndarray, totals: np.ndarray) -> np.ndarray:
    return abs(totals - 2 * values) < _CLOSE * abs(values)


class _Sum(NamedTuple):
    """A row's numbers, beside the sums of some other rows and the largest of their terms."""

    row: np.ndarray
    total: np.ndarray
    largest: np.ndarray

    @classmethod
    def of(cls, rows: Rows, i: int, blocks: Sequence[range]) -> "_Sum":
        (row,) = rows.read(i, i + 1)
        total = np.zeros(rows.width)
        largest = np.zeros(rows.width)
        for chunk in chain.from_iterable(chunks(rows, b.start, b.stop) for b in blocks):
            terms = zero_filled(chunk)
            total += terms.sum(axis=0)
            largest = np.maximum(largest, abs(terms).max(axis=0))
        is_given = ~np.isnan(row)
        return cls(row[is_given], total[is_given], largest[is_given])

    @property
    def is_equal(self) -> np.ndarray:
        return abs(self.row - self.total) <= _EXACT * np.maximum(abs(self.row), self.largest)

    @property
    def is_reached(self) -> np.ndarray:
        """Where the row is as large as a sum that exceeds all of its terms."""
        return (abs(self.row) > (1 - _CLOSE) * abs(self.total)) & (abs(self.total) > self.largest)

    @property
    def is_close(self) -> np.ndarray:
        # Each value of 1, 2, 4, 8 is nearly the sum of those before it.
        has_many_terms = abs(self.total) > 2 * self.largest
        return has_many_terms & (abs(self.row - self.total) < _CLOSE * abs(self.row))
