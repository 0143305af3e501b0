"""Arrays, lists and DataFrames from Python as floats, with NaN for whatever they call missing."""

from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from pols.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def as_floats(values: object, name: str) -> np.ndarray:
    """A float array with NaN for missing. It may share memory with `values`.

    A time becomes the number that NumPy or pandas stores for it, and NaT is missing.
    """
    if hasattr(values, "nnz"):
        raise InputError(f"{name} is sparse, and a zero is not a hole; pass {name}.toarray()")
    try:
        return _converted(values)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers, with NaN for missing: {error}") from None


def require_same_index(A: object, b: object) -> None:
    """Refuse pandas objects whose indexes differ, since rows are paired by position."""
    if _is_pandas(A) and _is_pandas(b) and not A.index.equals(b.index):
        raise InputError("A and b have different indexes; align them, or pass b.to_numpy()")


def require_no_categories(A: object) -> None:
    """Refuse a pandas column of three or more categories, which one weight cannot describe."""
    if not (_is_pandas(A) and A.ndim == 2):
        return
    for name, dtype in A.dtypes.items():
        if len(getattr(dtype, "categories", ())) > 2:
            column = f"A[{name!r}]"
            raise InputError(
                f"column {name!r} holds categories, which need a weight each; replace it with "
                f"pd.get_dummies({column}, prefix={name!r}, drop_first=True, dtype=float)"
                f".mask({column}.isna(), axis=0), or for one slope with {column}.astype(float)"
            )


def _is_pandas(values: object) -> TypeGuard["DataFrame | Series"]:
    return hasattr(values, "iloc")


def _converted(values: object) -> np.ndarray:
    if _is_pandas(values) or hasattr(values, "isna"):
        return _from_pandas(values)
    if isinstance(values, list | tuple) and any(map(_holds_a_mask, values)):
        return np.array([_converted(item) for item in values])
    if isinstance(values, np.ma.MaskedArray):
        floats = np.full(values.shape, np.nan)
        seen = ~np.ma.getmaskarray(values)
        floats[seen] = _converted(np.asarray(values.data)[seen])
        return floats
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError("it is complex")
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(float))
    if array.dtype.kind == "O":
        return np.vectorize(_from_object, [float])(array)
    return array.astype(float, copy=False)


def _holds_a_mask(item: object) -> bool:
    if isinstance(item, list | tuple):
        return any(entry is np.ma.masked for entry in item)
    return isinstance(item, np.ma.MaskedArray)


def _from_pandas(values: "DataFrame | Series") -> np.ndarray:
    dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return values.to_numpy(dtype=float, na_value=np.nan)
    if values.ndim == 2:
        return np.column_stack([_from_pandas(column) for _, column in values.items()])
    if getattr(values.dtype, "tz", None) is not None:
        return _converted(values.to_numpy(dtype=values.dtype.base))
    return _converted(values.to_numpy())


def _from_object(item: Any) -> float:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(_converted(item))
    if isinstance(item, complex | np.complexfloating):
        raise TypeError("it is complex")
    return float(item)
