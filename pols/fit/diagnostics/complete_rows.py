"""Least squares on the complete rows, as a check on EM's model of the holes.

It needs no such model, but is less exact. If both fits are right, the variance of their difference
is the difference of their variances.

Hausman, "Specification tests in econometrics", 1978, https://doi.org/10.2307/1913827
"""

from typing import NamedTuple

import numpy as np

from pols.fit.diagnostics.hole_causes import hole_causes
from pols.fit.inference.uncertainty import Regression, floored_inverse
from pols.fit.standardise import Table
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


class Dissent(NamedTuple):
    """What the complete rows say of the weights on which they differ, in standardised units."""

    rows: int
    columns: np.ndarray  # among the table's predictors
    slopes: np.ndarray
    errors: np.ndarray


def dissent(
    table: Table, through_origin: bool, slopes: np.ndarray, errors: np.ndarray
) -> Dissent | None:
    """From EM's standardised slopes. Those whose error is NaN are not compared."""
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
    causes = hole_causes(table, fit.count)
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
    return Dissent(fit.count, named, fit.slopes[named], np.sqrt(variances[named]))


class _CompleteFit:
    def __init__(self, table: Table, through_origin: bool) -> None:
        self._table = table
        regression = Regression.of(table, np.zeros(table.n + 1), through_origin)
        self._features = regression.features
        self._moments = np.asarray(sum(table.map_pieces(_complete_moments)))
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
        """From the jackknife's form of the sandwich, HC3, which does not trust an extreme row."""
        return np.asarray(sum(self._table.map_pieces(self._squared_scores)))[: self._table.n]

    def _squared_scores(self, piece: np.ndarray) -> np.ndarray:
        rows = _complete_rows(piece)
        design = rows @ self._features[:, :-1].T
        design += self._features[:, -1]
        influences = design @ self._inverse
        leverage = np.minimum(np.einsum("ij,ij->i", influences, design), _MOST_LEVERAGE)
        left_out_residuals = (rows @ self._residual[:-1] + self._residual[-1]) / (1 - leverage)
        return left_out_residuals**2 @ np.square(influences, out=influences)


def _complete_moments(piece: np.ndarray) -> np.ndarray:
    """The sum of (z, 1)(z, 1)ᵀ."""
    rows = _complete_rows(piece)
    total = np.ones(len(rows)) @ rows
    return np.block([[rows.T @ rows, total[:, None]], [total, len(rows)]])


def _complete_rows(piece: np.ndarray) -> np.ndarray:
    return piece.take(np.flatnonzero(~has_holes(piece)), axis=0)
