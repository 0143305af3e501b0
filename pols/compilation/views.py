"""Views of a buffer that cost nothing in compiled code."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array


def view(buffer: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The start of a contiguous buffer as an array of this shape. The buffer must outlive it.

    Unlike a slice, the compiled view has no reference count, and the compiler knows its shape.
    That is what lets it drop a loop's bounds checks and use vectors.
    """
    return buffer.reshape(-1)[: math.prod(shape)].reshape(shape)


@type_callable(view)
def _infer(context: Any) -> Any:
    return lambda buffer, shape: types.Array(buffer.dtype, len(shape), "C")


@lower_builtin(view, types.Array, types.BaseTuple)
def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, shape = signature.return_type, cgutils.unpack_tuple(builder, arguments[1])
    size = context.get_constant(
        types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
    )
    strides = [size]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    array = context.make_array(kind)(context, builder)
    return populate_array(array, data, shape, strides, size, meminfo=None)._getvalue()
