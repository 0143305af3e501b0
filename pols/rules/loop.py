"""The loop that takes a rule's steps as machine code."""

from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import inlined
from pols.compilation.layout import lend, view
from pols.rules.step import Buffers, Drawn, draw_step, make_step
from pols.solver.state import Iterate, Records, Sampler, StepSizes, System, add_to_tail, take_record

Loop = Callable[..., None]


class LoopArguments(NamedTuple):
    """In the order in which the compiled loop takes them."""

    system: System
    sampler: Sampler
    iterate: Iterate
    sizes: StepSizes
    buffers: Buffers
    progress: np.ndarray  # its one entry is k, which so outlives an error
    records: Records
    parameters: tuple[object, ...]
    rng: np.random.Generator
    leaves: tuple[object, ...]  # of the rule's state


class BlockShape(NamedTuple):
    """What is known of every block. Compiling for it speeds the rule's loops."""

    height: int  # or 0, if it varies or is large
    has_whole_rows: bool


# `loop_around` gives each loop its own values of these, which numba takes for constants. They are
# globals because numba cannot find a closure on disk again.
RULE: Callable[..., Any]
STATE: Callable[..., Any]
HEIGHT: int
HAS_WHOLE_ROWS: bool

_make_step = inlined(make_step)


def unchangeable(parameters: Iterable[Any]) -> tuple[object, ...]:
    """With tuples for lists and sets, in which numba would silently drop a change."""
    return tuple(
        unchangeable(value) if type(value) in (list, set, tuple) else value for value in parameters
    )


def loop_around(
    rule: Callable[..., Any], state: Callable[..., Any], shape: BlockShape
) -> FunctionType:
    """`rule` takes x, the step and a tuple of parameters. `state` takes the state's leaves."""
    functions = {"RULE": rule, "STATE": state}
    constants = {"HEIGHT": shape.height, "HAS_WHOLE_ROWS": shape.has_whole_rows}
    return FunctionType(_loop.__code__, globals() | functions | constants)


def _loop(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    sizes: StepSizes,
    buffers: Buffers,
    progress: np.ndarray,
    records: Records,
    parameters: tuple[object, ...],
    rng: np.random.Generator,
    leaves: tuple[object, ...],
) -> None:
    """Go on from step `progress[0]`, and take a record at each stop.

    The bounds on n, left and right tell the compiler which indices cannot be out of range.
    """
    n = max(system.n, 1)
    generator = lend(rng)
    state = STATE(leaves)  # noqa: F821
    for record, stop in enumerate(records.stops):
        for k in range(progress[0], stop):
            drawn = draw_step(system, sampler, sizes, buffers, k)
            rows = HEIGHT or drawn.rows  # noqa: F821
            left = 0 if HAS_WHOLE_ROWS else max(drawn.left, 0)  # noqa: F821
            right = n if HAS_WHOLE_ROWS else min(drawn.right, n)  # noqa: F821
            bounded = Drawn(row=drawn.row, rows=rows, left=left, right=right, alpha=drawn.alpha)
            step = _make_step(buffers, n, k, bounded, generator, state)
            x = view(iterate.x, (n,))
            if not _is_nothing_or(x, RULE(x, step, parameters)):  # noqa: F821
                raise ValueError("the rule returns a value")
            add_to_tail(iterate, k + 1)
            progress[0] = k + 1
        take_record(iterate, stop, records, record)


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
