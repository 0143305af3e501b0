"""The loop that takes a rule's steps as machine code."""

from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import inlined
from pols.compilation.views import view
from pols.rules.step import Buffers, draw_step, make_step
from pols.solver.kernel import add_to_tail, distance
from pols.solver.state import Iterate, Sampler, StepSizes, System

Loop = Callable[..., None]


class LoopArguments(NamedTuple):
    """In the order in which the compiled loop takes them."""

    system: System
    sampler: Sampler
    iterate: Iterate
    sizes: StepSizes
    buffers: Buffers
    progress: np.ndarray  # its one entry is k, which so outlives an error
    stops: np.ndarray
    target: np.ndarray
    distances: np.ndarray
    parameters: tuple[object, ...]


class BlockShape(NamedTuple):
    """What is known of every block. Compiling for it speeds the rule's loops."""

    height: int  # or 0, if it varies or is large
    has_whole_rows: bool


# `loop_around` gives each loop its own values of these, which numba takes for constants. They are
# globals because numba cannot find a closure on disk again.
RULE: Callable[..., Any]
HEIGHT: int
HAS_WHOLE_ROWS: bool

_make_step = inlined(make_step)


def unchangeable(parameters: Iterable[Any]) -> tuple[object, ...]:
    """With tuples for lists and sets, in which numba would silently drop a change."""
    return tuple(
        unchangeable(value) if type(value) in (list, set, tuple) else value for value in parameters
    )


def loop_around(rule: Callable[..., Any], shape: BlockShape) -> FunctionType:
    """`rule` takes x, the step and a tuple of parameters."""
    constants = {"RULE": rule, "HEIGHT": shape.height, "HAS_WHOLE_ROWS": shape.has_whole_rows}
    return FunctionType(_loop.__code__, globals() | constants)


def _loop(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    sizes: StepSizes,
    buffers: Buffers,
    progress: np.ndarray,
    stops: np.ndarray,
    target: np.ndarray,
    distances: np.ndarray,
    parameters: tuple[object, ...],
) -> None:
    """Like the kernel's `advance_any`.

    The bounds on n, left and right tell the compiler which indices cannot be out of range.
    """
    n = max(system.n, 1)
    for record in range(len(stops)):
        for k in range(progress[0], stops[record]):
            rows, left, right, alpha = draw_step(system, sampler, sizes, buffers, k)
            left = 0 if HAS_WHOLE_ROWS else max(left, 0)  # noqa: F821
            right = n if HAS_WHOLE_ROWS else min(right, n)  # noqa: F821
            step = _make_step(buffers, n, k, HEIGHT or rows, left, right, alpha)  # noqa: F821
            x = view(iterate.x, (n,))
            if not _is_nothing_or(x, RULE(x, step, parameters)):  # noqa: F821
                raise ValueError("the rule returns a value")
            add_to_tail(iterate, k + 1)
            progress[0] = k + 1
        distances[record] = distance(iterate, stops[record], target)


def _is_nothing_or(x: np.ndarray, returned: object) -> bool:
    raise NotImplementedError("only compiled code calls this")


@overload(_is_nothing_or, strict=False)
def _by_what_is_returned(x: types.Array, returned: types.Type) -> Callable[..., bool]:
    if isinstance(returned, types.NoneType):
        return lambda x, returned: True
    if isinstance(returned, types.Optional):
        if isinstance(returned.type, types.Array):
            return lambda x, returned: returned is None or returned.ctypes.data == x.ctypes.data
        return lambda x, returned: returned is None
    if isinstance(returned, types.Array):
        return lambda x, returned: returned.ctypes.data == x.ctypes.data
    return lambda x, returned: False
