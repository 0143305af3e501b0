"""Indices among the numbers of a text file, which would pass for entries of a matrix."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pols.arithmetic import are_whole
from pols.readers.doubts import Doubt

# Among whole numbers, fewer than these may count up by chance.
_FEWEST_COLUMNS = 3
_FEWEST_ROWS = 5
_FEWEST_TRIPLETS = 6

_ROW_INDEX = re.compile(r"i|r|rows?([ _.]?i\w*)?", re.IGNORECASE)  # as a header names it
_LEAST_USED = 1 / 5  # of the indices up to the largest; of years, far fewer are used
_CLASHES = 5  # where chance should give so many equal pairs, it gives none once in e⁵ times


def numbering_doubts(values: np.ndarray) -> Iterator[Doubt]:
    """Look for the header and the index that pandas writes."""
    candidates = [
        (values, "row", "header", _FEWEST_COLUMNS),
        (values.T, "column", "index", _FEWEST_ROWS),
    ]
    for lines, line, label, fewest in candidates:
        first = lines[0]
        if min(lines.shape) < 2 or not np.array_equal(first, np.arange(len(first))):
            continue
        may_be_chance = len(first) < fewest and are_whole(lines[1])
        if not (may_be_chance or _follows_from(lines[1], first)):
            yield Doubt(
                f"its first {line} counts up from 0, as the {label} that pandas writes does",
                remedy="save it with `to_csv(FILE, header=False, index=False)`",
            )


def _follows_from(line: np.ndarray, t: np.ndarray) -> bool:
    """Whether a formula has made both lines, as in a Vandermonde, Hankel or Toeplitz matrix."""
    is_shifted = np.ptp(abs(line - t)) == 0
    return is_shifted or any(np.array_equal(line, t**power) for power in (0, 2))


def triplet_doubts(values: np.ndarray, names: Sequence[str] | None) -> Iterator[Doubt]:
    """Look for lines of `row column value`, which state neither a size nor the first index."""
    places = values[1:-1, :2]  # the first or the last line may give the size
    if values.shape[1] != 3 or not are_whole(places) or not _may_be_places(places):
        return
    stand_out = not are_whole(values[:, 2]) or _are_no_accident(places)
    if _ROW_INDEX.fullmatch(names[0]) if names else stand_out:
        yield Doubt(
            "its lines look like the triplets `row column value` of a sparse matrix",
            remedy="make it a Matrix Market file, with indices from 1 under the two lines "
            "`%%MatrixMarket matrix coordinate real general` and `ROWS COLUMNS ENTRIES`",
        )


def _may_be_places(places: np.ndarray) -> bool:
    """Whether rows and columns are each used several times, but no pair of them is."""
    for indices in places.T:
        used = np.unique(indices)
        if not 1 < len(used) < len(places) or used[0] < 0 or len(used) < _LEAST_USED * used[-1]:
            return False
    return len(np.unique(places, axis=0)) == len(places)


def _are_no_accident(places: np.ndarray) -> bool:
    """Whether distinct pairs are in order, or so many that chance would have repeated some."""
    count = len(places)
    orders = (np.lexsort(places.T), np.lexsort(places.T[::-1]))
    if count >= _FEWEST_TRIPLETS and any((order == np.arange(count)).all() for order in orders):
        return True
    pairs = count * (count - 1) / 2  # of lines
    clashes = pairs
    for indices in places.T:
        _, repeats = np.unique(indices, return_counts=True)
        pairs_with_one_index = float(repeats @ (repeats - 1)) / 2
        clashes *= pairs_with_one_index / pairs
    return clashes > _CLASHES
