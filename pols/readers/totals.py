"""Rows of totals, means and counts, which a spreadsheet's user puts beside the data.

A row is compared with the sums, or another statistic, of the rows next to it. Its score is the
number of digits that agree, less one for each cell that disagrees. Leading digits that all rows
share do not count, and nor does a value that another row has too. A row with a label such as
"Total" is left out with a score of 4. Without a label it needs 5, and rounded terms excuse a
difference only if every cell agrees. A row that is in doubt stays, with a warning.
"""

import re
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Collection
from itertools import chain, islice, pairwise, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pols.errors import InputError, clauses, listing
from pols.readers.numbers import is_text, matches
from pols.readers.request import Advice
from pols.readers.rows import Rows, Spool, chunk_height, chunks, zero_filled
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
_CATEGORY = 3  # rows that share a label make it a category, which deserves no warning
_MOST_LABELLED = 10_000  # rows that are remembered

_SCORE_FOR_A_WARNING = 3
_SCORE_WITH_A_LABEL = 4
_SCORE_WITHOUT = 5
_LAST_ROWS = 12  # are tried even without a label: pandas' `describe` adds eight
_FEWEST_DATA_ROWS = 2  # above those
_FIRST_SUBTOTALS = 50  # with one label decide whether the others are worth trying
_SAMPLE_ROWS = 500  # show a column's range, its values and its rounding
_MOST_ENTRIES = 2**22  # of a table whose means and quartiles are computed

_MOST_DIGITS = 9  # that are compared
_FEWEST_DIGITS = 3  # that a whole number keeps when it is rounded, as 14,906 is to 14,900
_SLACK = 0.75  # of a value's last digit: it is rounded by a half, and the data are rounded too
_SINGLE_PRECISION = 1e-6  # relative: a total may have been taken in it
_MOST_DRIFT = 0.02  # of a sum, that the rounding of its terms may explain: small counts are exact
_LARGEST = 1e150  # values are kept between this and its inverse, so that no result leaves float64


class LabelledRow(NamedTuple):
    """A row whose label says that it may be a summary."""

    position: int  # among the stored rows
    row: int  # its number in the file
    label: str
    fault: str | None = None  # what is wrong with it if it is data


def labelled(column: pa.Array, words: np.ndarray) -> np.ndarray:
    """Select the positions in `words` whose cells could label a summary."""
    if not (len(words) and is_text(column)):
        return words[:0]
    encoded = column.take(words).dictionary_encode()
    is_label = matches(encoded.dictionary, _LABEL)
    return words[is_label[encoded.indices.to_numpy()]]


class Summaries:
    """Notes the candidates while a table is read, and removes the summaries afterwards."""

    def __init__(self) -> None:
        self._labelled: dict[int, LabelledRow] = {}  # by position
        # The position and the number of the first row, and of the last ones.
        self._first: list[tuple[int, int]] = []
        self._last: deque[tuple[int, int]] = deque(maxlen=_LAST_ROWS)

    @property
    def is_full(self) -> bool:
        return len(self._labelled) >= _MOST_LABELLED

    def note_label(self, row: LabelledRow) -> None:
        self._labelled[row.position] = row

    def note_rows(self, position: int, rows: np.ndarray) -> None:
        """Note the numbers of the rows that are about to be stored from `position` on."""
        if not self._first and len(rows):
            self._first.append((position, int(rows[0])))
        start = max(len(rows) - _LAST_ROWS, 0)
        self._last.extend(enumerate(rows[start:].tolist(), position + start))

    def remove(self, spool: Spool, numeric: list[int], advice: Advice) -> list[str]:
        """Take the summaries out of the spool. Return notices of them, and of doubtful rows."""
        finder = _TotalsFinder(spool, numeric)
        totals = [row for row in self._labelled.values() if re.search(_TOTAL, row.label.lower())]
        finder.find_subtotals(_by_label(totals))
        if self.is_full:  # later ones were not noted, and so none goes
            finder.doubtful.update(finder.found.tolist())
            finder.found = finder.found[:0]
        unusual = self._with_unusual_labels(without=set(finder.found.tolist()))
        finder.find_at_the_ends(unusual)

        found = set(finder.found.tolist())
        ends = dict([*self._first, *self._last])
        in_a_likely_place = ends.keys() | {row.position for row in totals}
        doubtful = finder.doubtful | (unusual & in_a_likely_place)
        left_out = SkippedRows("as totals or other summaries")
        used = []
        for i in sorted(found | doubtful | self._labelled.keys()):
            row = self._labelled.get(i) or LabelledRow(i, ends[i], "no known label")
            if i in found:
                left_out.add(row.row, row.label)
            elif row.fault:
                raise InputError(row.fault)
            elif i in doubtful:
                used.append(f"row {row.row} ({tidy(row.label)!r})")
        spool.delete(sorted(found))
        notices = [clauses(notice, advice.for_summary) for notice in left_out.notices()]
        if used:
            notices.append(
                f"{listing(used, most=SkippedRows.SHOWN)} may be a total or another summary, but "
                "the numbers do not prove it, and it was used; delete it if it is one"
            )
        return notices

    def _with_unusual_labels(self, without: set[int]) -> set[int]:
        """The positions of the rows whose labels are no categories."""
        rows = [row for row in self._labelled.values() if row.position not in without]
        counts = Counter(folded(row.label) for row in rows)
        return {row.position for row in rows if counts[folded(row.label)] < _CATEGORY}


def _by_label(rows: list[LabelledRow]) -> list[list[int]]:
    """Group the positions that share a label. Those with a label of their own are one group too."""
    counts = Counter(folded(row.label) for row in rows)
    groups = defaultdict(list)
    for row in rows:
        label = folded(row.label)
        groups[label if counts[label] > 1 else ""].append(row.position)
    return list(groups.values())


class _Agreement(NamedTuple):
    """How well a row agrees with one statistic of other rows."""

    score: int
    is_complete: bool  # every cell agrees
    exact_score: int  # without any allowance for the rounding of a sum's terms


class _TotalsFinder:
    """The numeric columns of a table, in which a row reads as blank once it has been `found`."""

    def __init__(self, rows: Rows, columns: list[int]) -> None:
        self._rows = rows
        self._columns = columns
        self.count = rows.count
        self.width = len(columns)
        self.found = np.empty(0, int)  # ascending positions
        self.doubtful: set[int] = set()
        self._finest_digit = np.fmin.reduce(_last_digit(self._sample(range(self.count))), axis=0)

    def read(self, start: int, stop: int) -> np.ndarray:
        chunk = self._rows.read(start, stop).take(self._columns, axis=1)
        first, last = np.searchsorted(self.found, [start, stop])
        chunk[self.found[first:last] - start] = np.nan
        return chunk.clip(-_LARGEST, _LARGEST, out=chunk)

    def find_subtotals(self, groups: Collection[list[int]]) -> None:
        """Find sums of the rows just above or just below, and then any sums of those sums."""
        count = -1
        while count < len(self.found):
            count = len(self.found)
            waiting = [np.setdiff1d(group, self.found).tolist() for group in groups]
            positions = sorted(chain.from_iterable(waiting))
            bounds = pairwise([-1, *positions, self.count])
            gaps = [range(above + 1, below) for above, below in bounds]
            sides = [dict(zip(positions, side, strict=True)) for side in (gaps[:-1], gaps[1:])]
            for group, gap_of in product(waiting, sides):
                compared = ((i, self._compare(i, self._sums(gap_of[i]), gap_of[i])) for i in group)
                first = dict(islice(compared, _FIRST_SUBTOTALS))
                if _are_summaries(first):
                    self._accept(first | dict(compared))
                elif all(agreement.is_complete for agreement in first.values()):
                    self.doubtful.update(first)

    def find_at_the_ends(self, labelled: Collection[int]) -> None:
        """Find last rows with any statistic of those above, and a grand total in the first row."""
        first_tried = min(max(self.count - _LAST_ROWS, _FEWEST_DATA_ROWS), self.count)
        first_row = self._sums(range(1))
        middle = self._sums(range(1, first_tried))
        for start in range(max([first_tried, *self.found[-1:]]), self.count):
            sums = first_row + middle + self._sums(range(first_tried, start))
            is_total = self._is_total(start, sums, range(start), start in labelled)
            if is_total or start in labelled:
                agreements = self._compare_last_rows(start, sums)
                if is_total or _are_summaries(agreements):
                    self._accept(agreements)
        sums = middle + self._sums(range(first_tried, self.count))
        if self._is_total(0, sums, range(1, self.count), 0 in labelled):
            self.found = np.union1d(self.found, [0])

    def _is_total(self, position: int, sums: np.ndarray, terms: range, has_label: bool) -> bool:
        agreement = self._compare(position, sums, terms)
        if agreement.score >= _SCORE_FOR_A_WARNING:
            self.doubtful.add(position)
        if has_label:
            return agreement.score >= _SCORE_WITH_A_LABEL
        # Each value of the series 1, 2, 4, 8 is nearly the sum of those before it.
        score = agreement.score if agreement.is_complete else agreement.exact_score
        return score >= _SCORE_WITHOUT

    def _compare_last_rows(self, start: int, sums: np.ndarray) -> dict[int, _Agreement]:
        """Compare each row from `start` on with the statistic of the rows above that suits it."""
        above = range(start)
        statistics = _statistics(self.read(0, start)) if start * self.width <= _MOST_ENTRIES else []
        best = {}
        for i in np.setdiff1d(range(start, self.count), self.found).tolist():
            others = (self._compare(i, values, above, is_sum=False) for values in statistics)
            best[i] = max([self._compare(i, sums, above), *others])
        return best

    def _accept(self, agreements: dict[int, _Agreement]) -> None:
        """Take these rows for summaries, apart from any that speaks against it itself."""
        agreeing = [i for i, found in agreements.items() if found.score > 0 or found.is_complete]
        self.found = np.union1d(self.found, agreeing).astype(int)
        self.doubtful.update(agreements)

    def _compare(
        self, position: int, statistic: np.ndarray, others: range, is_sum: bool = True
    ) -> _Agreement:
        """Compare a row with a statistic of the rows at the positions `others`."""
        row = self._rows.read(position, position + 1)[0, self._columns].clip(-_LARGEST, _LARGEST)
        size = abs(row)
        coarsest_digit = np.maximum(size / 10 ** (_FEWEST_DIGITS - 1), 1)
        digit = np.where(row == 0, self._finest_digit, np.minimum(_last_digit(row), coarsest_digit))
        terms = len(others) if is_sum else 0
        drift = np.fmin(self._finest_digit * np.sqrt(terms), _MOST_DRIFT * size)
        difference = abs(row - statistic)
        is_exact = (difference == 0) | (difference < _SLACK * digit)
        agrees = is_exact | (difference < _SLACK * digit + drift + _SINGLE_PRECISION * size)

        sample = self._sample(others)
        values = np.vstack([sample, row])
        spread = np.fmax.reduce(values) - np.fmin.reduce(values)
        multiples = np.minimum(size, spread) / np.maximum(digit, difference)
        is_telling = (multiples >= 1) & ~(sample == row).any(axis=0)
        digits = np.where(is_telling, 1 + np.floor(np.log10(np.fmax(multiples, 1))), 0)
        is_given = ~np.isnan(row)
        return _Agreement(
            score=int(np.where(agrees, digits, -1)[is_given].sum()),
            is_complete=bool(agrees[is_given].all()),
            exact_score=int(np.where(is_exact, digits, -1)[is_given].sum()),
        )

    def _sample(self, positions: range) -> np.ndarray:
        height = min(len(positions), _SAMPLE_ROWS, chunk_height(self.width))
        return self.read(positions.start, positions.start + height)

    def _sums(self, positions: range) -> np.ndarray:
        sums = np.zeros(self.width)
        for chunk in chunks(self, positions.start, positions.stop):
            sums += zero_filled(chunk).sum(axis=0)
        return sums


def _are_summaries(agreements: dict[int, _Agreement]) -> bool:
    """Judge rows together, such as those with one label: their scores add up."""
    return sum(agreement.score for agreement in agreements.values()) >= _SCORE_WITH_A_LABEL


def _statistics(data: np.ndarray) -> list[np.ndarray]:
    """What spreadsheets and pandas say of each column."""
    with warnings.catch_warnings(action="ignore"):  # of columns with too few values
        variances = [np.nanvar(data, axis=0, ddof=lost) for lost in (0, 1)]
        quartiles = np.nanquantile(data, np.linspace(0, 1, 5), axis=0)
        means = np.nanmean(data, axis=0)
    counts = np.count_nonzero(~np.isnan(data), axis=0)
    return [counts, means, *quartiles, *variances, *np.sqrt(variances)]


def _last_digit(values: np.ndarray) -> np.ndarray:
    """The place of each value's last digit that is not 0, such as 0.01 for 3.25. NaN for 0."""
    sizes = np.where(abs(values) > 1 / _LARGEST, abs(values), np.nan)
    first_digit = 10 ** np.floor(np.log10(sizes))
    last_digit = first_digit / 10 ** (_MOST_DIGITS - 1)
    for later_digits in reversed(range(_MOST_DIGITS - 1)):
        place = first_digit / 10**later_digits
        multiples = sizes / place
        is_whole = abs(multiples - multiples.round()) < multiples / 10**_MOST_DIGITS
        last_digit = np.where(is_whole, place, last_digit)
    return last_digit
