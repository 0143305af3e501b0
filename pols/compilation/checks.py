"""The checks that `passes.py` puts into a rule, where numba would silently differ from Python.

A check that fails raises an error. That step is then taken in Python, which either raises the
error with its line, or shows that the rule has to run there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

_LARGEST = 2.0**63  # of a whole number in machine code
_OPTIONS: Any = {"forceinline": True, "no_cfunc_wrapper": True}
_check = register_jitable(**_OPTIONS)


@_check
def require_assigned(is_assigned: bool) -> None:
    if not is_assigned:
        raise UnboundLocalError("a variable is read before it is assigned")


@_check
def require_not_both(first: bool, second: bool) -> None:
    if first and second:
        raise ArithmeticError("True + True is True in NumPy and 2 in Python; use int() or |")


@_check
def require_whole_power(base: int, exponent: int) -> None:
    if exponent < 0 or abs(float(base)) ** exponent >= _LARGEST:
        raise OverflowError("a power of whole numbers is a fraction or too large; write 2.0 for 2")


@_check
def not_negative(exponent: Any) -> Any:
    if np.any(np.asarray(exponent < 0)):
        raise ValueError("an array of whole numbers has a negative power")
    return exponent


@_check
def require_small_product(first: int, second: int) -> None:
    if abs(float(first) * float(second)) >= _LARGEST:
        raise OverflowError("a product of whole numbers is too large; write 2.0 for 2")


@_check
def require_small_shift(number: int, bits: int) -> None:
    if bits < 0 or abs(float(number)) * 2.0**bits >= _LARGEST:
        raise OverflowError("a shifted whole number is too large; write 2.0 ** k for 1 << k")


@_check
def require_divisor(dividend: int, divisor: int) -> None:
    if divisor == 0:
        raise ZeroDivisionError("a whole number is divided by 0")


@_check
def require_broadcastable(target: np.ndarray, operand: np.ndarray) -> None:
    for axis in range(1, operand.ndim + 1):
        if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
            raise ValueError("operands could not be broadcast together")


@_check
def _extent(array: np.ndarray) -> tuple[np.int64, np.int64]:
    """The addresses of its lowest and its highest entry."""
    low = high = np.int64(array.ctypes.data)
    for axis in range(array.ndim):
        span = (array.shape[axis] - 1) * array.strides[axis]
        low += span if span < 0 else 0
        high += span if span > 0 else 0
    return low, high


def apart_from(target: np.ndarray, operand: np.ndarray) -> np.ndarray:
    """The operand, or a copy if writing to the target may change it. NumPy does the same."""
    raise NotImplementedError("only compiled code calls this")


@overload(apart_from, strict=False, jit_options=_OPTIONS)
def _by_layout(target: types.Array, operand: types.Array) -> Callable[..., np.ndarray]:
    is_by_columns = operand.layout == "F"

    def apart(target: np.ndarray, operand: np.ndarray) -> np.ndarray:
        target_low, target_high = _extent(target)
        low, high = _extent(operand)
        if high < target_low or target_high < low:
            return operand
        return operand.T.copy().T if is_by_columns else operand.copy()

    return apart


def is_an_array(kind: types.Type) -> bool:
    return isinstance(kind, types.Array) and kind.ndim > 0


def has_a_mask(index: Any) -> bool:
    """Whether an index of this type is a Boolean array, or a tuple with one."""
    if isinstance(index, types.BaseTuple):
        return any(map(has_a_mask, index.types))  # type: ignore[attr-defined]
    return is_an_array(index) and index.dtype == types.boolean


def require_fitting_mask(array: object, index: object) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(require_fitting_mask, strict=False)
def _by_index(array: types.Array, index: Any) -> Callable[..., None]:
    if not isinstance(index, types.BaseTuple):
        return lambda array, index: require_fitting_mask(array, (index,))
    if not has_a_mask(index):
        return lambda array, index: None

    def axes_of(item: Any) -> int:
        if item in (types.none, types.ellipsis):
            return 0
        return item.ndim if has_a_mask(item) else 1

    # Check the last mask, and then the index with a number for each of that mask's axes.
    items = index.types  # type: ignore[attr-defined]
    position = max(i for i, item in enumerate(items) if has_a_mask(item))
    first_axis = sum(map(axes_of, items[:position]))
    if types.ellipsis in items[:position]:
        first_axis += array.ndim - sum(map(axes_of, items))
    end_axis = first_axis + items[position].ndim
    after = position + 1

    def check(array: Any, index: Any) -> None:
        mask = index[position]
        if mask.shape != array.shape[first_axis:end_axis]:
            raise IndexError("boolean index did not match indexed array")
        require_fitting_mask(array, index[:position] + mask.shape + index[after:])

    return check
