"""Curves that advance together, and the arrays in which the dense kernel finds them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from pols.choices.methods import Weights
from pols.compilation.jit import inlined
from pols.compilation.layout import aligned_zeros, padded, padded_length
from pols.solver.state import Iterate, StepSizes
from pols.solver.steps import StepPlan

_ANY_TICKET = np.inf
MASKED_VECTORS = 3  # for eight columns: those of the two rows, and their summed squares


class Member(NamedTuple):
    """All in which one curve of a group may differ from the others."""

    plan: StepPlan
    start: np.ndarray
    weights: Weights
    side: int = 0  # its column of b
    q: float = 1.0
    skips_rows: bool = False


Numbers: TypeAlias = Any  # an item of this type, whose fields compiled code reads as attributes
_NUMBERS = np.dtype(
    [
        ("alpha", float),  # of the present step
        ("weight_A", float),
        ("weight_b", float),
        ("correction", float),
        ("side", int),
        ("q", float),
        ("uses_rows_below", float),  # it skips a row whose b has this ticket or more
        ("tail_start", int),
        ("stage_alpha", float),
        ("after", float),
        ("power", float),
    ]
)


class Group(NamedTuple):
    """Curve j has item j, or row j, of each array in the first part."""

    numbers: np.ndarray
    starts: np.ndarray
    x: np.ndarray
    x_next: np.ndarray  # gathers a block's update; the same array as x when ℓ ≤ 2
    tail_sum: np.ndarray
    column_scale: np.ndarray
    stage_ends: np.ndarray
    stage_alphas: np.ndarray

    order: np.ndarray  # of the curves; those that skip most rows come last
    running: np.ndarray  # at its front are those that still take steps, in that order
    masked: np.ndarray  # the buffer of `masked.py`
    column_correction: np.ndarray  # multiplies every curve's c

    # These let the kernel leave out what would change nothing.
    by_column: bool  # some column's scale or correction is not 1
    some_skip: bool
    some_decay: bool
    first_tail_start: int

    @classmethod
    def of(
        cls, members: Sequence[Member], ell: int, column_correction: np.ndarray | None = None
    ) -> Self:
        n = len(members[0].start)
        starts = padded(np.array([member.start for member in members]))
        x = padded(starts)
        x_next = x if ell <= 2 else padded(starts)
        column_scale = np.array([member.plan.column_scale for member in members])
        numbers = aligned_zeros(len(members), dtype=_NUMBERS)
        numbers[:] = [_numbers_of(member) for member in members]
        stage_ends, stage_alphas = _stages_of(members)
        by_column = column_correction is not None or bool((column_scale != 1).any())
        if column_correction is None:
            column_correction = np.ones(n)
        return cls(
            numbers=numbers,
            starts=starts,
            x=x,
            x_next=x_next,
            tail_sum=aligned_zeros(*x.shape),
            column_scale=padded(column_scale),
            stage_ends=stage_ends,
            stage_alphas=stage_alphas,
            order=np.argsort(-numbers["uses_rows_below"], kind="stable"),
            running=aligned_zeros(len(members), dtype=np.int64),
            masked=aligned_zeros(MASKED_VECTORS * padded_length(n)),
            column_correction=padded(column_correction),
            by_column=by_column,
            some_skip=any(member.skips_rows for member in members),
            some_decay=any(member.plan.decay.power for member in members),
            first_tail_start=min(member.plan.tail_start for member in members),
        )

    def restart(self) -> None:
        self.x[:] = self.starts
        self.x_next[:] = self.starts
        self.tail_sum[:] = 0.0


def _numbers_of(member: Member) -> tuple[float, ...]:
    decay = member.plan.decay
    by_name = {
        "alpha": 0.0,
        "weight_A": member.weights.A,
        "weight_b": member.weights.b,
        "correction": member.weights.correction,
        "side": member.side,
        "q": member.q,
        "uses_rows_below": member.q if member.skips_rows else _ANY_TICKET,
        "tail_start": member.plan.tail_start,
        "stage_alpha": 0.0,
        "after": decay.after,
        "power": decay.power,
    }
    return tuple(by_name[name] for name in _NUMBERS.names or ())


def _stages_of(members: Sequence[Member]) -> tuple[np.ndarray, np.ndarray]:
    """Their ends and their step sizes. Short plans are filled up with stages of no length."""
    shape = len(members), max(len(member.plan.stages) for member in members)
    lengths = np.zeros(shape, np.int64)
    alphas = np.zeros(shape)
    for j, member in enumerate(members):
        stages = member.plan.stages
        alphas[j, : len(stages)], lengths[j, : len(stages)] = zip(*stages, strict=True)
    return lengths.cumsum(axis=1), alphas


@inlined
def iterate_of(group: Group, j: int) -> Iterate:
    return Iterate(group.x[j], group.tail_sum[j], group.numbers[j].tail_start)


@inlined
def sizes_of(group: Group, j: int) -> StepSizes:
    curve = group.numbers[j]
    ends = group.stage_ends[j]
    return StepSizes(ends, group.stage_alphas[j], group.column_scale[j], curve.after, curve.power)
