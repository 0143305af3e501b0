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
from numba import types
from numba.extending import lower_builtin, overload, type_callable

from pols.compilation.layout import lend, view

Options: TypeAlias = Any  # keyword arguments of `numba.njit`, whose annotations lack these


def lean_options(is_helper: bool) -> Options:
    """Those of the options for a faster call that this numba knows."""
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

        with global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)  # a symbol that is missing would end the process
            found = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
            if found is not None:
                dispatcher.add_overload(found)
    except Exception:  # the usual way copes with it, or explains it
        return False
    return found is not None


def on_compilation(call: Callable[[], object]) -> AbstractContextManager[object]:
    """While this is open, `call` hears whenever numba starts to compile."""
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
    """NUMBA_DISABLE_JIT cannot apply to the kernels, whose vectors exist only in machine code."""
    was_disabled = jit_is_disabled()
    vars(numba.config)["DISABLE_JIT"] = False
    try:
        yield
    finally:
        vars(numba.config)["DISABLE_JIT"] = was_disabled


@cache
def rule_options() -> Options:
    """The options of code that may allocate, call `view` and `lend`, and get its shapes wrong."""
    _teach_view()
    _teach_lend()
    return {"_nrt": True, "forceinline": True, "pipeline_class": _careful_compiler()}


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


def _teach_lend() -> None:
    from numba.core.cgutils import create_struct_proxy

    @type_callable(lend)
    def infer(context: Any) -> Callable[..., types.Type]:
        return lambda value: value

    @lower_builtin(lend, types.Any)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        kind = signature.return_type
        if not isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
            return arguments[0]
        fields = create_struct_proxy(kind)(context, builder, value=arguments[0])
        fields.meminfo = fields.meminfo.type(None)
        return fields._getvalue()


def _careful_compiler() -> type:
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.typed_passes import NopythonRewrites
    from numba.core.untyped_passes import InlineInlinables

    checking_shapes = _as_a_pass(_check_in_place_operations)
    dividing_exactly = _as_a_pass(_divide_whole_numbers_exactly)
    counting_from_zero = _as_a_pass(_count_from_zero)

    class CarefulCompiler(CompilerBase):
        def define_pipelines(self) -> list[object]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.add_pass_after(checking_shapes, InlineInlinables)
            pipeline.add_pass_after(counting_from_zero, InlineInlinables)
            pipeline.add_pass_after(dividing_exactly, NopythonRewrites)
            pipeline.finalize()
            return [pipeline]

    return CarefulCompiler


def _as_a_pass(rewrite: Callable[[Any], None]) -> type:
    """`rewrite` changes the statements in the compiler's state, and not its branches."""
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
    """numba knows `rng.integers(0, n)`, and not `rng.integers(n)`."""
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
    """As a product with 0.1, `ceil(k / 10)` is 4 at k = 30. So whole numbers are truly divided."""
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


def _check_in_place_operations(state: Any) -> None:
    """It adds a check that numba leaves out: `x += y` reads past the end of a y that is short."""
    from numba.core import ir
    from numba.core.ir_utils import build_definitions

    def check_of(operation: ir.Expr, scope: ir.Scope, place: ir.Loc) -> list[ir.Assign]:
        check = scope.redefine("$check", place)
        result = scope.redefine("$checked", place)
        function = ir.Global("require_broadcastable", _require_broadcastable, place)
        call = ir.Expr.call(check, [operation.lhs, operation.rhs], (), place)
        return [ir.Assign(function, check, place), ir.Assign(call, result, place)]

    for block in state.func_ir.blocks.values():
        body = []
        for statement in block.body:
            value = getattr(statement, "value", None)
            if isinstance(value, ir.Expr) and value.op == "inplace_binop":
                body += check_of(value, block.scope, statement.loc)
            body.append(statement)
        block.body = body
    state.func_ir._definitions = build_definitions(state.func_ir.blocks)


def _require_broadcastable(target: object, operand: object) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_require_broadcastable, strict=False)
def _by_type(target: types.Type, operand: types.Type) -> Callable[..., None]:
    if not (isinstance(target, types.Array) and isinstance(operand, types.Array) and operand.ndim):
        return lambda target, operand: None

    def check(target: Any, operand: Any) -> None:
        for axis in range(1, operand.ndim + 1):
            if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
                raise ValueError("operands could not be broadcast together")

    return check
