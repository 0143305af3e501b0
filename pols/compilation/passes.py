"""The passes that numba's compiler gets for a rule: to be as careful as NumPy, and to be quick.

They use numba's private parts, and import them late, as `numba_internals.py` does.
"""

import operator
import re
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.products import product, sum_along

# What inlining makes of the name of an operation's result, such as $binop_mul12.3.
_INLINED_TEMPORARY = re.compile(r"__v(binop_|\d+(binary_|unary_|compare_|call))")


def rule_compiler() -> type:
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.typed_passes import NopythonRewrites
    from numba.core.untyped_passes import InlineInlinables

    untyped = list(map(_as_a_pass, [_count_from_zero, _use_loops, _restore_temporaries]))
    typed = list(map(_as_a_pass, [_check_shapes, _divide_whole_numbers_exactly, _drop_write_backs]))

    class RuleCompiler(CompilerBase):
        def define_pipelines(self) -> list[object]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            for rewrite in untyped:
                pipeline.add_pass_after(rewrite, InlineInlinables)
            for rewrite in typed:
                pipeline.add_pass_after(rewrite, NopythonRewrites)
            pipeline.finalize()
            return [pipeline]

    return RuleCompiler


def _as_a_pass(rewrite: Callable[[Any], None]) -> type:
    """Make a compiler pass of a function that changes statements, and no branches."""
    from numba.core.compiler_machinery import FunctionPass, register_pass
    from numba.core.ir_utils import build_definitions

    @register_pass(mutates_CFG=False, analysis_only=False)
    class Rewrite(FunctionPass):
        _name = f"pols{rewrite.__name__}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            code = state.func_ir
            code._definitions = build_definitions(code.blocks)
            rewrite(state)
            code._definitions = build_definitions(code.blocks)
            return True

    return Rewrite


def _definition_of(variable: Any, state: Any) -> Any:
    """What is assigned to the variable, or None if that is not certain."""
    from numba.core.ir_utils import get_definition, guard

    return guard(get_definition, state.func_ir, variable)


def _expression_of(variable: Any, state: Any, *operations: str) -> Any:
    """Its definition, if that is one of these operations, and otherwise None."""
    definition = _definition_of(variable, state)
    return definition if getattr(definition, "op", None) in operations else None


def _calls_of(method: str, state: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Each call such as `owner.method()`, with its block and its owner."""
    for block in state.func_ir.blocks.values():
        for call in list(block.find_exprs("call")):
            called = _expression_of(call.func, state, "getattr")
            if called is not None and called.attr == method:
                yield block, call, called.value


def _count_from_zero(state: Any) -> None:
    """Write `rng.integers(n)` as `rng.integers(0, n)`, the only form that numba knows."""
    from numba.core import ir

    for block, call, _ in _calls_of("integers", state):
        if len(call.args) == 1 and "high" not in dict(call.kws):
            zero = block.scope.redefine("$zero", call.loc)
            block.prepend(ir.Assign(ir.Const(0, call.loc), zero, call.loc))
            call.args = [zero, *call.args]


def _use_loops(state: Any) -> None:
    """Give `a @ b` and `a.sum(axis)` to the loops in `products.py`."""
    from numba.core import ir

    for block in state.func_ir.blocks.values():
        for operation in block.find_exprs("binop"):
            if operation.fn is operator.matmul:
                operation.fn = product
    for block, call, owner in _calls_of("sum", state):
        definition = _definition_of(owner, state)
        constant = definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None
        if isinstance(constant, ModuleType) and constant is not np:
            continue
        arguments = [*call.args] if constant is np else [owner, *call.args]
        keywords = dict(call.kws)
        if len(arguments) + len(keywords) == 2 and keywords.keys() <= {"axis"}:
            function = block.scope.redefine("$sum", call.loc)
            block.prepend(ir.Assign(ir.Global("sum", sum_along, call.loc), function, call.loc))
            call.func = function
            call.args = arguments


def _restore_temporaries(state: Any) -> None:
    """Let `a * b + c` be one loop without an array between. numba does that only for a $ name.

    It then computes `a * b` later, so nothing may be written to an array in between.
    """
    from numba.core import ir
    from numba.core.ir_utils import replace_var_names

    names = set()
    for block in state.func_ir.blocks.values():
        since_a_write: set[str] = set()
        for statement in block.body:
            used = {variable.name for variable in statement.list_vars()}
            names |= used & since_a_write
            is_in_place = getattr(getattr(statement, "value", None), "op", "") == "inplace_binop"
            if is_in_place or isinstance(statement, ir.SetItem | ir.StaticSetItem):
                since_a_write.clear()
            elif isinstance(statement, ir.Assign) and _is_a_temporary(statement.target):
                since_a_write.add(statement.target.name)
    inlined = (name for name in names if not name.startswith("$"))
    replace_var_names(state.func_ir.blocks, {name: f"${name}" for name in inlined})


def _is_a_temporary(variable: Any) -> bool:
    return variable.is_temp or bool(_INLINED_TEMPORARY.search(variable.name))


def _drop_write_backs(state: Any) -> None:
    """`x[J] -= v` changes a view of x. numba would then copy that view onto itself, twice."""
    from numba.core import ir

    def is_a_write_back(statement: Any) -> bool:
        if not isinstance(statement, ir.SetItem | ir.StaticSetItem):
            return False
        change = _expression_of(statement.value, state, "inplace_binop")
        if change is None or not _is_a_temporary(change.lhs):
            return False
        part = _expression_of(change.lhs, state, "getitem", "static_getitem")
        if part is None or part.value.name != statement.target.name:
            return False
        array, index, _ = state.calltypes[statement].args
        items = getattr(index, "types", [index])  # of a tuple
        is_a_view = all(isinstance(item, types.Integer | types.SliceType) for item in items)
        return is_a_view and _is_an_array(array) and _is_an_array(state.typemap[change.lhs.name])

    for block in state.func_ir.blocks.values():
        block.body = [statement for statement in block.body if not is_a_write_back(statement)]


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
