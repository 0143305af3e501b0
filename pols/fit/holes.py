"""Patterns of holes that undermine a fit, whichever method is used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pols.choices.fitting import FitMethod
from pols.fit.screening import MAX_SCREENED
from pols.fit.table import ColumnStatistics, Table
from pols.fit.uncertainty import floored_inverse
from pols.readers.rows import has_holes, zero_filled

_COLUMNS_AT_A_TIME = 64  # that are checked against all others in one pass
_MOST_PAIRS = 10  # that get a warning each
_RELATED = 3  # standard errors of a partial correlation
_ROWS_BY_CHANCE = 5  # if chance would leave so many rows complete, it seldom leaves none

_SAMPLE_ROWS = 1000  # from which the suspects come; each is then checked on all rows
_FEWEST_ROWS = 5  # on fewer, any column may be constant
_CONSTANT = 1e-11  # a sum of squares this small, beside that of its terms, is rounding
_SAME_VARIANCE = 1e-9  # relative


def hole_warnings(table: Table, names: Sequence[str], method: FitMethod) -> list[str]:
    pairs = list(islice(_never_together(table, all_rows=method.models_holes), _MOST_PAIRS + 1))
    warnings = []
    for pair in pairs[:_MOST_PAIRS]:
        first, second = (names[table.predictors[j]] for j in pair)
        warnings.append(
            f"columns {first!r} and {second!r} are never observed together, so that the data do "
            "not determine the weights; leave one out"
        )
    if len(pairs) > _MOST_PAIRS:
        warnings.append("more pairs of columns are never observed together")
    return warnings


def _never_together(table: Table, all_rows: bool) -> Iterator[tuple[int, int]]:
    """Pairs of predictors that no row has both of."""
    is_mostly_there = table.p > 0.5  # two such columns must meet
    sparse = np.flatnonzero(~is_mostly_there)
    for first in range(0, len(sparse), _COLUMNS_AT_A_TIME):
        group = sparse[first : first + _COLUMNS_AT_A_TIME]
        met = np.zeros((len(group), table.n), bool)
        for chunk in table.all_chunks() if all_rows else table.target_chunks():
            seen = (~np.isnan(chunk[:, :-1])).astype(np.float32)
            met |= seen[:, group].T @ seen > 0
            if met.all():
                break
        for i, other in np.argwhere(~met):
            column = group[i]
            if other > column or is_mostly_there[other]:  # or the pair has had its turn
                yield min(column, other), max(column, other)


def unmet_pairs(table: Table, all_rows: bool) -> list[tuple[int, int]]:
    return list(_never_together(table, all_rows)) if table.n <= MAX_SCREENED else []


def lacks_complete_rows(table: Table) -> bool:
    """Whether no row is complete, and not by chance."""
    return bool(table.m * table.p.prod() >= _ROWS_BY_CHANCE) and table.complete_rows == 0


def tied_to(
    pairs: Sequence[tuple[int, int]], table: Table, covariance: np.ndarray | None
) -> np.ndarray:
    """Flag the predictors whose weights depend on the correlation of a pair that never meets.

    Those are the pair, and any column that is related to one of them by more than chance. Without
    the predictors' covariance, any may be.
    """
    is_unmet = np.isin(np.arange(table.n), pairs)
    if covariance is None or not is_unmet.any():
        return np.full(table.n, is_unmet.any())
    precision = floored_inverse(covariance)
    scale = np.sqrt(np.diag(precision))
    partial_correlations = (precision / np.outer(scale, scale))[is_unmet]
    rows = table.m * table.p[is_unmet, None]
    return (abs(partial_correlations) * np.sqrt(rows) > _RELATED).any(axis=0) | is_unmet


@dataclass
class _Suspect:
    """Linear forms in `columns` and 1 that have so far been 0 wherever column `holed` is seen."""

    holed: int
    columns: list[int]
    forms: np.ndarray  # orthonormal columns
    rows: int = 0

    def narrow(self, chunk: np.ndarray) -> None:
        terms = np.column_stack([chunk[:, self.columns], np.ones(len(chunk))])
        terms = terms[~np.isnan(chunk[:, self.holed]) & ~has_holes(terms)]
        values = terms @ self.forms
        squares, V = np.linalg.eigh(values.T @ values)
        self.forms = self.forms @ V[:, squares <= _CONSTANT * np.vdot(terms, terms)]
        self.rows += len(terms)


def free_directions(
    table: Table, statistics: ColumnStatistics, through_origin: bool
) -> list[tuple[int, np.ndarray]]:
    """Find the directions in which the coefficients are free, each with the predictor at fault.

    If x is never seen where g is 1, a higher target there may be due to g or to a higher x, and no
    number of rows can tell. In general, a linear form in the other columns is 0 wherever x is seen,
    and the coefficients, as in `uncertainty.py`, can move along it.
    """
    suspects = []
    if not table.is_complete and table.n <= MAX_SCREENED:
        sample = table.sample(_SAMPLE_ROWS)[:, :-1]
        for holed, columns in [*_constants(sample), *_indicators(sample, table, statistics)]:
            forms = np.eye(len(columns) + 1)
            if through_origin:  # only those that are 0 at the origin
                forms, _ = np.linalg.qr(np.vstack([np.eye(len(columns)), -table.origin[columns]]))
            suspects.append(_Suspect(holed, columns, forms))
    for chunk in table.all_chunks() if suspects else ():
        for suspect in suspects:
            suspect.narrow(chunk)
        suspects = [suspect for suspect in suspects if suspect.forms.size]
        if not suspects:
            break

    directions = []
    for suspect in suspects:
        if suspect.rows >= _FEWEST_ROWS:
            forms = np.zeros((table.n + 1, suspect.forms.shape[1]))
            forms[[*suspect.columns, -1]] = suspect.forms
            directions.append((suspect.holed, forms))
    return directions


def _constants(sample: np.ndarray) -> list[tuple[int, list[int]]]:
    """Pair each column that has holes with any other that is constant where the first is seen."""
    seen = (~np.isnan(sample)).astype(float)
    filled = zero_filled(sample)
    counts = seen.T @ seen
    squares = seen.T @ filled**2
    deviations = squares - (seen.T @ filled) ** 2 / np.maximum(counts, 1)
    is_constant = deviations <= _CONSTANT * (squares + counts)
    return [(j, [k]) for j, k in np.argwhere(is_constant).tolist() if j != k]


def _indicators(
    sample: np.ndarray, table: Table, statistics: ColumnStatistics
) -> list[tuple[int, list[int]]]:
    """Pair each column that has holes with each category's set of indicator columns."""
    # Only a column of two values has the largest variance that its mean and its range allow.
    largest = (statistics.high - statistics.mean) * (statistics.mean - statistics.low)
    has_two_values = np.isclose(statistics.spread**2, largest, rtol=_SAME_VARIANCE, atol=0)
    by_holes = defaultdict(list)  # the indicators of one category share their holes
    for k in np.flatnonzero(has_two_values[table.predictors]).tolist():
        by_holes[table.p[k], np.isnan(sample[:, k]).tobytes()].append(k)
    holed = np.flatnonzero(table.p < 1).tolist()
    sets = [columns for columns in by_holes.values() if len(columns) > 1]
    return [(j, columns) for columns in sets for j in holed if j not in columns]
