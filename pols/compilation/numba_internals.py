"""Every use of numba's private parts, which any release may move, except those in `passes.py`.

Each part is imported where it is used, so that one which is gone takes no other with it. The
built-in methods only lose speed or a message then. `rule_options` raises, and rules run in Python.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numba
from numba import extending, types
from numba.extending import lower_builtin, register_jitable, type_callable

from pols.compilation.layout import view

Options: TypeAlias = Any  # keyword arguments of `numba.njit`, whose annotations lack these

# Callers do not pass an intrinsic's first argument, which numba's annotations overlook.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def lean_options(is_helper: bool) -> Options:
    """numba's options for a faster call, as far as this version of it knows them."""
    # Without numba's runtime there are no reference counts, and code that allocates cannot compile.
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    if is_helper:
        wanted |= {"forceinline": True, "no_cpython_wrapper": True}
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


def inline_only_options() -> Options:
    """numba's options for a helper that gets no machine code apart from its callers'.

    numba would also compile each helper by itself, which is a quarter of a kernel's compiling.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}

    class Library(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # which keeps a copy for the callers
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # LLVM then makes no code for it
            super()._finalize_final_module()

    class HelperCompiler(Compiler):
        def define_pipelines(self) -> list[object]:
            self.state.library = Library(self.state.targetctx.codegen(), "helper")
            return super().define_pipelines()

    return {"pipeline_class": HelperCompiler}


def load_quickly(dispatcher: Any, signature: object) -> bool:
    """Take machine code from the disk, if it is there, without getting ready to compile.

    numba would first import all that it can compile, and SciPy with it: a third of start-up.
    Loading imports just the modules whose functions the code calls.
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
    from numba.core.entrypoints import init_all

    from pols.compilation.passes import rule_compiler

    init_all()  # stored code may need a symbol of one of numba's extensions
    _teach_view()
    return lean_options(is_helper=True) | {"_nrt": True, "pipeline_class": rule_compiler()}


@contextmanager
def plain_shape_errors() -> Iterator[None]:
    """Leave the shapes out of the error of `a[:] = b`, whose text takes numba seconds to compile.

    Nobody reads it, since a step that fails is taken again in Python.
    """
    from numba.np import arrayobj

    usual = getattr(arrayobj, "raise_with_shape_context", None)
    vars(arrayobj)["raise_with_shape_context"] = _refuse_shapes
    try:
        yield
    finally:
        vars(arrayobj)["raise_with_shape_context"] = usual


@register_jitable
def _refuse_shapes(source: tuple[int, ...], target: tuple[int, ...]) -> None:
    raise ValueError("cannot assign slice from input of different size")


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
        for i, item in enumerate(kind.types):  # type: ignore[attr-defined]
            kept = _kept(context, builder, item, builder.extract_value(value, i))
            value = builder.insert_value(value, kept, i)
    elif isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        position = context.data_model_manager[kind].get_field_position("meminfo")
        value = builder.insert_value(value, value.type.elements[position](None), position)
    else:
        context.nrt.incref(builder, kind, value)
    return value


def _teach_view() -> None:
    @type_callable(view)
    def infer(context: Any) -> Callable[..., types.Array]:
        return lambda buffer, shape: types.Array(buffer.dtype, len(shape), "C")

    @lower_builtin(view, types.Array, types.BaseTuple)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        from numba.core.cgutils import unpack_tuple
        from numba.np.arrayobj import populate_array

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
