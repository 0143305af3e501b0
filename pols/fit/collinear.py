"""Columns that repeat what earlier columns say."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pols.fit.ols import extend_triangle
from pols.fit.standardise import Table
from pols.readers.rows import zero_filled

MAX_SCREENED = 500  # columns of a table with holes
NEARLY = 1e-2  # a standardised residual below this is worth a warning
_EPS = np.finfo(float).eps
_SAMPLE = 2**17  # entries that the search looks at; a find is then checked on all rows
_MOST_PARTNERS = 30
_SPARE_ROWS = 5  # beyond those that any relation would fit exactly


class Relation(NamedTuple):
    """In standardised units, column = offset + weights · partners, up to `residual`."""

    column: int
    partners: np.ndarray
    weights: np.ndarray
    offset: float
    residual: float

    def is_exact(self, table: Table) -> bool:
        """Whether the residual is no more than the rounding of the columns' raw values."""
        size = np.hypot(1, table.origin)
        return bool(
            self.residual
            <= 200 * _EPS * (size[self.column] + abs(self.weights) @ size[self.partners])
        )


def _relation(column: int, partners: np.ndarray, fit: np.ndarray, residual: float) -> Relation:
    """`fit` is (offset, weights); partners of no weight are left out."""
    matter = abs(fit[1:]) > max(1e-9, min(30 * residual, 0.02)) * abs(fit[1:]).max(initial=0)
    return Relation(column, partners[matter], fit[1:][matter], fit[0], residual)


def among_complete(table: Table, R: np.ndarray) -> tuple[list[Relation], np.ndarray]:
    """The relations that `ols.triangle` shows, and R without the exactly dependent columns."""
    from scipy.linalg import qr_delete, solve_triangular

    relations, kept = [], list(range(table.n))
    for column in range(table.n):
        j = 1 + kept.index(column)
        if abs(R[j, j]) < NEARLY:
            fit = solve_triangular(R[:j, :j], R[:j, j])
            relations.append(_relation(column, np.array(kept[: j - 1], int), fit, abs(R[j, j])))
            if relations[-1].is_exact(table):
                kept.remove(column)
                R = qr_delete(np.eye(len(R)), R, j, which="col")[1][:-1]
    return relations, R


def among_incomplete(table: Table) -> list[Relation]:
    """Relations that hold in every row that has all of their columns.

    Each column is tried against the earlier ones that predict it best: as many as leave enough
    rows without holes.
    """
    if not 1 < table.n <= MAX_SCREENED:
        return []
    sample = next(table.scattered(max(_SAMPLE, 2000 * table.n)))[:2000, :-1]
    seen, filled = ~np.isnan(sample), zero_filled(sample)
    pairs = seen.T.astype(float) @ seen
    values, V = np.linalg.eigh(filled.T @ filled / np.maximum(pairs, 1))
    floored = np.maximum(values, 0.02 - min(values[0], 0))
    # Row j of the inverse Cholesky factor is the regression of column j on those before it.
    influence = abs(np.linalg.inv(np.linalg.cholesky((V * floored) @ V.T)))

    relations: list[Relation] = []
    candidates = np.ones(table.n, bool)
    for column in range(1, table.n):
        earlier = np.flatnonzero(candidates[:column])
        partners = earlier[np.argsort(-influence[column, earlier])][:_MOST_PARTNERS]
        shared = np.logical_and.accumulate(seen[:, [column, *partners]], axis=1).sum(axis=0)[1:]
        needed = np.arange(2, len(partners) + 2)
        partners = partners[shared >= needed + np.minimum(_SPARE_ROWS + needed, len(sample) // 3)]
        if not len(partners):
            continue
        found = _regress([sample], column, partners)
        if found and (found := _regress(table.target_pieces(), column, np.sort(found.partners))):
            relations.append(found)
            candidates[column] = not found.is_exact(table)
    return relations


def _regress(pieces: Iterable[np.ndarray], column: int, partners: np.ndarray) -> Relation | None:
    """The relation on the rows that have all of these columns, if it nearly holds."""
    R, count = np.zeros((len(partners) + 2,) * 2), 0
    for piece in pieces:
        rows = np.column_stack([np.ones(len(piece)), piece[:, [*partners, column]]])
        rows = rows[~np.isnan(rows).any(axis=1)]
        R, count = extend_triangle(R, rows), count + len(rows)
    R /= np.sqrt(count)
    # A column that happens to be constant on these rows proves nothing.
    if abs(R[-1, -1]) >= NEARLY or np.linalg.norm(R[1:, -1]) < 10 * NEARLY:
        return None
    fit = np.linalg.lstsq(R[:, :-1], R[:, -1], rcond=1e-10)[0]
    residual = float(np.linalg.norm(R[:, :-1] @ fit - R[:, -1]))
    return _relation(column, partners, fit, residual) if residual < NEARLY else None
