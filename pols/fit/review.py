"""A finished fit under review: which of its weights and errors cannot be trusted, and why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pols.choices.fitting import FIT_METHODS
from pols.errors import listing
from pols.fit.holes import free_directions, lacks_complete_rows, tied_to, unmet_pairs
from pols.fit.screening import Screening
from pols.fit.solution import BlindSpot, Solution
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
_SUSPECT = 0.5  # if the sandwich has met no larger one, the rows are not searched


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
        """Take the numbers from undetermined weights, and the errors from `loose` ones.

        On a loose weight, EM has found little information.
        """
        table = self._table
        directions = free_directions(table, self._statistics, self._screening.through_origin)
        pairs = unmet_pairs(table, all_rows=FIT_METHODS[solution.method].models_holes)
        is_tied = tied_to(pairs, table, solution._model.covariance)
        unseen = [self._blind_spot([holed], forms) for holed, forms in directions]
        unseen += map(self._blind_spot, pairs)
        if loose and not pairs and lacks_complete_rows(table):  # three columns may never meet, too
            is_tied[list(loose)] = True
            unseen.append(self._blind_spot(np.flatnonzero(table.p < 1).tolist()))

        is_free = np.zeros(len(self._names) + 1, bool)
        if unseen:
            unit_vectors = np.eye(table.n + 1)[:, np.flatnonzero(is_tied)]
            is_free = self._moved_by(np.hstack([unit_vectors, *(forms for _, forms in directions)]))
            solution = _without_numbers(solution, is_free, tuple(unseen))
            warning = (
                f"the data do not determine the weight of {self._listed(is_free)}; leave out a "
                "column with many holes, or add complete rows"
            )
            if holed := [repr(self._names[table.predictors[j]]) for j, _ in directions]:
                warning += f'; if blanks in {listing(holed)} mean "does not apply", see --fill'
            solution = _without_intervals(solution, is_free, warning)

        is_loose = np.isin(np.arange(len(is_free)), table.predictors[list(loose)]) & ~is_free
        warning = (
            f"the holes leave the weight of {self._listed(is_loose)} too uncertain for an "
            "interval; leave out a column with many holes, or add complete rows"
        )
        return _without_intervals(solution, is_loose, warning) if is_loose.any() else solution

    def _blind_spot(self, together: Sequence[int], forms: np.ndarray | None = None) -> BlindSpot:
        """The rows that have these predictors together, and for which a form is not 0."""
        table = self._table
        if forms is None:
            forms = np.eye(table.n + 1)[:, -1:]  # the 1, which is never 0
        slopes = forms[:-1] / table.scale[:-1, None]
        offsets = forms[-1] + table.origin @ forms[:-1]
        columns = np.union1d(together, np.flatnonzero(slopes.any(axis=1)))
        return BlindSpot(table.predictors[columns], np.vstack([slopes[columns], offsets]))

    def _moved_by(self, directions: np.ndarray) -> np.ndarray:
        """Flag the weights, and last the intercept, that change along these columns."""
        if self._screening.through_origin:
            directions = directions[:-1]
        everywhere = Uncertainty(np.eye(len(directions)))
        return self._share(Uncertainty(directions @ directions.T), everywhere) > _ROUNDING

    def of_lone_rows(self, solution: Solution, leverage: float) -> Solution:
        """Take the sandwich's error from a weight that rests on one row."""
        if solution.standard_errors is None or leverage < _SUSPECT:
            return solution
        share = self._share(*_lone_variance(self._table, self._screening.through_origin))
        is_lone = (share > _NOTABLE) & ~np.isnan(solution.standard_errors)
        if not is_lone.any():
            return solution
        warning = (
            f"the weight of {self._listed(is_lone)} rests on a single row, as for a level with "
            "one row, and so has no robust error; merge rare levels, or name a method, "
            "for its usual errors"
        )
        return _without_errors(solution, is_lone, warning)

    def _share(self, part: Uncertainty, whole: Uncertainty) -> np.ndarray:
        """The share of each weight's variance that is due to `part`."""
        layout = (self._table, len(self._names), self._screening.ones)
        errors = whole.standard_errors(*layout)
        return (part.standard_errors(*layout) / np.where(errors > 0, errors, 1)) ** 2

    def _listed(self, is_named: np.ndarray) -> str:
        names = [repr(self._names[j]) for j in np.flatnonzero(is_named[:-1]).tolist()]
        return listing(names, most=_MOST_NAMED) or "the intercept"


def _without_numbers(
    solution: Solution, is_free: np.ndarray, blind_spots: tuple[BlindSpot, ...]
) -> Solution:
    guess = np.append(solution.x, solution.intercept)
    weights = np.where(is_free, np.nan, guess)
    return replace(
        solution,
        x=weights[:-1],
        intercept=float(weights[-1]),
        _guess=guess,
        _blind_spots=blind_spots,
    )


def _without_intervals(solution: Solution, is_unknown: np.ndarray, warning: str) -> Solution:
    """Also keep the bootstrap from giving any, since every resample makes the same guess."""
    undetermined = (*solution._undetermined, *np.flatnonzero(is_unknown).tolist())
    return _without_errors(replace(solution, _undetermined=undetermined), is_unknown, warning)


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
