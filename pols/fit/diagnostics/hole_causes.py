"""Whether the holes follow the target, or the other columns.

The rows with one pattern of holes are set beside the complete rows, in the columns that both have.
All values are replaced by their ranks, so that a single extreme row decides nothing.

The test for the target is from Shah and Peters, "The hardness of conditional independence testing
and the generalised covariance measure", 2020, https://doi.org/10.1214/19-AOS1857
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from pols.arithmetic import EPS, ceil_div
from pols.fit.inference.uncertainty import floored_inverse
from pols.fit.standardise import Table
from pols.readers.rows import has_holes

_MOST_ROWS = 3000  # of each kind, complete or not
_MOST_PATTERNS = 60
# A column is allowed for by a polynomial in its rank, of as high a degree as the rows can bear.
_MOST_DEGREE = 5
_ROWS_A_TERM = 15
_TARGET_DEGREE = 2  # the holes may follow high targets, or extreme ones


class HoleCauses(NamedTuple):
    """The p-values of having no bearing on the holes, each with the other allowed for."""

    target: float
    columns: float


class _PatternTests(NamedTuple):
    scores: np.ndarray  # for each of the target's terms
    variances: np.ndarray
    columns: float  # a p-value


def hole_causes(table: Table, complete_count: int) -> HoleCauses:
    from scipy.special import chdtrc

    complete, holed = _samples(table, complete_count)
    found = []
    for is_hole, rows in _smallest_patterns(holed):
        both = np.vstack([complete, rows])[:, ~is_hole]
        found.append(_test_pattern(both, is_holed=np.arange(len(both)) >= len(complete)))
    scores, variances, of_columns = map(np.array, zip(*found, strict=True))

    # The target may bear on one pattern, or on all in the same direction.
    of_one = chdtrc(1, scores**2 / variances).min() * len(found)
    of_all = chdtrc(1, scores.sum(axis=0) ** 2 / variances.sum(axis=0)).min()
    return HoleCauses(target=min(of_one, of_all), columns=of_columns.min() * len(found))


def _samples(table: Table, complete_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows with a target: some that are complete, and some that are not."""
    complete_step = ceil_div(complete_count, _MOST_ROWS)
    holed_step = ceil_div(table.m - complete_count, _MOST_ROWS)

    def of_piece(piece: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_holed = has_holes(piece)
        complete = np.flatnonzero(~is_holed)
        holed = np.flatnonzero(is_holed & ~np.isnan(piece[:, -1]))
        return piece[complete[::complete_step]], piece[holed[::holed_step]]

    complete, holed = zip(*table.map_pieces(of_piece), strict=True)
    return np.concatenate(complete), np.concatenate(holed)


def _smallest_patterns(holed: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each with its rows. A larger pattern may hide the very column that its other holes follow."""
    is_hole = np.isnan(holed)
    waiting = np.argsort(is_hole.sum(axis=1), kind="stable")
    for _ in range(_MOST_PATTERNS):
        if not len(waiting):
            return
        pattern = is_hole[waiting[0]]
        yield pattern, holed[(is_hole == pattern).all(axis=1)]
        waiting = waiting[~is_hole[waiting][:, pattern].all(axis=1)]


def _test_pattern(rows: np.ndarray, is_holed: np.ndarray) -> _PatternTests:
    from scipy.special import chdtrc

    count = len(rows)
    ranks = np.column_stack([_ranks(column) for column in rows.T])
    columns = ranks[:, :-1]
    n = max(columns.shape[1], 1)
    degree = int(np.clip(count // (_ROWS_A_TERM * n), 1, _MOST_DEGREE))
    column_terms = legvander(columns, degree)[..., 1:].reshape(count, -1)
    target_terms = legvander(ranks[:, -1], _MOST_DEGREE)[:, 1:]

    sides = np.column_stack([is_holed, target_terms[:, :_TARGET_DEGREE]])
    left = _residuals(sides, column_terms, rows[:, :-1])
    products = left[:, :1] * left[:, 1:]
    if_independent = (left[:, 0] ** 2).sum() * (left[:, 1:] ** 2).mean(axis=0)
    variances = np.maximum((products**2).sum(axis=0), if_independent) + EPS

    without_columns = (_residuals(is_holed, target_terms[:, :degree]) ** 2).sum()
    with_columns = (_residuals(is_holed, target_terms[:, :degree], columns) ** 2).sum()
    explained = max(without_columns - with_columns, 0) / (without_columns + EPS)
    return _PatternTests(products.sum(axis=0), variances, columns=chdtrc(n, count * explained))


def _ranks(values: np.ndarray) -> np.ndarray:
    """Between −1 and 1. Equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (2 * counts.cumsum() - counts)[place] / len(values) - 1


def _residuals(sides: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """Of the regression on these terms and a constant."""
    basis = np.column_stack([np.ones(len(sides)), *terms])
    return sides - basis @ (floored_inverse(basis.T @ basis) @ (basis.T @ sides))
