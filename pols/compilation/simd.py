"""Vectors of eight 64-bit lanes for numba.

LLVM's auto-vectoriser cannot use a byte as eight mask bits, and it chooses the order of a sum.
These explicit vectors fix both. LLVM lowers each to one AVX-512, two AVX2 or four NEON registers.
Arrays are C-contiguous, and `v` counts vectors from an array's start.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES

# The types of vectors inside compiled functions. They exist only there, so mypy cannot know them.
Floats: TypeAlias = Any  # eight float64
Words: TypeAlias = Any  # eight uint64

_I32 = ir.IntType(32)
# Callers do not pass an intrinsic's first argument, which numba's annotations overlook.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class Vector(types.Type):
    def __init__(self, lane: Any) -> None:
        self.lane = lane
        super().__init__(f"Vector({lane})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.lane).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


FLOATS, WORDS = Vector(types.float64), Vector(types.uint64)


def _vector_of(scalar: Any) -> Vector:
    return FLOATS if isinstance(scalar, types.Float) else WORDS


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    vector = context.get_value_type(_vector_of(array.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, LANES)(list(lanes)))


@intrinsic
def load(typing: Any, array: Any, v: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector_of(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, v: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, vector), emit


@intrinsic
def store_flags(typing: Any, array: Any, v: Any, bits: Any) -> Any:
    """Spread a byte's bits over eight entries of a Boolean array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        flags = ir.VectorType(ir.IntType(8), LANES)
        lanes = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), LANES))
        address = builder.gep(builder.bitcast(data, flags.as_pointer()), [arguments[1]])
        builder.store(builder.zext(lanes, flags), address, align=1)

    return types.void(array, types.intp, types.uint8), emit


@inlined
def at(array: np.ndarray, index: int) -> Any:
    return array[np.uint64(index)]  # unsigned, or numba would test for a negative index


@intrinsic
def prefetch_entry(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line ahead of its use. An address past the array's end is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)])

    return types.void(array, types.intp), emit


@inlined
def prefetch(array: np.ndarray, v: int) -> None:
    prefetch_entry(array, LANES * v)


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """The scalar in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = context.get_value_type(signature.return_type)(ir.Undefined)
        return _shuffle(builder, builder.insert_element(empty, arguments[0], _I32(0)), [0] * LANES)

    return _vector_of(scalar)(_vector_of(scalar).lane), emit


@intrinsic
def where(typing: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Lane i of `chosen` where bit i is set, and of `other` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(lanes, *arguments[1:])

    return chosen(types.uint8, chosen, other), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in the same order on every processor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, (i ^ half for i in range(LANES))))
        return builder.extract_element(sums, _I32(0))

    return types.float64(FLOATS), emit


@intrinsic
def any_bit(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(64 * LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], wide), wide(0))

    return types.boolean(WORDS), emit


def _define(symbol: Callable[..., Any], on_words: str, on_floats: str | None = None) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @lower_builtin(symbol, Vector, Vector)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if signature.return_type == WORDS:
            return getattr(builder, on_words)(*arguments)
        # "contract" allows a fused multiply-add, and no reordering.
        return getattr(builder, str(on_floats))(*arguments, flags=["contract"])


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
