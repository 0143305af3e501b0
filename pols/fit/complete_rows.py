"""Least squares on the complete rows, as a check on EM's model of the holes.

It needs no such model, but is less exact. If both fits are right, the variance of their difference
is the difference of their variances.

Hausman, "Specification tests in econometrics", 1978, https://doi.org/10.2307/1913827
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from pols.arithmetic import EPS, ceil_div
from pols.fit.table import Table
from pols.fit.uncertainty import Regression, floored_inverse
from pols.readers.rows import has_holes

_FEWEST_SPARE_ROWS = 10  # beyond the coefficients, or the noise is hardly known
_MOST_LEVERAGE = 0.99  # by which a residual is inflated; a lone row has none to inflate
_ROUNDING = 1e-6  # a smaller difference of standardised weights is within EM's tolerance
_LEVEL = 0.01  # of the test, for all weights together
_NAMED = 2.0  # standard errors: once the test has failed, such a difference is shown too
_LEAST_SHARE = 0.1  # of the complete rows' variance, that the difference is taken to have
# The levels at which the holes count as following the columns, or the target.
_COLUMNS_LEVEL = 0.05
_TARGET_LEVEL = 0.005
# A wrong model biases EM if the holes follow the columns. If nothing shows that they do, it may
# only make EM stray further than its errors say, and so the check is more cautious.
_CAUTIOUS_TARGET_LEVEL = 0.1
_CAUTIOUS_SHARE_A_HOLED_ROW = 3  # the least share, over the share of the rows that have holes

_MOST_ROWS = 3000  # of each kind, complete or not
_MOST_PATTERNS = 60
# A column is allowed for by a polynomial in its rank, of as high a degree as the rows can bear.
_MOST_DEGREE = 5
_ROWS_A_TERM = 15
_TARGET_DEGREE = 2  # the holes may follow high targets, or extreme ones


class Disagreement(NamedTuple):
    """What the complete rows say of the weights on which they differ, in standardised units."""

    rows: int
    columns: np.ndarray  # among the table's predictors
    slopes: np.ndarray
    errors: np.ndarray


def disagreement(
    table: Table, through_origin: bool, slopes: np.ndarray, errors: np.ndarray
) -> Disagreement | None:
    """Test EM's standardised slopes against the complete rows, skipping those with a NaN error."""
    from scipy.special import stdtrit

    fit = _CompleteFit(table, through_origin)
    compared = np.count_nonzero(~np.isnan(errors))
    if fit.freedom < _FEWEST_SPARE_ROWS or not compared:
        return None
    critical = stdtrit(fit.freedom, 1 - _LEVEL / (2 * compared))
    usual = fit.usual_variances()

    def discrepancies(least_share: float, variances: np.ndarray) -> np.ndarray:
        share = np.maximum(abs(1 - errors**2 / usual), least_share)
        return abs(fit.slopes - slopes) / np.sqrt(share * variances + _ROUNDING**2)

    # Most tables stop here, before two more passes over their rows.
    if not (discrepancies(_LEAST_SHARE, usual) > critical).any():
        return None
    causes = _hole_causes(table, fit.count)
    target_level = _TARGET_LEVEL
    least_share = _LEAST_SHARE
    if causes.columns >= _COLUMNS_LEVEL:
        target_level = _CAUTIOUS_TARGET_LEVEL
        holed_share = 1 - fit.count / table.m
        least_share = np.clip(_CAUTIOUS_SHARE_A_HOLED_ROW * holed_share, _LEAST_SHARE, 1)
    if causes.target < target_level:  # the complete rows are then biased themselves
        return None
    variances = np.maximum(usual, fit.robust_variances())
    found = discrepancies(least_share, variances)
    if not (found > critical).any():
        return None
    named = np.flatnonzero(found > _NAMED)
    return Disagreement(fit.count, named, fit.slopes[named], np.sqrt(variances[named]))


class _CompleteFit:
    def __init__(self, table: Table, through_origin: bool) -> None:
        self._table = table
        regression = Regression.of(table, np.zeros(table.n + 1), through_origin)
        self._features = regression.features
        self._moments = np.asarray(sum(table.map_chunks(_complete_moments)))
        self.count = int(self._moments[-1, -1])
        self.freedom = self.count - len(self._features)

        self._inverse = floored_inverse(self._features @ self._moments @ self._features.T)
        coefficients = self._inverse @ self._features @ self._moments @ regression.target
        self.slopes = coefficients[: table.n]
        self._residual = regression.target - coefficients @ self._features

    def usual_variances(self) -> np.ndarray:
        noise = self._residual @ self._moments @ self._residual / self.freedom
        return max(noise, _ROUNDING**2) * np.diag(self._inverse)[: self._table.n]

    def robust_variances(self) -> np.ndarray:
        """The slopes' variances from the HC3 sandwich, which does not trust an extreme row."""
        return np.asarray(sum(self._table.map_chunks(self._squared_scores)))[: self._table.n]

    def _squared_scores(self, chunk: np.ndarray) -> np.ndarray:
        rows = _complete_rows(chunk)
        design = rows @ self._features[:, :-1].T
        design += self._features[:, -1]
        influences = design @ self._inverse
        leverage = np.minimum(np.einsum("ij,ij->i", influences, design), _MOST_LEVERAGE)
        left_out_residuals = (rows @ self._residual[:-1] + self._residual[-1]) / (1 - leverage)
        return left_out_residuals**2 @ np.square(influences, out=influences)


def _complete_moments(chunk: np.ndarray) -> np.ndarray:
    """Sum (z, 1)(z, 1)ᵀ over the chunk's complete rows z."""
    rows = _complete_rows(chunk)
    total = np.ones(len(rows)) @ rows
    return np.block([[rows.T @ rows, total[:, None]], [total, len(rows)]])


def _complete_rows(chunk: np.ndarray) -> np.ndarray:
    return chunk.take(np.flatnonzero(~has_holes(chunk)), axis=0)


class HoleCauses(NamedTuple):
    """The p-values for the holes being independent of the target, and of the other columns."""

    target: float
    columns: float


class _PatternTests(NamedTuple):
    scores: np.ndarray  # for each of the target's terms
    variances: np.ndarray
    columns: float  # a p-value


def _hole_causes(table: Table, complete_count: int) -> HoleCauses:
    """Test whether the holes follow the target, or the other columns.

    The rows with one pattern of holes are set beside the complete rows, in the columns that both
    have. Values are replaced by their ranks, so that a single extreme row decides nothing. The test
    for the target is from Shah and Peters, "The hardness of conditional independence testing and
    the generalised covariance measure", 2020, https://doi.org/10.1214/19-AOS1857
    """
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
    """Draw a sample of the complete rows, and one of the other rows that have a target."""
    complete_step = ceil_div(complete_count, _MOST_ROWS)
    holed_step = ceil_div(table.m - complete_count, _MOST_ROWS)

    def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_holed = has_holes(chunk)
        complete = np.flatnonzero(~is_holed)
        holed = np.flatnonzero(is_holed & ~np.isnan(chunk[:, -1]))
        return chunk[complete[::complete_step]], chunk[holed[::holed_step]]

    complete, holed = zip(*table.map_chunks(of_chunk), strict=True)
    return np.concatenate(complete), np.concatenate(holed)


def _smallest_patterns(holed: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the minimal patterns of holes, with their rows. A larger one may hide its own cause."""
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
    """The ranks of the values, scaled to lie between −1 and 1. Equal values share one."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (2 * counts.cumsum() - counts)[place] / len(values) - 1


def _residuals(sides: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """The residuals of regressing `sides` on these terms and a constant."""
    basis = np.column_stack([np.ones(len(sides)), *terms])
    return sides - basis @ (floored_inverse(basis.T @ basis) @ (basis.T @ sides))
