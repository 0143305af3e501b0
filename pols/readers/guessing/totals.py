"""Which rows their numbers prove to be totals, or other statistics, of the rows beside them."""

import warnings
from collections.abc import Collection
from itertools import chain, pairwise, product

import numpy as np

from pols.arithmetic import ceil_div
from pols.readers.guessing.chance import Coincidences, Match, joint_chance
from pols.readers.rows import Rows, piece_height, pieces, spread_sample, zero_filled

EDGE = 12  # last rows that are tried even without a label: pandas' `describe` adds eight
_FEWEST_DATA_ROWS = 2  # that closing rows leave above them
_SAMPLE_ROWS = 500
_PROBED = 50  # rows of a family, before the time is spent on all
_MOST_ENTRIES = 2**22  # of a table whose means and quartiles are computed
_LARGEST = 1e150  # so that sums and squares cannot overflow

# The chances up to which an agreement counts.
_PROOF_WITH_A_LABEL = 1e-3
_PROOF_WITHOUT = 1e-5
_SUSPICIOUS = 1e-3  # it is then worth a warning
_NOTABLE = 0.05  # a subtotal then adds to the proof for those like it


class Proofs:
    """The numeric columns of a table, in which a row reads as blank once it is `proven`."""

    def __init__(self, rows: Rows, columns: list[int]) -> None:
        self._rows = rows
        self._columns = columns
        self.count = rows.count
        self.width = len(columns)
        self.proven = np.empty(0, int)  # ascending positions
        self.suspected: set[int] = set()
        sample = spread_sample(self, min(_SAMPLE_ROWS, piece_height(self.width)))
        self._coincidences = Coincidences(sample)

    def read(self, start: int, stop: int) -> np.ndarray:
        piece = self._rows.read(start, stop).take(self._columns, axis=1)
        first, last = np.searchsorted(self.proven, [start, stop])
        piece[self.proven[first:last] - start] = np.nan
        return piece.clip(-_LARGEST, _LARGEST, out=piece)

    def find_subtotals(self, families: Collection[list[int]]) -> None:
        """Sums of the rows just above, or just below. Each round may find totals of the last's."""
        while True:
            waiting = [np.setdiff1d(family, self.proven).tolist() for family in families]
            marked = sorted(chain.from_iterable(waiting))
            gaps = [range(above + 1, below) for above, below in pairwise([-1, *marked, self.count])]
            found = []
            sides = [dict(zip(marked, side, strict=True)) for side in (gaps[:-1], gaps[1:])]
            for family, gap_of in product(filter(None, waiting), sides):
                probe = family[:: ceil_div(len(family), _PROBED)]
                if probe == family or self._sums_among(probe, gap_of):
                    found += self._sums_among(family, gap_of)
            if not found:
                return
            self._accept(found)

    def find_at_the_edges(self, labelled: Collection[int]) -> None:
        """Closing rows, which may hold any statistic, and a grand total in the first row."""
        first_tried = min(max(self.count - EDGE, _FEWEST_DATA_ROWS), self.count)
        first_row = self._sums(range(1))
        head_sums = self._sums(range(1, first_tried))
        for start in range(max([first_tried, *self.proven[-1:]]), self.count):
            sums = head_sums + first_row + self._sums(range(first_tried, start))
            is_total = self._is_total(start, sums, start in labelled)
            if start in labelled or is_total:
                self._find_closing(start, sums, labelled, is_total)
        if self._is_total(0, head_sums + self._sums(range(first_tried, self.count)), 0 in labelled):
            self._accept([0])

    def withdraw(self) -> None:
        """What was proven is now only suspected."""
        self.suspected.update(self.proven.tolist())
        self.proven = self.proven[:0]

    def _sums_among(self, family: list[int], gap_of: dict[int, range]) -> list[int]:
        """The rows that sum their gaps, if most of them do and chance does not explain that."""
        chances = {}
        for i in family:
            match = self._match(i, self._sums(gap_of[i]), terms=len(gap_of[i]))
            if match.is_whole or match.chance <= _NOTABLE:
                chances[i] = match.chance
        are_most = len(chances) >= len(family) / 2
        chance = joint_chance(list(chances.values()), len(chances), len(family))
        return list(chances) if are_most and chance <= _PROOF_WITH_A_LABEL else []

    def _find_closing(
        self, start: int, sums: np.ndarray, labelled: Collection[int], is_total: bool
    ) -> None:
        """Beside one proven row, it is enough for another that all its cells agree."""
        closing = np.setdiff1d(range(start, self.count), self.proven).tolist()
        statistics = [sums, *_statistics(self, start)] if closing else []
        strong = []
        whole = []
        for i in closing:
            matches = [self._match(i, values, terms=0) for values in statistics]
            if min(match.chance for match in matches) * len(matches) <= _PROOF_WITH_A_LABEL:
                strong.append(i)
            if any(match.is_whole for match in matches):
                whole.append(i)
        if is_total:
            strong.append(start)
        if is_total or any(i in labelled for i in strong):
            self._accept([*strong, *whole])
            self.suspected.update(closing)

    def _is_total(self, position: int, sums: np.ndarray, has_label: bool) -> bool:
        match = self._match(position, sums, terms=self.count)
        if match.chance <= _SUSPICIOUS:
            self.suspected.add(position)
        if has_label:
            return match.chance <= _PROOF_WITH_A_LABEL
        return match.is_broad and match.chance <= _PROOF_WITHOUT

    def _match(self, position: int, values: np.ndarray, terms: int) -> Match:
        row = self._rows.read(position, position + 1)[0, self._columns]
        return self._coincidences.match(row, values, terms)

    def _sums(self, positions: range) -> np.ndarray:
        sums = np.zeros(self.width)
        for piece in pieces(self, positions.start, positions.stop):
            sums += zero_filled(piece).sum(axis=0)
        return sums

    def _accept(self, positions: list[int]) -> None:
        self.proven = np.union1d(self.proven, positions).astype(int)


def _statistics(rows: Rows, stop: int) -> list[np.ndarray]:
    """What spreadsheets and pandas say of each column, for the rows before `stop`."""
    if stop * rows.width > _MOST_ENTRIES:
        return []
    data = rows.read(0, stop)
    with warnings.catch_warnings(action="ignore"):  # of columns with too few values
        variances = [np.nanvar(data, axis=0, ddof=lost) for lost in (0, 1)]
        quartiles = np.nanquantile(data, np.linspace(0, 1, 5), axis=0)
        means = np.nanmean(data, axis=0)
    counts = np.count_nonzero(~np.isnan(data), axis=0)
    return [counts, means, *quartiles, *variances, *np.sqrt(variances)]
