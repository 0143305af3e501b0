"""A rule's sums, which may be reordered, and its products with a vector, as plain loops.

numba's own take seconds to compile. They also hide the shape of their result from the compiler,
which then leaves the next expression without vectors. Other types still go to numba's.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from pols.compilation.layout import view
from pols.compilation.numba_internals import intrinsic

_REORDERING = ("reassoc", "contract")
_OPTIONS: Any = {"fastmath": set(_REORDERING), "forceinline": True, "no_cfunc_wrapper": True}

_TYPE_OF_SUM: dict[object, type] = {types.float64: np.float64, types.boolean: np.int64}


def matmul(a: np.ndarray, b: np.ndarray) -> Any:
    return a @ b


def sum_along(a: np.ndarray, axis: int | None = None) -> Any:
    return np.sum(a, axis=axis)


@register_jitable(**_OPTIONS, error_model="numpy")
def mean(a: np.ndarray) -> Any:
    return sum_along(a) / a.size


def _reordered(instruction: str) -> Callable[..., Any]:
    """An operation on two floats, which the compiler may reorder with others of its kind."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> object:
        return getattr(builder, instruction)(*values, flags=_REORDERING)

    return intrinsic(lambda typing, a, b: (types.float64(types.float64, types.float64), emit))


REORDERED: dict[object, Any] = {operator.add: _reordered("fadd"), operator.sub: _reordered("fsub")}


@overload(matmul, strict=False, jit_options=_OPTIONS)
def _by_dimensions(a: types.Array, b: types.Type) -> Callable[..., Any]:
    dimensions = _dimensions_of(a), _dimensions_of(b)
    if dimensions == (1, 1):
        return _dot
    if dimensions == (2, 1):
        return {"C": _by_rows, "F": _by_columns, "A": _by_spaced_rows}[a.layout]
    if dimensions == (1, 2):
        return lambda a, b: matmul(b.T, a)
    return matmul


def _dimensions_of(kind: types.Type) -> int | None:
    """Those of an array of floats, and None for anything else."""
    return kind.ndim if isinstance(kind, types.Array) and kind.dtype == types.float64 else None


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    if len(a) != len(b):
        raise ValueError("the shapes of a product do not match")
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


def _by_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows, columns = a.shape
    if columns != len(b):
        raise ValueError("the shapes of a product do not match")
    result = np.empty(rows)
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += a[i, j] * b[j]
        result[i] = total
    return result


def _by_spaced_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`data.A` has gaps between its rows, and the compiler must be told that it has none within."""
    rows, columns = a.shape
    if columns != len(b):
        raise ValueError("the shapes of a product do not match")
    has_whole_rows = a.strides[1] == a.itemsize
    result = np.empty(rows)
    for i in range(rows):
        result[i] = matmul(view(a[i], (columns,)), b) if has_whole_rows else matmul(a[i], b)
    return result


def _by_columns(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    rows, columns = a.shape
    if columns != len(b):
        raise ValueError("the shapes of a product do not match")
    result = np.zeros(rows)
    for j in range(columns):
        weight = b[j]
        for i in range(rows):
            result[i] += a[i, j] * weight
    return result


@overload(sum_along, strict=False, jit_options=_OPTIONS)
def _by_type(a: types.Array, axis: types.Type | None = None) -> Callable[..., Any]:
    if axis is None or isinstance(axis, types.Omitted | types.NoneType):
        return _total if _dimensions_of(a) else lambda a, axis=None: np.sum(a)
    is_a_matrix = isinstance(a, types.Array) and a.ndim == 2 and a.dtype in _TYPE_OF_SUM
    if not (is_a_matrix and isinstance(axis, types.Integer)):
        return sum_along
    dtype = _TYPE_OF_SUM[a.dtype]

    def in_loops(a: np.ndarray, axis: int) -> np.ndarray:
        if not -2 <= axis < 2:
            raise ValueError("the axis of a sum is out of bounds")
        rows, columns = a.shape
        is_down = axis % 2 == 0
        result: np.ndarray = np.zeros(columns if is_down else rows, dtype)
        for i in range(rows):
            for j in range(columns):
                result[j if is_down else i] += a[i, j]
        return result

    return in_loops


def _total(a: np.ndarray, axis: None = None) -> float:
    total = 0.0
    for value in a.flat:
        total += value
    return total
