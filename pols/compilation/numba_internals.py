"""Every use of numba's private parts, which any release may move.

Each part is imported where it is used, so that one which is gone takes no other with it. The
built-in methods only lose speed or a message then. `rule_options` raises, and rules run in Python.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeAlias

import numba
from llvmlite import binding
from numba import types
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from pols.compilation.layout import view

Options: TypeAlias = Any  # keyword arguments of `numba.njit`, whose annotations lack these


def lean_options(is_helper: bool) -> Options:
    """numba's options for a faster call, as far as this version of it knows them."""
    # Without numba's runtime there are no reference counts, and code that allocates cannot compile.
    wanted = {"_nrt": False}
    if is_helper:
        wanted |= {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


def load_quickly(dispatcher: Any, signature: object) -> bool:
    """Take machine code from the disk, if it is there, without getting ready to compile.

    numba would first import all that it can compile, and SciPy with it: a third of start-up.
    """
    try:
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        context = dispatcher.targetctx
        files = dispatcher._cache
        with global_compiler_lock:
            stored = files._cache_file.load(files._index_key(signature, context.codegen()))
            if stored is None:
                return False
            rtsys.initialize(context)
            (_, _, (_, bitcode)), *_ = stored
            if _lacks_a_symbol(bitcode):  # loading it would end the process
                context.refresh()
            dispatcher.add_overload(files._impl.rebuild(context, stored))
    except Exception:  # the usual way copes with it, or explains it
        return False
    return True


def _lacks_a_symbol(bitcode: bytes) -> bool:
    module = binding.parse_bitcode(bitcode)
    values = [*module.functions, *module.global_variables]
    needed = {value.name for value in values if value.is_declaration}
    outside = (name for name in needed if not name.startswith(("llvm.", "NRT_")))
    return not all(map(binding.address_of_symbol, outside))


def on_compilation(call: Callable[[], object]) -> AbstractContextManager[object]:
    """Within this context, `call` is called whenever numba starts to compile."""
    try:
        from numba.core.event import Listener, install_listener

        class Relay(Listener):
            def on_start(self, event: object) -> None:
                call()

            def on_end(self, event: object) -> None:
                pass

        return install_listener("numba:compile", Relay())
    except (ImportError, TypeError):
        return nullcontext()


def jit_is_disabled() -> bool:
    return bool(getattr(numba.config, "DISABLE_JIT", False))


@contextmanager
def jit_enabled() -> Iterator[None]:
    """Lift NUMBA_DISABLE_JIT for the kernels, whose vectors exist only in machine code."""
    was_disabled = jit_is_disabled()
    vars(numba.config)["DISABLE_JIT"] = False
    try:
        yield
    finally:
        vars(numba.config)["DISABLE_JIT"] = was_disabled


@cache
def rule_options() -> Options:
    """numba's options for a rule, which may allocate and may get its shapes wrong."""
    _teach_view()
    careful = {"_nrt": True, "pipeline_class": _careful_compiler()}
    return lean_options(is_helper=True) | careful


def address_of(dispatcher: Any) -> int:
    """Where the machine code of a function with one signature begins."""
    (result,) = dispatcher.overloads.values()
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    assert address, "the machine code has no address"
    return address


@intrinsic
def call_at(typing: object, address: types.Type, arguments: Any) -> tuple[object, object]:
    """Call the function at this address on a tuple of arguments. It may raise, and returns None."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, arguments)
        function = builder.inttoptr(values[0], kind.as_pointer())
        items = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        status, _ = convention.call_function(builder, function, types.none, arguments, items)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)

    return types.void(types.int64, arguments), emit


@intrinsic
def size_of(typing: object, kind: types.Type) -> tuple[object, object]:
    """The number of bytes that `write_at` needs for this value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> object:
        return context.get_constant(types.int64, context.get_abi_sizeof(values[0].type))

    return types.int64(kind), emit


@intrinsic
def write_at(typing: object, address: types.Type, kind: types.Type) -> tuple[object, object]:
    """Write a value of any type to memory. Python must hold its arrays while it is in use."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _kept(context, builder, kind, values[1])
        builder.store(value, builder.inttoptr(values[0], value.type.as_pointer()))

    return types.void(types.int64, kind), emit


@intrinsic
def read_at(typing: object, address: types.Type, reference: Any) -> tuple[object, object]:
    """Read the value of the given type that `write_at` has written."""
    kind = reference.instance_type

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> object:
        pointer = builder.inttoptr(values[0], context.get_value_type(kind).as_pointer())
        return _kept(context, builder, kind, builder.load(pointer))

    return kind(types.int64, reference), emit


def _kept(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A new reference to a value. Arrays and generators lose their counts, which cost time."""
    if isinstance(kind, types.BaseTuple):
        for i, item in enumerate(kind):
            kept = _kept(context, builder, item, builder.extract_value(value, i))
            value = builder.insert_value(value, kept, i)
    elif isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        position = context.data_model_manager[kind].get_field_position("meminfo")
        value = builder.insert_value(value, value.type.elements[position](None), position)
    else:
        context.nrt.incref(builder, kind, value)
    return value


def _teach_view() -> None:
    from numba.core.cgutils import unpack_tuple
    from numba.np.arrayobj import populate_array

    @type_callable(view)
    def infer(context: Any) -> Callable[..., types.Array]:
        return lambda buffer, shape: types.Array(buffer.dtype, len(shape), "C")

    @lower_builtin(view, types.Array, types.BaseTuple)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        array_type = signature.return_type
        item_bytes = context.get_abi_sizeof(context.get_data_type(array_type.dtype))
        item_size = context.get_constant(types.intp, item_bytes)
        shape = unpack_tuple(builder, arguments[1])
        strides = [item_size]
        for extent in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        array = context.make_array(array_type)(context, builder)
        return populate_array(array, data, shape, strides, item_size, meminfo=None)._getvalue()


def _careful_compiler() -> type:
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.typed_passes import NopythonRewrites
    from numba.core.untyped_passes import InlineInlinables

    checking_shapes = _as_a_pass(_check_shapes)
    dividing_exactly = _as_a_pass(_divide_whole_numbers_exactly)
    counting_from_zero = _as_a_pass(_count_from_zero)

    class CarefulCompiler(CompilerBase):
        def define_pipelines(self) -> list[object]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.add_pass_after(checking_shapes, NopythonRewrites)
            pipeline.add_pass_after(counting_from_zero, InlineInlinables)
            pipeline.add_pass_after(dividing_exactly, NopythonRewrites)
            pipeline.finalize()
            return [pipeline]

    return CarefulCompiler


def _as_a_pass(rewrite: Callable[[Any], None]) -> type:
    """Make a compiler pass of a function that changes statements, and no branches."""
    from numba.core.compiler_machinery import FunctionPass, register_pass

    @register_pass(mutates_CFG=False, analysis_only=False)
    class Rewrite(FunctionPass):
        _name = f"pols{rewrite.__name__}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            rewrite(state)
            return True

    return Rewrite


def _count_from_zero(state: Any) -> None:
    """Write `rng.integers(n)` as `rng.integers(0, n)`, the only form that numba knows."""
    from numba.core import ir
    from numba.core.ir_utils import build_definitions, get_definition, guard

    code = state.func_ir
    code._definitions = build_definitions(code.blocks)
    for block in code.blocks.values():
        for call in list(block.find_exprs("call")):
            called = guard(get_definition, code, call.func)
            is_integers = isinstance(called, ir.Expr) and getattr(called, "attr", "") == "integers"
            if is_integers and len(call.args) == 1 and "high" not in dict(call.kws):
                zero = block.scope.redefine("$zero", call.loc)
                block.prepend(ir.Assign(ir.Const(0, call.loc), zero, call.loc))
                call.args = [zero, *call.args]
    code._definitions = build_definitions(code.blocks)


def _divide_whole_numbers_exactly(state: Any) -> None:
    """Keep whole numbers truly divided: as a product with 0.1, `ceil(k / 10)` is 4 at k = 30."""
    for block in state.func_ir.blocks.values():
        for operation in block.find_exprs("binop"):
            is_whole = isinstance(state.typemap[operation.lhs.name], types.Integer)
            is_a_number = state.calltypes[operation].return_type == types.float64
            if operation.fn is operator.truediv and is_whole and is_a_number:
                operation.fn = _quotient


def _quotient(dividend: float, divisor: float) -> float:
    raise NotImplementedError("only compiled code calls this")


@overload(_quotient, strict=False, jit_options={"fastmath": False, "error_model": "numpy"})
def _without_shortcuts(dividend: types.Type, divisor: types.Type) -> Callable[..., float]:
    return lambda dividend, divisor: dividend / divisor


def _check_shapes(state: Any) -> None:
    """Add the checks that numba leaves out: of a short y in `x += y`, and of a short mask."""
    from numba.core import ir
    from numba.core.ir_utils import build_definitions

    def call_of(check: Callable[..., None], operands: list[ir.Var], scope: ir.Scope) -> list[Any]:
        place = operands[0].loc
        function = scope.redefine("$check", place)
        result = scope.redefine("$checked", place)
        call = ir.Expr.call(function, operands, (), place)
        kind = state.typingctx.resolve_value_type(check)
        operand_types = tuple(state.typemap[operand.name] for operand in operands)
        state.typemap[function.name] = kind
        state.typemap[result.name] = types.none
        state.calltypes[call] = kind.get_call_type(state.typingctx, operand_types, {})
        lookup = ir.Global(check.__name__, check, place)
        return [ir.Assign(lookup, function, place), ir.Assign(call, result, place)]

    def checks_of(statement: Any, scope: ir.Scope) -> list[Any]:
        value: Any = getattr(statement, "value", None)
        operation = value.op if isinstance(value, ir.Expr) else None
        check: Callable[..., None]
        if isinstance(statement, ir.SetItem):
            check, operands = _require_fitting_mask, [statement.target, statement.index]
        elif operation == "getitem":
            check, operands = _require_fitting_mask, [value.value, value.index]
        elif operation == "inplace_binop":
            check, operands = _require_broadcastable, [value.lhs, value.rhs]
        else:
            return []
        first, second = (state.typemap[operand.name] for operand in operands)
        needs_it = _has_a_mask(second) if check is _require_fitting_mask else _is_an_array(second)
        return call_of(check, operands, scope) if _is_an_array(first) and needs_it else []

    for block in state.func_ir.blocks.values():
        body = []
        for statement in block.body:
            body += [*checks_of(statement, block.scope), statement]
        block.body = body
    state.func_ir._definitions = build_definitions(state.func_ir.blocks)


def _is_an_array(kind: types.Type) -> bool:
    return isinstance(kind, types.Array) and kind.ndim > 0


def _has_a_mask(index: Any) -> bool:
    """Whether an index of this type is a Boolean array, or a tuple with one."""
    if isinstance(index, types.BaseTuple):
        return any(map(_has_a_mask, index.types))  # type: ignore[attr-defined]
    return _is_an_array(index) and index.dtype == types.boolean


def _require_fitting_mask(array: object, index: object) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_require_fitting_mask, strict=False)
def _by_index(array: types.Array, index: Any) -> Callable[..., None]:
    if not isinstance(index, types.BaseTuple):
        return lambda array, index: _require_fitting_mask(array, (index,))
    if not _has_a_mask(index):
        return lambda array, index: None

    def axes_of(item: Any) -> int:
        if item in (types.none, types.ellipsis):
            return 0
        return item.ndim if _has_a_mask(item) else 1

    # Check the last mask, and then the index with a number for each of that mask's axes.
    items = index.types  # type: ignore[attr-defined]
    position = max(i for i, item in enumerate(items) if _has_a_mask(item))
    first_axis = sum(map(axes_of, items[:position]))
    if types.ellipsis in items[:position]:
        first_axis += array.ndim - sum(map(axes_of, items))
    end_axis = first_axis + items[position].ndim
    after = position + 1

    def check(array: Any, index: Any) -> None:
        mask = index[position]
        if mask.shape != array.shape[first_axis:end_axis]:
            raise IndexError("boolean index did not match indexed array")
        _require_fitting_mask(array, index[:position] + mask.shape + index[after:])

    return check


def _require_broadcastable(target: object, operand: object) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_require_broadcastable, strict=False)
def _by_type(target: types.Array, operand: types.Array) -> Callable[..., None]:
    def check(target: Any, operand: Any) -> None:
        for axis in range(1, operand.ndim + 1):
            if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
                raise ValueError("operands could not be broadcast together")

    return check
