"""Users' arrays as finite floats, or an error that says where they are not."""

from typing import Any

import numpy as np

from pols.errors import InputError
from pols.readers.arrays import as_floats


def real_matrix(values: Any, name: str, sparse: bool) -> Any:
    """A dense array or, if `sparse`, a CSR array with sorted columns and no stored zeros."""
    if hasattr(values, "nnz") and not sparse:
        values = values.toarray()
    if not hasattr(values, "nnz"):
        values = _real_array(values, name)
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"{name}: A must be a matrix, and this has shape {values.shape}")
    return _real_csr(values, name) if sparse else values


def real_vector(values: Any, size: int, name: str, each: str) -> np.ndarray:
    """A copy of a vector that needs a number for `each` "row" or "column" of A."""
    shape = np.shape(values) if hasattr(values, "shape") else _real_array(values, name).shape
    if np.prod(shape) != size or max(shape, default=1) != size:
        raise InputError(
            f"{name}: it has shape {shape} and A has {size} {each}s; "
            f"give one number for each {each}"
        )
    values = values.toarray() if hasattr(values, "nnz") else values
    return np.array(_real_array(values, name)).reshape(size)


def _real_csr(values: Any, name: str) -> Any:
    from scipy.sparse import csr_array

    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: holds {values.dtype} values; real numbers are needed")
    if values.shape[1] >= 2**31:
        raise InputError(f"{name}: {values.shape[1]:,} columns, and the limit is 2³¹ − 1")
    A = csr_array(values.astype(float, copy=False), copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    if not (finite := np.isfinite(A.data)).all():
        entry = int(finite.argmin())
        row = int(np.searchsorted(A.indptr, entry, side="right")) - 1
        raise _not_finite(name, (row, A.indices[entry]), A.data[entry])
    _require_scale(A.data, name)
    return A


def _real_array(values: Any, name: str) -> np.ndarray:
    values = as_floats(values, name)
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(np.atleast_1d(values)))[0])
        raise _not_finite(name, place, np.atleast_1d(values)[place])
    _require_scale(values, name)
    return values


def _not_finite(name: str, place: tuple[int, ...], value: float) -> InputError:
    where = ", ".join(f"{a} {i + 1}" for a, i in zip(("row", "column"), place, strict=False))
    return InputError(
        f"{name}: {where} is {'a NaN' if np.isnan(value) else 'an infinity'}; an experiment needs "
        "complete data (for a table with holes, use `pols fit`)"
    )


def _require_scale(values: np.ndarray, name: str) -> None:
    if (peak := max(values.max(initial=0), -values.min(initial=0))) and not 1e-50 < peak < 1e50:
        raise InputError(f"{name}: its largest entry is {peak:g}; rescale it to 1e-50 … 1e50")
