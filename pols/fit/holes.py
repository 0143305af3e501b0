"""Patterns of holes that undermine a fit. Neither check forms an n×n matrix."""

from collections.abc import Iterator

import numpy as np

from pols.fit.standardise import Table

_COLUMNS_AT_A_TIME = 64


def never_together(table: Table, all_rows: bool) -> Iterator[tuple[int, int]]:
    """Pairs of predictors that no row has both of."""
    # Two columns that are each more than half there must meet.
    sparse = np.flatnonzero(table.p <= 0.5)
    for first in range(0, len(sparse), _COLUMNS_AT_A_TIME):
        group = sparse[first : first + _COLUMNS_AT_A_TIME]
        met = np.zeros((len(group), table.n), bool)
        for piece in table.all_pieces() if all_rows else table.target_pieces():
            seen = (~np.isnan(piece[:, :-1])).astype(np.float32)
            met |= seen[:, group].T @ seen > 0
            if met.all():
                break
        for i, other in np.argwhere(~met):
            if other > group[i] or table.p[other] > 0.5:
                yield min(group[i], other), max(group[i], other)


def holes_are_linked(table: Table) -> bool:
    """Whether the number of holes in a row varies far more or less than by chance."""
    p = table.p
    variance, fourth_cumulant = (p * (1 - p)).sum(), (p * (1 - p) * (1 - 6 * p * (1 - p))).sum()
    squares = sum(
        np.square(np.isnan(piece).sum(axis=1) - (1 - p).sum()).sum()
        for piece in table.target_pieces()
    )
    standard_error = np.sqrt(max(fourth_cumulant + 2 * variance**2, 0) / table.m)
    return bool(abs(squares / table.m - variance) > max(6 * standard_error, 0.1 * variance))
