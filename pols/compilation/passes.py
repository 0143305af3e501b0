"""The passes that numba's compiler gets for a rule: to mean what Python means, and to be quick.

They use numba's private parts, and import them late, as `numba_internals.py` does.
"""

import operator
import random
import re
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np
from numba import TypingError, types

from pols.compilation import checks
from pols.compilation.checks import has_a_mask, is_an_array
from pols.compilation.products import REORDERED, matmul, mean, sum_along

# What inlining makes of the name of an operation's result, such as $binop_mul12.3.
_INLINED_TEMPORARY = re.compile(r"__v(binop_|\d+(binary_|unary_|compare_|call))")
_GENERATORS = (np.random.RandomState, random.Random)
_WHOLE_NUMBER_CHECKS: dict[object, Callable[..., None]] = {
    operator.pow: checks.require_whole_power,
    operator.mul: checks.require_small_product,
    operator.lshift: checks.require_small_shift,
    operator.floordiv: checks.require_divisor,
    operator.mod: checks.require_divisor,
}


def rule_compiler() -> type:
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.typed_passes import InlineOverloads
    from numba.core.untyped_passes import InlineInlinables

    untyped = list(
        map(_as_a_pass, [_check_assignments, _count_from_zero, _use_loops, _restore_temporaries])
    )
    typed = list(map(_as_a_pass, [_check_operations, _reorder_sums, _drop_write_backs]))

    class RuleCompiler(CompilerBase):
        def define_pipelines(self) -> list[object]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            for rewrite in untyped:
                pipeline.add_pass_after(rewrite, InlineInlinables)
            for rewrite in typed:
                pipeline.add_pass_after(rewrite, InlineOverloads)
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
    """Give `a @ b`, `a.sum(axis)` and `a.mean()` to the loops in `products.py`."""
    from numba.core import ir

    for block in state.func_ir.blocks.values():
        for operation in block.find_exprs("binop"):
            if operation.fn is operator.matmul:
                operation.fn = matmul
    for method, (loop, most_arguments) in {"sum": (sum_along, 2), "mean": (mean, 1)}.items():
        for block, call, owner in _calls_of(method, state):
            definition = _definition_of(owner, state)
            constant = definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None
            if isinstance(constant, ModuleType) and constant is not np:
                continue
            arguments = [*call.args] if constant is np else [owner, *call.args]
            keywords = dict(call.kws)
            if len(arguments) + len(keywords) <= most_arguments and keywords.keys() <= {"axis"}:
                call.func = block.scope.redefine("$loop", call.loc)
                call.args = arguments
                block.prepend(ir.Assign(ir.Global(method, loop, call.loc), call.func, call.loc))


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


def _reorder_sums(state: Any) -> None:
    """Let a loop's sum use vectors. numba's option for that would move divisions too."""
    for block in state.func_ir.blocks.values():
        for value in block.find_exprs():
            function = REORDERED.get(_operator_of(value))
            if function and state.calltypes[value].args == (types.float64, types.float64):
                value.fn = value.immutable_fn = function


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
        return is_a_view and is_an_array(array) and is_an_array(state.typemap[change.lhs.name])

    for block in state.func_ir.blocks.values():
        block.body = [statement for statement in block.body if not is_a_write_back(statement)]


def unassigned_variables(code: Any) -> set[str]:
    """The variables that some path through a function reads before it assigns them."""
    needed: dict[int, set[str]] = {label: set() for label in code.blocks}  # as each block begins
    while True:
        before = dict(needed)
        for label, block in reversed(code.blocks.items()):
            names = set().union(*(needed[target] for target in block.terminator.get_targets()))
            for statement in reversed(block.body):
                names = names - {_assigned_by(statement)} | _read_by(statement)
            needed[label] = names
        if needed == before:
            return needed[min(needed)]


def _assigned_by(statement: Any) -> str | None:
    from numba.core import ir

    return statement.target.name if isinstance(statement, ir.Assign) else None


def _read_by(statement: Any) -> set[str]:
    names = [variable.name for variable in statement.list_vars()]
    if assigned := _assigned_by(statement):
        names.remove(assigned)
    return set(names)


def _check_assignments(state: Any) -> None:
    """Give a flag to each variable that may be unassigned. numba would take it for 0."""
    from numba.core import ir

    blocks = state.func_ir.blocks
    entry = blocks[min(blocks)]
    unassigned = sorted(unassigned_variables(state.func_ir))
    flags = {name: entry.scope.redefine(f"has_{name}", entry.loc) for name in unassigned}
    for block in blocks.values():
        statements, block.body = block.body, []
        for statement in statements:
            for name in sorted(_read_by(statement) & flags.keys()):
                _append_call(checks.require_assigned, [flags[name]], block, state)
            block.body.append(statement)
            if flag := flags.get(_assigned_by(statement) or ""):
                block.body.append(ir.Assign(ir.Const(True, flag.loc), flag, flag.loc))
    for flag in flags.values():
        entry.prepend(ir.Assign(ir.Const(False, flag.loc), flag, flag.loc))


def _append_call(function: Callable[..., Any], operands: list[Any], block: Any, state: Any) -> Any:
    """End the block with a call, and return the variable of its result."""
    from numba.core import ir

    place = operands[0].loc
    called = block.scope.redefine("$check", place)
    result = block.scope.redefine("$checked", place)
    call = ir.Expr.call(called, operands, (), place)
    block.body.append(ir.Assign(ir.Global(function.__name__, function, place), called, place))
    block.body.append(ir.Assign(call, result, place))
    if state.typemap:
        kind = state.typingctx.resolve_value_type(function)
        operand_types = tuple(types.unliteral(state.typemap[item.name]) for item in operands)
        state.calltypes[call] = kind.get_call_type(state.typingctx, operand_types, {})
        state.typemap[called.name] = kind
        state.typemap[result.name] = state.calltypes[call].return_type
    return result


def _check_operations(state: Any) -> None:
    """Wherever numba's operation may differ from Python's, mend it or put a check before it."""
    from numba.core import ir

    for block in state.func_ir.blocks.values():
        statements, block.body = block.body, []
        for statement in statements:
            if isinstance(statement, ir.SetItem):
                _check_index(statement.target, statement.index, block, state)
            elif isinstance(statement, ir.Assign):
                _refuse_unchecked(statement, state)
                if isinstance(statement.value, ir.Expr):
                    _check_expression(statement.value, block, state)
            block.body.append(statement)


def _refuse_unchecked(assignment: Any, state: Any) -> None:
    kind = state.typemap[assignment.target.name]
    owner = getattr(getattr(kind, "typing_key", None), "__self__", None)
    if getattr(kind, "pymod", None) is np.random or isinstance(owner, _GENERATORS):
        raise TypingError("it has no access to np.random and random; use step.rng", assignment.loc)
    if isinstance(kind, types.NumpyFlatType | types.ArrayCTypes):
        raise TypingError("it would not check the bounds of .flat and .ctypes", assignment.loc)


def _check_index(array: Any, index: Any, block: Any, state: Any) -> None:
    if is_an_array(state.typemap[array.name]) and has_a_mask(state.typemap[index.name]):
        _append_call(checks.require_fitting_mask, [array, index], block, state)


def _check_expression(value: Any, block: Any, state: Any) -> None:
    if value.op == "getitem":
        _check_index(value.value, value.index, block, state)
    elif function := _operator_of(value):
        value.rhs = _checked(function, value.lhs, value.rhs, block, state)
        result = state.calltypes[value].return_type
        if value.fn is operator.add and is_an_array(result) and result.dtype == types.boolean:
            value.fn = operator.or_  # within a longer expression, numba would count to 2
        if value.op == "inplace_binop" and all(map(is_an_array, state.calltypes[value].args)):
            _append_call(checks.require_broadcastable, [value.lhs, value.rhs], block, state)
            value.rhs = _apart(value.lhs, value.rhs, block, state)
    elif value.op == "call":
        function = getattr(state.typemap[value.func.name], "typing_key", None)
        if function in (pow, np.power) and len(value.args) > 1:
            base, exponent, *others = value.args
            value.args = [base, _checked(operator.pow, base, exponent, block, state), *others]
        if isinstance(function, np.ufunc) and len(value.args) > function.nin:
            *operands, out = value.args
            value.args = [*(_apart(out, item, block, state) for item in operands), out]


def _checked(function: object, first: Any, second: Any, block: Any, state: Any) -> Any:
    """Check the operands of an arithmetic operation, and return the variable of the second."""
    operands = [first, second]
    kinds = [state.typemap[item.name] for item in operands]
    entries = (getattr(kind, "dtype", kind) for kind in kinds)
    if function is operator.add and all(_may_be_a_flag(item, state, set()) for item in operands):
        _append_call(checks.require_not_both, operands, block, state)
    elif function in _WHOLE_NUMBER_CHECKS and all(isinstance(k, types.Integer) for k in kinds):
        _append_call(_WHOLE_NUMBER_CHECKS[function], operands, block, state)
    elif function is operator.pow and all(isinstance(entry, types.Integer) for entry in entries):
        return _append_call(checks.not_negative, [second], block, state)
    return second


def _may_be_a_flag(value: Any, state: Any, asked: set[str]) -> bool:
    """Whether NumPy may have True or False here, as it has for a sum or a product of those."""
    from numba.core import ir

    if not isinstance(value, ir.Var):
        is_logical = _operator_of(value) in (operator.add, operator.mul)
        return is_logical and all(_may_be_a_flag(item, state, asked) for item in value.list_vars())
    kind = state.typemap[value.name]
    if not isinstance(kind, types.Integer) or value.name in asked:
        return isinstance(kind, types.Boolean)
    asked.add(value.name)
    definitions = state.func_ir._definitions[value.name]
    return any(_may_be_a_flag(item, state, asked) for item in definitions)


def _operator_of(value: Any) -> object:
    """Such as `operator.add`, for `a + b` and for `a += b`. For any other value it is None."""
    operation = getattr(value, "op", None)
    if operation == "inplace_binop":
        return value.immutable_fn
    return value.fn if operation == "binop" else None


def _apart(target: Any, operand: Any, block: Any, state: Any) -> Any:
    """A variable with the operand's values, which a write to the target leaves as they are."""
    kind = state.typemap[operand.name]
    is_new = _is_a_temporary(operand) and _expression_of(operand, state, "binop", "unary")
    if is_new or not (is_an_array(kind) and kind.mutable):
        return operand
    return _append_call(checks.apart_from, [target, operand], block, state)
