"""One fit from start to end: measure the columns, choose a method, and restore the units."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pols.display.progress import Advance
from pols.errors import InputError, listing
from pols.fit import collinear, holes
from pols.fit.debiased import fit_debiased
from pols.fit.methods import MAX_COLUMNS
from pols.fit.ols import fit_ols, triangle
from pols.fit.solution import ColumnModel, Solution
from pols.fit.standardise import ColumnStatistics, Estimate, Table
from pols.readers.rows import Rows

MAX_EM_WORK = 5e9  # multiply-adds in a pass, up to which `auto` affords EM
_MOST_PAIRS = 10


class _Screening(NamedTuple):
    table: Table
    R: np.ndarray | None  # for ordinary least squares
    ones: np.ndarray | None  # weights of the raw columns that add up to 1 in every row
    warnings: list[str]


def fit_rows(
    rows: Rows, names: Sequence[str], method: str, intercept: bool, seed: int, advance: Advance
) -> Solution:
    """`names` are those of the predictors and, last, of the target."""
    statistics = ColumnStatistics.of(rows, names, advance)
    usable = np.flatnonzero(statistics.spread[:-1] > 0)
    if statistics.count[-1] < max(2, len(usable) + intercept):
        raise InputError(
            f"too few rows: n_samples = {statistics.count[-1]:.0f} have a value for {names[-1]!r}, "
            f"and there are {len(usable)} columns to weigh"
        )
    table = Table(rows, statistics, usable, advance)
    chosen = _choose(table, method)
    table, R, ones, warnings = _screen(table, statistics, names, chosen, intercept, advance)
    if method == "auto" and R is None and (table.p == 1).all() and table.n <= MAX_COLUMNS["ols"]:
        chosen = "ols"  # the holes were all in columns that are now left out
    warnings += _hole_warnings(table, names, chosen)

    through_origin = not intercept and ones is None
    if chosen == "ols" or table.n == 0:
        estimate = fit_ols(table, triangle(table) if R is None else R)
    elif chosen == "debiased":
        estimate = fit_debiased(table, repair=method == "auto")
    elif chosen == "sgd":
        from pols.fit.sgd import fit_sgd

        estimate = fit_sgd(table, through_origin, seed)
    else:
        from pols.fit.em import fit_em

        estimate = fit_em(table, shrunk=chosen == "em-shrunk")

    means = np.where(statistics.count > 0, statistics.mean, np.nan)
    means[[*table.predictors, -1]] = table.centre + table.scale * estimate.mean
    x, offset = _raw_weights(table, estimate, means, through_origin)
    weighed = np.isin(np.arange(len(x)), table.predictors)
    if not intercept and ones is not None:
        x, weighed = x + offset * ones, weighed | (ones != 0)
    model = means[table.predictors], table.scale[:-1], estimate.covariance
    return Solution(
        x=x,
        intercept=offset if intercept else 0.0,
        status=estimate.status,
        method=chosen,
        steps=estimate.steps,
        p=statistics.observed[:-1],
        q=float(statistics.observed[-1]),
        rows=estimate.rows,
        means=means,
        left_out=tuple(np.flatnonzero(~weighed).tolist()),
        warnings=tuple(filter(None, [*warnings, estimate.warning])),
        _model=ColumnModel(table.predictors, *model),
    )


def _choose(table: Table, method: str) -> str:
    is_complete = (table.p == 1).all()
    if method == "ols" and not is_complete:
        raise InputError("the method ols needs complete predictors; use the method auto")
    if method != "auto":
        return method
    if table.n > MAX_COLUMNS["debiased"]:
        return "sgd"
    if is_complete:
        return "ols"
    affordable = table.n <= MAX_COLUMNS["em"] and table.em_work <= MAX_EM_WORK
    return "em-shrunk" if affordable else "debiased"


def _screen(
    table: Table,
    statistics: ColumnStatistics,
    names: Sequence[str],
    method: str,
    intercept: bool,
    advance: Advance,
) -> _Screening:
    """Leave out what cannot be weighed.

    Without an intercept, a constant column or a full set of dummies stands in for one.
    """
    warnings, ones, width = [], None, len(names) - 1
    if statistics.spread[-1] == 0:
        warnings.append(f"the target {names[-1]!r} is constant")
    for j in np.flatnonzero(statistics.spread[:-1] == 0).tolist():
        if not intercept and ones is None and statistics.mean[j] != 0:
            ones = (np.arange(width) == j) / statistics.mean[j]
        else:
            kind = "constant" if statistics.count[j] else "empty"
            where = " in the rows that have a target" * bool(statistics.observed[-1] < 1)
            warnings.append(f"column {names[j]!r} is {kind}{where}, and was left out")

    R = None
    if method == "ols":
        relations, R = collinear.among_complete(table, triangle(table))
    else:
        relations = collinear.among_incomplete(table)
    dependent = []
    for relation in relations:
        involved = [*relation.partners, relation.column]
        *partners, name = (repr(names[j]) for j in table.predictors[involved])
        if not relation.is_exact(table):
            warnings.append(
                f"column {name} is nearly collinear with {listing(partners)}, "
                "so that their separate weights are unreliable"
            )
            continue
        dependent.append(relation.column)
        weights = np.append(-relation.weights, 1) / table.scale[involved]
        terms = weights * table.centre[involved]
        constant = terms.sum() + relation.offset  # = weights · the raw columns, in every row
        if not intercept and ones is None and abs(constant) > 1e-9 * (1 + abs(terms).sum()):
            ones = np.zeros(width)
            ones[table.predictors[involved]] = weights / constant
        else:
            warnings.append(
                f"column {name} is collinear with {listing(partners)}, and was left out"
            )
    if dependent:
        table = Table(table.rows, statistics, np.delete(table.predictors, dependent), advance)
    return _Screening(table, R, ones, warnings)


def _hole_warnings(table: Table, names: Sequence[str], method: str) -> list[str]:
    pairs = list(islice(holes.never_together(table, method.startswith("em")), _MOST_PAIRS + 1))
    warnings = [
        "columns {!r} and {!r} are never observed together, so that the data do not determine "
        "the weights; leave one out".format(*(names[table.predictors[j]] for j in pair))
        for pair in pairs[:_MOST_PAIRS]
    ]
    if len(pairs) > _MOST_PAIRS:
        warnings.append("more pairs of columns are never observed together")
    if method in ("debiased", "sgd") and holes.holes_are_linked(table):
        warnings.append(
            f"the holes in a row are not independent, which the method {method} assumes: "
            "its weights are biased, and those of em-shrunk would not be"
        )
    return warnings


def _raw_weights(
    table: Table, estimate: Estimate, means: np.ndarray, through_origin: bool
) -> tuple[np.ndarray, float]:
    """The weights of all raw columns, and the intercept."""
    slopes = estimate.slopes
    if through_origin and estimate.origin_response is not None:
        # Second moments about the origin are Σ + uuᵀ: Sherman and Morrison's update.
        u, u_b = table.origin - estimate.mean[:-1], -means[-1] / table.scale[-1]
        w = estimate.origin_response
        slopes = slopes + w * (u_b - u @ slopes) / (1 + u @ w)
    x = np.full(len(means) - 1, np.nan if np.isnan(slopes).any() else 0.0)
    x[table.predictors] = slopes * (table.scale[-1] / table.scale[:-1])
    return x, float(means[-1] - means[table.predictors] @ x[table.predictors])
