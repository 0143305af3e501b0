"""Vectors of eight 64-bit lanes for numba, through its extension interface.

LLVM's auto-vectoriser cannot use a byte as eight mask bits, and it chooses the order of a sum.
These explicit vectors fix both. LLVM lowers each to one AVX-512, two AVX2 or four NEON registers.
Arrays are C-contiguous, and `v` counts vectors from an array's start. Only `multiply_add` is fused,
so that a formula rounds alike wherever the compiler puts a copy of it.

An intrinsic is called with the numba types of its arguments. It returns its signature, and a
function that emits its LLVM instructions from the values of those arguments.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES
from pols.compilation.numba_internals import intrinsic

# The types of vectors inside compiled functions. They exist only there, so mypy cannot know them.
Floats: TypeAlias = Any  # eight float64
Words: TypeAlias = Any  # eight uint64

Values: TypeAlias = Sequence[ir.Value]
Definition: TypeAlias = tuple[object, Callable[..., object]]  # a signature, and what emits it


_BYTE = ir.IntType(8)
_I32 = ir.IntType(32)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_LANE_BYTES = 8
_READ_INTO_ALL_DATA_CACHES = (_I32(0), _I32(3), _I32(1))  # the arguments of llvm.prefetch


class Vector(types.Type):
    def __init__(self, lane: types.Type, llvm_lane: ir.Type) -> None:
        self.lane = lane
        self.llvm = ir.VectorType(llvm_lane, LANES)
        super().__init__(f"Vector({lane})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


FLOATS = Vector(types.float64, ir.DoubleType())
WORDS = Vector(types.uint64, ir.IntType(64))


def _vector_of(scalar: types.Type) -> Vector:
    return FLOATS if isinstance(scalar, types.Float) else WORDS


def _define(signature: Any, emit: Callable[..., ir.Value | None]) -> Definition:
    """Define an intrinsic. `emit` takes LLVM's builder and the values, arrays as pointers."""

    def codegen(context: Any, builder: ir.IRBuilder, _: object, values: Values) -> object:
        def unwrapped(kind: types.Type, value: ir.Value) -> ir.Value:
            is_an_array = isinstance(kind, types.Array)
            return context.make_array(kind)(context, builder, value).data if is_an_array else value

        return emit(builder, *map(unwrapped, signature.args, values))

    return signature, codegen


def _pointer(builder: ir.IRBuilder, address: ir.Value, item: ir.Type, index: ir.Value) -> ir.Value:
    """Point to item `index` of an array of such items that starts at `address`."""
    return builder.gep(builder.bitcast(address, item.as_pointer()), [index])


def _declared(builder: ir.IRBuilder, name: str, kind: ir.FunctionType) -> ir.Function:
    """One of LLVM's own functions."""
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


def _shuffle(builder: ir.IRBuilder, vector: ir.Value, lanes: Iterable[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, LANES)(list(lanes)))


@inlined
def at(array: np.ndarray, index: int) -> Any:
    return array[np.uint64(index)]  # unsigned, or numba would test for a negative index


@intrinsic
def load(typing: object, array: types.Array, v: types.Type) -> Definition:
    vector = _vector_of(array.dtype)

    def emit(builder: ir.IRBuilder, address: ir.Value, v: ir.Value) -> ir.Value:
        return builder.load(_pointer(builder, address, vector.llvm, v), align=_LANE_BYTES)

    return _define(vector(array, types.intp), emit)


@intrinsic
def store(typing: object, array: types.Array, v: types.Type, vector: Vector) -> Definition:
    def emit(builder: ir.IRBuilder, address: ir.Value, v: ir.Value, lanes: ir.Value) -> None:
        builder.store(lanes, _pointer(builder, address, vector.llvm, v), align=_LANE_BYTES)

    return _define(types.void(array, types.intp, vector), emit)


@intrinsic
def store_flags(typing: object, array: types.Array, v: types.Type, bits: types.Type) -> Definition:
    """Spread a byte's bits over eight entries of a Boolean array."""
    flags = ir.VectorType(_BYTE, LANES)

    def emit(builder: ir.IRBuilder, address: ir.Value, v: ir.Value, bits: ir.Value) -> None:
        spread = builder.zext(builder.bitcast(bits, _BITS), flags)
        builder.store(spread, _pointer(builder, address, flags, v), align=1)

    return _define(types.void(array, types.intp, types.uint8), emit)


@intrinsic
def prefetch(typing: object, array: types.Array, index: types.Type) -> Definition:
    """Ask for an entry's cache line ahead of its use. One past the array's end is harmless."""
    name = "llvm.prefetch.p0"

    def emit(builder: ir.IRBuilder, address: ir.Value, index: ir.Value) -> None:
        pointer = builder.bitcast(builder.gep(address, [index]), _BYTE.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        builder.call(_declared(builder, name, kind), [pointer, *_READ_INTO_ALL_DATA_CACHES])

    return _define(types.void(array, types.intp), emit)


@intrinsic
def stay_rolled(typing: object) -> Definition:
    """Keep LLVM from unrolling the loop around this, which costs a short loop more than it saves.

    It leaves a loop with a call alone, and an empty piece of assembly counts as one.
    """

    def emit(builder: ir.IRBuilder) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return _define(types.void(), emit)


@intrinsic
def splat(typing: object, scalar: types.Type) -> Definition:
    """The scalar in every lane."""
    vector = _vector_of(scalar)

    def emit(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
        in_first_lane = builder.insert_element(vector.llvm(ir.Undefined), scalar, _I32(0))
        return _shuffle(builder, in_first_lane, [0] * LANES)

    return _define(vector(vector.lane), emit)


@intrinsic
def where(typing: object, bits: types.Type, chosen: Vector, other: Vector) -> Definition:
    """Lane i of `chosen` where bit i is set, and of `other` elsewhere."""

    def emit(builder: ir.IRBuilder, bits: ir.Value, chosen: ir.Value, other: ir.Value) -> ir.Value:
        return builder.select(builder.bitcast(bits, _BITS), chosen, other)

    return _define(chosen(types.uint8, chosen, other), emit)


@intrinsic
def multiply_add(typing: object, a: Vector, b: Vector, c: Vector) -> Definition:
    """a·b + c, in one instruction and with one rounding if the processor has that."""
    name = f"llvm.fmuladd.v{LANES}f64"

    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(FLOATS.llvm, [value.type for value in values])
        return builder.call(_declared(builder, name, kind), values)

    return _define(FLOATS(FLOATS, FLOATS, FLOATS), emit)


@intrinsic
def total(typing: object, vector: Vector) -> Definition:
    """The sum of the lanes, in the same order on every processor."""

    def emit(builder: ir.IRBuilder, sums: ir.Value) -> ir.Value:
        for distance in (4, 2, 1):
            partners = _shuffle(builder, sums, (lane ^ distance for lane in range(LANES)))
            sums = builder.fadd(sums, partners)
        return builder.extract_element(sums, _I32(0))

    return _define(types.float64(FLOATS), emit)


@intrinsic
def any_bit(typing: object, vector: Vector) -> Definition:
    wide = ir.IntType(64 * LANES)

    def emit(builder: ir.IRBuilder, words: ir.Value) -> ir.Value:
        return builder.icmp_unsigned("!=", builder.bitcast(words, wide), wide(0))

    return _define(types.boolean(WORDS), emit)


def _define_operator(symbol: Callable[..., object], on_words: str, on_floats: str = "") -> None:
    """Define an operator on vectors, by the names of LLVM's instructions for each type."""

    @type_callable(symbol)
    def infer(context: Any) -> Callable[..., Vector | None]:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @lower_builtin(symbol, Vector, Vector)
    def emit(context: object, builder: ir.IRBuilder, signature: Any, values: Values) -> ir.Value:
        instruction = on_words if signature.return_type == WORDS else on_floats
        return getattr(builder, instruction)(*values)


_define_operator(operator.add, "add", "fadd")
_define_operator(operator.sub, "sub", "fsub")
_define_operator(operator.mul, "mul", "fmul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "lshr")
