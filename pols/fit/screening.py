"""Columns that cannot be weighed, and patterns of holes that undermine a fit."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pols.display.progress import Advance
from pols.errors import listing
from pols.fit import collinear, holes
from pols.fit.ols import triangle
from pols.fit.standardise import ColumnStatistics, Table

_MOST_PAIRS = 10
_SPARE_VALUES = 5  # beyond those that the other columns would fit exactly


class Screening(NamedTuple):
    table: Table
    R: np.ndarray | None  # for ordinary least squares
    ones: np.ndarray | None  # weights of the raw columns that add up to 1 in every row
    warnings: list[str]


def too_sparse(statistics: ColumnStatistics) -> np.ndarray:
    """Which predictors have too few values to be weighed, and far fewer than is usual here.

    The other columns can fit such a column all but exactly, and it would spoil their weights.
    """
    varying = statistics.spread[:-1] > 0
    counts, usual = (
        statistics.count[:-1],
        np.percentile(statistics.count[np.append(varying, True)], 75),
    )
    return varying & (counts < varying.sum() + 2 + _SPARE_VALUES) & (counts < usual / 4)


def screen(
    table: Table,
    statistics: ColumnStatistics,
    names: Sequence[str],
    method: str,
    intercept: bool,
    advance: Advance,
) -> Screening:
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
    for j in np.flatnonzero(too_sparse(statistics)).tolist():
        warnings.append(
            f"column {names[j]!r} has only {statistics.count[j]:.0f} values beside a target, too "
            "few to be weighed, and was left out"
        )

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
    return Screening(table, R, ones, warnings)


def hole_warnings(table: Table, names: Sequence[str], method: str) -> list[str]:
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
