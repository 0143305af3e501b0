"""Whether the holes seem to fall by pure chance, or follow the values of some column."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pols.arithmetic import EPS
from pols.fit.table import Table, subsample
from pols.readers.rows import zero_filled

_MOST_ROWS = 2**15  # what only more rows would show is too weak to bias a fit much
_MOST_CAUSES = 1000  # predictors; in a wider table only the target is tried
_LARGEST = 3.0  # standard deviations, at which values are clipped
# The variance of a row's number of holes must be off by more than chance, and by enough to matter.
_STANDARD_ERRORS = 6
_SHARE_OF_VARIANCE = 0.1


class Cause(NamedTuple):
    column: int  # of the rows that the table was made from
    p_value: float  # for all the tests together


def likeliest_cause(table: Table, of_target_holes: bool) -> Cause:
    """Find the column whose values are most clearly correlated with holes in others.

    Holes may follow high values or extreme ones, so both z and |z| are tried. Each is set beside
    each column's holes, and beside their number in a row, in the rows that have z.
    """
    from scipy.special import ndtr

    causes = slice(None) if table.n <= _MOST_CAUSES else slice(-1, None)
    holed = slice(None) if of_target_holes else slice(-1)
    share = _MOST_ROWS / table.rows.count
    sums = np.asarray(sum(table.map_chunks(partial(_sums, holed, causes, share))))

    # The first index is that of the holes, the second of (1, z, |z|, z²), the last of the cause.
    of_holes, of_squares, totals = sums[:-2], sums[-2], sums[-1]
    rows = np.maximum(totals[0], 1)
    holes = of_holes[:, :1]
    hole_variance = np.concatenate([holes[:-1], of_squares[None, :1]]) / rows - (holes / rows) ** 2
    products = abs(of_holes[:, 1:3] - holes * totals[1:3] / rows)
    variance = hole_variance * (totals[3] - totals[1:3] ** 2 / rows)
    # As in Bernstein's inequality, so that a few holes in rare rows prove nothing.
    scores = products / np.sqrt(abs(variance) + _LARGEST * products / 3 + EPS)
    best = scores.max(axis=(0, 1))
    tests = max(int((variance > EPS).sum()), 1)
    return Cause(table.columns[causes][best.argmax()], 2 * tests * ndtr(-best.max()))


def _sums(holed: slice, causes: slice, share: float, chunk: np.ndarray) -> np.ndarray:
    """Sum the products of (each hole, their number, its square, 1) with (1, z, |z|, z²)."""
    chunk = subsample(chunk, share, np.random.default_rng(0))  # threads cannot share a generator
    is_hole = np.isnan(chunk[:, holed])
    count = is_hole.sum(axis=1)
    left = np.column_stack([is_hole, count, count**2, np.ones(len(chunk))])
    values = chunk[:, causes]
    z = zero_filled(values.clip(-_LARGEST, _LARGEST))
    right = np.stack([~np.isnan(values), z, abs(z), z**2], axis=1)
    return np.tensordot(left, right, axes=(0, 0))


def holes_are_linked(table: Table) -> bool:
    """Whether the number of holes in a row varies far more or less than by chance."""
    p = table.p
    mean = (1 - p).sum()
    variance = (p * (1 - p)).sum()
    fourth_cumulant = (p * (1 - p) * (1 - 6 * p * (1 - p))).sum()
    standard_error = np.sqrt(max(fourth_cumulant + 2 * variance**2, 0) / table.m)

    squares = 0.0
    for chunk in table.target_chunks():
        holes = np.isnan(chunk).sum(axis=1)
        squares += np.square(holes - mean).sum()
    excess = abs(squares / table.m - variance)
    return bool(excess > max(_STANDARD_ERRORS * standard_error, _SHARE_OF_VARIANCE * variance))
