"""The loop that runs a compiled rule.

The loop draws the steps and takes the records. It is slow to compile, so it is the same for all
rules, and calls each by its address. Only `_step` is compiled with the rule. It finds the trial's
arrays in a `Frame`, at another address, so that the loop need not know their types.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple, Self

import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.clock import kernel_seconds_since, start_kernel_timer
from pols.compilation.jit import compiled
from pols.compilation.layout import aligned_zeros, view
from pols.compilation.numba_internals import call_at, read_at, size_of, write_at
from pols.problem.chunks import Blocks
from pols.rules.step import MEMORY_ROWS, Buffers, Step, TrialConstants, draw_step
from pols.solver.state import (
    Iterate,
    Records,
    Sampler,
    StepSizes,
    System,
    add_to_tail,
    has_arrived,
    take_record,
)

_MOST_UNROLLED = 4  # rows: each height up to this is compiled apart, and all larger ones together

STEP_SIGNATURE = (*[types.int64] * 6, types.float64)


class Frame(NamedTuple):
    """All that a trial's steps are made of. It has the same objects throughout the trial."""

    x: np.ndarray
    buffers: Buffers  # for a single step
    constants: TrialConstants  # without the state
    leaves: tuple[Any, ...]  # of the state and the parameters


class BlockShape(NamedTuple):
    """What is known of every block beforehand. Compiling for it speeds up the rule's loops."""

    height: int  # or 0, if it varies or is large
    least_width: int  # 2 tells the compiler that no expression broadcasts a row of one entry
    has_whole_rows: bool

    @classmethod
    def of(cls, blocks: Blocks) -> Self:
        is_unrolled = blocks.ell <= _MOST_UNROLLED and blocks.have_equal_heights
        return cls(
            height=blocks.ell if is_unrolled else 0,
            least_width=min(blocks.n, 2),
            has_whole_rows=blocks.tau == blocks.n,
        )


class MachineCode(NamedTuple):
    """A rule as it is compiled for one type of frame."""

    address: int  # of its `_step`
    write_frame: Callable[[Frame, np.ndarray], int]
    owner: object  # keeps the code at that address alive


class Loop:
    """Takes the steps of one trial with a rule's machine code."""

    def __init__(
        self,
        code: MachineCode,
        frame: Frame,
        system: System,
        sampler: Sampler,
        sizes: StepSizes,
        iterate: Iterate,
        progress: np.ndarray,
    ) -> None:
        """The one entry of `progress` is k, which so outlives an error."""
        size = code.write_frame(frame, np.empty(0, np.uint8))
        written = aligned_zeros(size, dtype=np.uint8)
        code.write_frame(frame, written)
        self._alive = code, frame, written
        addresses = code.address, written.ctypes.data
        self._arguments = *addresses, system, sampler, sizes, frame.buffers, iterate, progress
        records = Records.untested([0], system.n)
        self._kernel = _take_steps.compile_for(*self._arguments, records, version=type(system.A))

    def __call__(self, records: Records) -> None:
        self._kernel(*self._arguments, records)


@compiled
def _take_steps(
    step_address: int,
    frame_address: int,
    system: System,
    sampler: Sampler,
    sizes: StepSizes,
    buffers: Buffers,
    iterate: Iterate,
    progress: np.ndarray,
    records: Records,
) -> None:
    """Take steps from `progress[0]` on, and a record at each stop."""
    slot = len(buffers.A) - 1  # the only one; a literal 0 would compile `draw_step` once more
    for record, stop in enumerate(records.stops):
        k = progress[0]
        started = start_kernel_timer()
        while k < stop and not has_arrived(iterate, k, records):
            row, rows, left, right, alpha = draw_step(system, sampler, sizes, buffers, slot, k)
            call_at(step_address, (frame_address, k, row, rows, left, right, alpha))
            k += 1
            add_to_tail(iterate, k)
            progress[0] = k
        records.seconds[record] = kernel_seconds_since(started)
        take_record(iterate, k, records, record)
        if has_arrived(iterate, k, records):
            return


def write_frame(frame: Frame, room: np.ndarray) -> int:
    """Write the frame as machine code holds it, if there is room, and return its size in bytes."""
    size = size_of(frame)
    if size <= len(room):
        write_at(room.ctypes.data, frame)
    return size


# `step_around` gives each `_step` its own values of these, which numba takes for constants. They
# are globals because numba cannot find a closure on disk again.
RULE: Callable[..., Any]
STATE: Callable[..., Any]
FRAME: types.Type
SHAPE: BlockShape


def step_around(
    rule: Callable[..., Any], state: Callable[..., Any], shape: BlockShape, frame: types.Type
) -> FunctionType:
    """A copy of `_step` that calls rule(x, step, leaves), with the result of state(leaves)."""
    functions = {"RULE": rule, "STATE": state}
    constants = {"FRAME": frame, "SHAPE": shape}
    return FunctionType(_step.__code__, globals() | functions | constants)


def _step(address: int, k: int, row: int, rows: int, left: int, right: int, alpha: float) -> None:
    """Call the rule on the step that has just been drawn into the frame at this address.

    The bounds on n, left and right tell the compiler which indices cannot be out of range. They
    do without `min` and `max`, which numba would compile anew with each rule.
    """
    frame = read_at(address, FRAME)  # noqa: F821
    buffers = frame.buffers
    constants = frame.constants
    height, least_width, has_whole_rows = SHAPE  # noqa: F821
    n = len(frame.x) if len(frame.x) > least_width else least_width
    rows = height or rows
    left = 0 if has_whole_rows or left < 0 else left
    right = n if has_whole_rows or right > n else right
    step = Step(
        A=view(buffers.A, (rows, n)),
        b=view(buffers.b, (rows,)),
        A_seen=view(buffers.A_seen, (rows, n)),
        b_seen=view(buffers.b_seen, (rows,)),
        left=left,
        right=right,
        k=k,
        alpha=alpha,
        p=constants.p,
        q=constants.q,
        memory=view(constants.memory, (MEMORY_ROWS, n)),
        row=row,
        rng=constants.rng,
        state=STATE(frame.leaves),  # noqa: F821
        rows=view(buffers.rows, (rows,)),
        weights=view(buffers.weights, (rows,)),
    )
    x = view(frame.x, (n,))
    if not _is_nothing_or(x, RULE(x, step, frame.leaves)):  # noqa: F821
        raise ValueError("the rule returns a value")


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
