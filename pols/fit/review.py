"""A finished fit under review: which of its weights and errors cannot be trusted, and why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pols.errors import listing
from pols.fit.complete_rows import disagreement
from pols.fit.holes import free_directions, tied_to_unmet_pairs
from pols.fit.options import FIT_METHODS
from pols.fit.screening import Screening
from pols.fit.solution import Solution
from pols.fit.table import ColumnStatistics, Table
from pols.fit.uncertainty import Regression, Uncertainty, floored_inverse
from pols.readers.rows import zero_filled

_MOST_NAMED = 20  # columns in a warning
# Shares of a weight's variance.
_ROUNDING = 1e-10
_NOTABLE = 0.1  # without which its robust error would be over 5% too small

# The leverage from which a row is alone. Holes are filled with means, which share a little of it.
_ALONE = 0.999
_ALONE_AMONG_HOLES = 0.95


class Review:
    """Checks of a finished fit. Each returns the solution with any warning added."""

    def __init__(
        self, screening: Screening, statistics: ColumnStatistics, names: Sequence[str]
    ) -> None:
        self._screening = screening
        self._statistics = statistics
        self._table = screening.table
        self._names = names[:-1]

    def of_undetermined_weights(self, solution: Solution, loose: Sequence[int]) -> Solution:
        """Warn of undetermined weights. On the `loose` ones, EM has found little information."""
        directions = free_directions(self._table, self._statistics, self._screening.through_origin)
        all_rows = FIT_METHODS[solution.method].models_holes
        is_tied = tied_to_unmet_pairs(self._table, solution._model.covariance, all_rows)
        unit_vectors = np.arange(len(directions))[:, None] == np.flatnonzero(is_tied)
        directions = np.hstack([directions, unit_vectors])
        is_free = np.zeros(len(self._names) + 1, bool)
        if directions.size:
            everywhere = Uncertainty(np.eye(len(directions)))
            is_free = self._share(Uncertainty(directions @ directions.T), everywhere) > _ROUNDING
        is_free[self._table.predictors[list(loose)]] = True
        if not is_free.any():
            return solution
        warning = (
            f"the data do not determine the weight of {self._listed(is_free)}, which "
            "is little more than a guess; leave out a column with many holes, or add complete rows"
        )
        solution = replace(solution, _undetermined=tuple(np.flatnonzero(is_free).tolist()))
        return _without_errors(solution, is_free, warning)

    def of_robust_errors(self, solution: Solution) -> Solution:
        if solution.standard_errors is None:
            return solution
        share = self._share(*_lone_variance(self._table, self._screening.through_origin))
        is_lone = (share > _NOTABLE) & ~np.isnan(solution.standard_errors)
        if not is_lone.any():
            return solution
        warning = (
            f"the weight of {self._listed(is_lone)} rests on a single row, as for a level with "
            "one row, and so has no robust error; merge rare levels, or use the usual errors"
        )
        return _without_errors(solution, is_lone, warning)

    def of_the_model_of_the_holes(self, solution: Solution, errors: np.ndarray) -> Solution:
        """Warn if the complete rows disagree. `errors` are EM's, in standardised units."""
        table = self._table
        if table.is_complete:
            return solution
        units = table.scale[-1] / table.scale[:-1]
        slopes = solution.x[table.predictors] / units
        errors = np.where(np.isin(table.predictors, solution._undetermined), np.nan, errors)
        if self._screening.ones is not None:  # these weights hold the intercept too
            errors[self._screening.ones[table.predictors] != 0] = np.nan
        found = disagreement(table, self._screening.through_origin, slopes, errors)
        if found is None:
            return solution

        weights = []
        for k, slope, error in zip(found.columns, found.slopes, found.errors, strict=True):
            name = self._names[table.predictors[k]]
            weights.append(f"{name!r} {slope * units[k]:.4g} (std error {error * units[k]:.2g})")
        warning = (
            f"the {found.rows:,} complete rows give other weights, by more than chance: "
            f"{listing(weights)}; the model that fills the holes may be wrong, as it is for a "
            "skewed column or an extreme row, and then the intervals are wrong too"
        )
        return replace(solution, warnings=(*solution.warnings, warning))

    def _share(self, part: Uncertainty, whole: Uncertainty) -> np.ndarray:
        """The share of each weight's variance that is due to `part`."""
        layout = (self._table, len(self._names), self._screening.ones)
        errors = whole.standard_errors(*layout)
        return (part.standard_errors(*layout) / np.where(errors > 0, errors, 1)) ** 2

    def _listed(self, is_named: np.ndarray) -> str:
        names = [repr(self._names[j]) for j in np.flatnonzero(is_named[:-1]).tolist()]
        return listing(names, most=_MOST_NAMED) or "the intercept"


def _without_errors(solution: Solution, is_unknown: np.ndarray, warning: str) -> Solution:
    errors = solution.standard_errors
    if errors is not None:
        errors = np.where(is_unknown, np.nan, errors)
    return replace(solution, standard_errors=errors, warnings=(*solution.warnings, warning))


def _lone_variance(table: Table, through_origin: bool) -> tuple[Uncertainty, Uncertainty]:
    """The coefficients' covariance under unit noise: the part due to lone rows, and all of it.

    The fit passes through a lone row, such as the only one of a level, whatever its target is. The
    sandwich judges each row's noise by its residual, and so misses that row's.
    """
    features = Regression.of(table, np.zeros(table.n + 1), through_origin).features

    def design(chunk: np.ndarray) -> np.ndarray:
        return np.column_stack([zero_filled(chunk), np.ones(len(chunk))]) @ features.T

    gram = np.zeros((len(features), len(features)))
    for rows in map(design, table.target_chunks()):
        gram += rows.T @ rows
    inverse = floored_inverse(gram)

    least_leverage = _ALONE if table.is_complete else _ALONE_AMONG_HOLES
    lone = np.zeros_like(gram)
    for rows in map(design, table.target_chunks()):
        influences = rows @ inverse
        is_alone = np.einsum("ij,ij->i", influences, rows) >= least_leverage
        lone += influences[is_alone].T @ influences[is_alone]
    return Uncertainty(lone), Uncertainty(inverse)
