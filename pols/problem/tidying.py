"""Preparing a real table for an experiment: `drop_incomplete` and `standardize`."""

from typing import Any

import numpy as np

from pols.arithmetic import EPS
from pols.errors import InputError, listing
from pols.problem.solve import Generated, Names, Parts, real_matrix
from pols.readers.arrays import as_floats

_ROUNDING = 16 * EPS  # a column that varies by less, relatively, is constant


def complete_parts(A: Any, b: Any, x: Any, names: Names, sparse: bool) -> tuple[Parts, np.ndarray]:
    """The parts without the rows that have a hole in A or b, and a flag for each row that stays."""
    filled_A, holes_of_A = _filled(A, names.A)
    filled_b, holes_of_b = _filled(b, names.b)
    parts = Parts.of(real_matrix(filled_A, names.A, sparse), filled_b, x, names)
    m = parts.A.shape[0]
    stays = np.full(m, True)
    for holes in (holes_of_A, holes_of_b):
        if holes is not None:
            stays &= ~holes.reshape(m, -1).any(axis=1)
    if not stays.any():
        raise InputError(f"{names.A}: every row has a hole; remove the columns that have most")
    b = parts.b if isinstance(parts.b, Generated) else parts.b[stays]
    return Parts(parts.A[stays], b, parts.x), stays


def _filled(values: Any, name: str) -> tuple[Any, np.ndarray | None]:
    """The values with 0 in their holes, so that they can be checked, and where those were."""
    if isinstance(values, Generated) or hasattr(values, "nnz"):
        return values, None
    floats = as_floats(values, name)
    holes = np.isnan(floats)
    return np.where(holes, 0.0, floats), holes


def standardized(parts: Parts, name: str, column_names: list[str] | None) -> Parts:
    """Centre b and the columns, and give these a variance of 1. x follows its columns' units."""
    A, b, x = parts
    assert isinstance(A, np.ndarray)
    is_constant = np.ptp(A, axis=0) <= _ROUNDING * abs(A).max(axis=0)
    if is_constant.any():
        columns = np.flatnonzero(is_constant)
        named = listing([repr(column_names[j]) if column_names else str(j + 1) for j in columns])
        raise InputError(
            f"{name}: `standardize` cannot scale a constant column; remove column {named}, since "
            "centred data need no intercept"
        )
    A = _centred(A)
    spreads = A.std(axis=0)
    A /= spreads
    if not isinstance(b, Generated):
        b = _centred(b)
    if x is not None:
        x = x * spreads
    return Parts(A, b, x)


def _centred(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    centred -= centred.mean(axis=0)  # what rounding has left of a large mean
    return centred
