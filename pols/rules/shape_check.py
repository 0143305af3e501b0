"""A check that numba leaves out: in `x += y` it reads past the end of a y that is too short."""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import InlineInlinables
from numba.extending import overload


def _require_broadcastable(target: Any, operand: Any) -> None:
    raise NotImplementedError("only compiled code calls this")


@overload(_require_broadcastable, strict=False)
def _by_type(target: Any, operand: Any) -> Any:
    if not (isinstance(target, types.Array) and isinstance(operand, types.Array) and operand.ndim):
        return lambda target, operand: None

    def check(target: Any, operand: Any) -> None:
        for axis in range(1, operand.ndim + 1):
            if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
                raise ValueError("operands could not be broadcast together")

    return check


@register_pass(mutates_CFG=False, analysis_only=False)
class _CheckInPlaceOperations(FunctionPass):
    _name = "pols_check_in_place_operations"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                value, place = getattr(statement, "value", None), statement.loc
                if isinstance(value, ir.Expr) and value.op == "inplace_binop":
                    check, result = (
                        block.scope.redefine(name, place) for name in ("$check", "$checked")
                    )
                    function = ir.Global("require_broadcastable", _require_broadcastable, place)
                    call = ir.Expr.call(check, [value.lhs, value.rhs], (), place)
                    body += [ir.Assign(function, check, place), ir.Assign(call, result, place)]
                body.append(statement)
            block.body = body
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class ShapeCheckingCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_CheckInPlaceOperations, InlineInlinables)
        pipeline.finalize()
        return [pipeline]
