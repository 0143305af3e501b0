"""Columns that cannot be weighed, because they are constant, nearly empty or collinear."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pols.arithmetic import EPS
from pols.choices.fitting import OLS, FitMethod
from pols.display.progress import Advance
from pols.errors import listing
from pols.fit.methods.ols import extend_triangle, triangle
from pols.fit.table import ColumnStatistics, Table
from pols.readers.rows import has_holes, zero_filled

_SPARE_VALUES = 5  # beyond those that the other columns would fit exactly
_FULLER_COLUMNS = 75  # the percentile of the columns' counts that is usual in a table
_FAR_FEWER = 4  # times, than is usual
_CANCELLED = 1e-9  # a sum this small beside its terms is 0

# Standardised residuals of a column on others.
_NEARLY = 0.1  # is worth a warning: the variance of its weight is inflated 100 times
_SUSPECT = 0.3  # may hide a smaller one of a partner
_LEAST_SPREAD = 0.1  # a column that is nearly constant on the rows tried proves nothing
_MOST_NEAR = 10  # relations that get a warning each
_ROUNDING = 200 * EPS  # of a raw value, after it was typed, standardised and combined
_RCOND = 1e-10  # partners may be collinear among themselves

# A partner is named if its weight, beside the largest, is more than the residual can explain.
_WEIGHT_A_RESIDUAL = 30
_NEGLIGIBLE_WEIGHT = 1e-9
_NOTABLE_WEIGHT = 0.02

# With holes, a sample suggests the partners, and an exact find is then checked on all rows.
MAX_SCREENED = 500  # columns, since the search factorises an n×n matrix
_SAMPLE_ROWS = 2000
_LEAST_EIGENVALUE = 0.02  # makes the correlations of the pairs positive definite
_MOST_PARTNERS = 30
_SPARE_ROWS = 5  # beyond twice those that any relation would fit exactly
_SPARE_SHARE = 3  # but a small table need not spare more than one in so many of its rows


class Screening(NamedTuple):
    table: Table
    R: np.ndarray | None  # for ordinary least squares
    ones: np.ndarray | None  # weights of the raw columns that add up to 1 in every row
    through_origin: bool  # there is no intercept, and nothing stands in for one
    warnings: list[str]


def too_sparse(statistics: ColumnStatistics) -> np.ndarray:
    """Flag the predictors with too few values to be weighed, and far fewer than the others.

    The other columns can fit such a column all but exactly, and it would spoil their weights.
    """
    varies = statistics.spread[:-1] > 0
    counts = statistics.count[:-1]
    fitted_exactly = np.count_nonzero(varies) + 2  # with the target and the intercept
    usual = np.percentile([*counts[varies], statistics.count[-1]], _FULLER_COLUMNS)
    return varies & (counts < fitted_exactly + _SPARE_VALUES) & (counts < usual / _FAR_FEWER)


def screen(
    table: Table,
    statistics: ColumnStatistics,
    names: Sequence[str],
    method: FitMethod,
    intercept: bool,
    advance: Advance,
) -> Screening:
    """Leave out what cannot be weighed.

    Without an intercept, a constant column or a full set of dummies stands in for one.
    """
    width = len(names) - 1
    ones = None
    warnings = []
    if statistics.spread[-1] == 0:
        warnings.append(f"the target {names[-1]!r} is constant")
    for j in np.flatnonzero(statistics.spread[:-1] == 0).tolist():
        if not intercept and ones is None and statistics.mean[j] != 0:
            ones = np.zeros(width)
            ones[j] = 1 / statistics.mean[j]
            continue
        kind = "constant" if statistics.count[j] else "empty"
        where = " in the rows that have a target" if statistics.observed[-1] < 1 else ""
        warnings.append(f"column {names[j]!r} is {kind}{where}, and was left out")
    for j in np.flatnonzero(too_sparse(statistics)).tolist():
        warnings.append(
            f"column {names[j]!r} has only {statistics.count[j]:.0f} values beside a target, too "
            "few to be weighed, and was left out"
        )

    R = None
    if method is OLS:
        relations, R = _among_complete(table, triangle(table))
    else:
        relations = _among_incomplete(table)
    dependent = []
    near = []
    for relation in relations:
        name = repr(names[table.predictors[relation.column]])
        partners = listing(repr(names[j]) for j in table.predictors[relation.partners])
        if not relation.is_exact(table):
            near.append(
                f"column {name} is nearly collinear with {partners}, "
                "so that their separate weights are unreliable"
            )
            continue
        dependent.append(relation.column)
        if not intercept and ones is None:
            ones = _ones_from(relation, table, width)
            if ones is not None:
                continue
        warnings.append(f"column {name} is collinear with {partners}, and was left out")
    warnings += near[:_MOST_NEAR]
    if len(near) > _MOST_NEAR:
        warnings.append(f"{len(near) - _MOST_NEAR:,} more columns are nearly collinear with others")

    if dependent:
        independent = np.delete(table.predictors, dependent)
        table = Table(table.rows, statistics, independent, advance, table.has_threads)
    through_origin = not intercept and ones is None
    return Screening(table, R, ones, through_origin, warnings)


def _ones_from(relation: "Relation", table: Table, width: int) -> np.ndarray | None:
    """Weights of the raw columns that add up to 1, if the exact relation holds a constant."""
    involved = [*relation.partners, relation.column]
    weights = np.append(-relation.weights, 1) / table.scale[involved]
    terms = weights * table.centre[involved]
    constant = terms.sum() + relation.offset  # = weights · the raw columns, in every row
    if abs(constant) <= _CANCELLED * (1 + abs(terms).sum()):
        return None
    ones = np.zeros(width)
    ones[table.predictors[involved]] = weights / constant
    return ones


class Relation(NamedTuple):
    """A linear relation: column = offset + weights · partners, in standardised units."""

    column: int
    partners: np.ndarray
    weights: np.ndarray
    offset: float
    residual: float

    def is_exact(self, table: Table) -> bool:
        """Whether the residual is no more than the rounding of the columns' raw values."""
        raw_size = np.hypot(1, table.origin)
        size_of_terms = raw_size[self.column] + abs(self.weights) @ raw_size[self.partners]
        return bool(self.residual <= _ROUNDING * size_of_terms)


def _is_near(residual: float, terms: np.ndarray) -> bool:
    """Whether a relation leaves little of its largest term, whichever column comes last."""
    return bool(residual < _NEARLY * abs(terms).max())


def _relation(column: int, partners: np.ndarray, fit: np.ndarray, residual: float) -> Relation:
    """Make a relation from `fit`, which is (offset, weights), without negligible partners."""
    offset = fit[0]
    weights = fit[1:]
    least_share = np.clip(_WEIGHT_A_RESIDUAL * residual, _NEGLIGIBLE_WEIGHT, _NOTABLE_WEIGHT)
    matters = abs(weights) > least_share * abs(weights).max(initial=0)
    return Relation(column, partners[matters], weights[matters], offset, residual)


def _among_complete(table: Table, R: np.ndarray) -> tuple[list[Relation], np.ndarray]:
    """The relations that `ols.triangle` shows, and R without the exactly dependent columns."""
    from scipy.linalg import qr_delete, solve_triangular

    relations = []
    kept = list(range(table.n))
    for column in range(table.n):
        position = kept.index(column)
        j = 1 + position  # in R, after the column of ones
        residual = abs(R[j, j])
        if residual >= _SUSPECT:
            continue
        fit = solve_triangular(R[:j, :j], R[:j, j])
        relation = _relation(column, np.array(kept[:position], int), fit, residual)
        if _is_near(residual, np.append(fit[1:], 1)):
            relations.append(relation)
        if relation.is_exact(table):
            kept.remove(column)
            _, narrower = qr_delete(np.eye(len(R)), R, j, which="col")
            R = narrower[:-1]
    return relations, R


def _among_incomplete(table: Table) -> list[Relation]:
    """Relations that hold, or nearly hold, in the rows that have all of their columns.

    Each column is tried against the earlier ones that predict it best: as many as leave enough
    rows without holes.
    """
    if not 1 < table.n <= MAX_SCREENED:
        return []
    sample = table.target_sample(_SAMPLE_ROWS)[:, :-1]
    seen = ~np.isnan(sample)
    influence = _influences(sample, seen)

    relations = []
    is_candidate = np.ones(table.n, bool)
    for column in range(1, table.n):
        earlier = np.flatnonzero(is_candidate[:column])
        likeliest = earlier[np.argsort(-influence[column, earlier])][:_MOST_PARTNERS]
        partners = _with_enough_rows(column, likeliest, seen)
        suspected = _regress([sample], column, partners) if len(partners) else None
        if suspected is None:
            continue
        rows = table.target_chunks() if suspected.is_exact(table) else [sample]
        relation = _regress(rows, column, np.sort(suspected.partners))
        if relation is not None:
            relations.append(relation)
            is_candidate[column] = not relation.is_exact(table)
    return relations


def _influences(sample: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Row j has the sizes of the weights in the regression of column j on those before it."""
    filled = zero_filled(sample)
    pairs = seen.T.astype(float) @ seen
    values, V = np.linalg.eigh(filled.T @ filled / np.maximum(pairs, 1))
    noise = -min(values[0], 0)
    floored = np.maximum(values, _LEAST_EIGENVALUE + noise)
    return abs(np.linalg.inv(np.linalg.cholesky((V * floored) @ V.T)))


def _with_enough_rows(column: int, partners: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Keep as many of the first partners as enough rows have together with the column."""
    has_all_so_far = np.logical_and.accumulate(seen[:, [column, *partners]], axis=1)
    rows = has_all_so_far.sum(axis=0)[1:]
    fitted_exactly = np.arange(len(partners)) + 2  # with the offset
    spare = np.minimum(_SPARE_ROWS + fitted_exactly, len(seen) // _SPARE_SHARE)
    return partners[rows >= fitted_exactly + spare]


def _regress(chunks: Iterable[np.ndarray], column: int, partners: np.ndarray) -> Relation | None:
    """The relation on the rows that have all of these columns, if it nearly holds."""
    size = len(partners) + 2
    R = np.zeros((size, size))
    count = 0
    for chunk in chunks:
        rows = np.column_stack([np.ones(len(chunk)), chunk[:, [*partners, column]]])
        rows = rows[~has_holes(rows)]
        R = extend_triangle(R, rows)
        count += len(rows)
    R /= np.sqrt(count)
    spreads = np.linalg.norm(R[1:, 1:], axis=0)  # on these rows
    if abs(R[-1, -1]) >= _SUSPECT * spreads[-1] or spreads[-1] < _LEAST_SPREAD:
        return None
    fit, *_ = np.linalg.lstsq(R[:, :-1], R[:, -1], rcond=_RCOND)
    residual = float(np.linalg.norm(R[:, :-1] @ fit - R[:, -1]))
    is_near = _is_near(residual, np.append(fit[1:], 1) * spreads)
    return _relation(column, partners, fit, residual) if is_near else None
