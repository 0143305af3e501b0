"""Algorithm 2 on a table, in memory that does not depend on the number of rows.

Column j is divided by its own p_j, which leaves the kernel the weights 1 and the correction
1 − p_j. Rows are shuffled and swept instead of drawn, so that each counts equally. Rounds of
doubling length run until two in a row agree.

`alpha: auto` needs the whole matrix in memory, and a budget. A table has neither, so each round
follows one plan: a burn-in at the largest step, and then a smaller step to average over.
Polyak and Juditsky, "Acceleration of stochastic approximation by averaging", 1992,
https://doi.org/10.1137/0330046
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from pols.arithmetic import ceil_div, round_up
from pols.choices.methods import Weights
from pols.choices.samplings import Order
from pols.choices.schedule import Stage
from pols.compilation.layout import padded
from pols.fit.methods.debiased import INDEFINITE
from pols.fit.methods.estimate import Estimate
from pols.fit.solution import UNSOLVED, Status
from pols.fit.table import Table
from pols.problem.chunks import row_blocks
from pols.readers.rows import zero_filled
from pols.solver.dense import DenseDescent
from pols.solver.group import CurveParameters, Group
from pols.solver.history import History
from pols.solver.sampling import make_sampler
from pols.solver.schedule import StepPlan
from pols.solver.state import Sampler, SharedSystem

_ELL = 2  # for which the kernel is fastest

_BURN_IN = 12.0  # time constants at the largest step, which shrink a typical direction by e⁻¹²
_BURN_IN_SHARES = (0.05, 0.5)  # of a round: some for slow directions, and half for the rest
_MOST_TIME_CONSTANTS = 24.0  # a round of more time constants than this averages over a smaller step
_GROWTH = 2.0  # the holes may grow a direction that A does not damp by exp(_GROWTH)

# Two rounds must agree to this, or to this share of the error that the holes cause anyway.
TOLERANCE = 1e-3
SHARE_OF_NOISE = 0.05
_SUSPICIOUS = 0.1  # two rounds that differ by this much may be running away, which is checked
_DIVERGED = 1e100  # the largest weight

# The last round is the first to read this many entries, about a second's work, and to make so
# many passes.
MAX_ENTRIES = 2**31
_MIN_PASSES = 32
_ROW_OVERHEAD = 64  # in entries

_UNIT_WEIGHTS = Weights(A=1.0, b=1.0, correction=1.0)
_BUFFER_ENTRIES = 2**21  # entries shuffled together
_SHORTEST_BUFFER = 2**15  # rows, to spread Python's time; a smaller table is repeated
_TINY = 2.0**-200  # a power of two, so that it cancels exactly


class TableSteps(NamedTuple):
    """Column j takes the step α·`column_scale`[j], as if every column had unit mean square.

    In those units the mean eigenvalue of a step is ℓ, so k steps last αkℓ time constants.
    """

    column_scale: np.ndarray
    largest_step: float  # half the limit of mean-square stability
    undamped_noise: float  # growth of a direction in A's null space in one step, over α²

    @classmethod
    def of(cls, table: Table) -> Self:
        p = table.p
        squares = sum(np.square(A).sum(axis=0) for A in _chunks(table))
        mean_squares = p * squares / table.m
        # A column that was never seen moves as cautiously as the largest one.
        scale = 1 / np.where(mean_squares > 0, mean_squares, mean_squares.max() or 1.0)

        variance = (1 - p) / p  # of a mask's entry over p
        block_peak = 0.0  # the largest ‖A_I‖₂²
        noise_peak = 0.0  # the largest v‖a_i‖²
        noise_sum = 0.0
        for chunk in _chunks(table):
            A = chunk * np.sqrt(scale)
            entry_squares = A * A
            block_peak = max(block_peak, _largest_pair_square(A))
            noise_peak = max(noise_peak, (entry_squares @ variance).max())
            noise_sum += np.square(entry_squares @ (1 - p)).sum()
        return cls(
            column_scale=scale,
            largest_step=1 / max(block_peak + noise_peak, 1.0),
            undamped_noise=noise_sum / (table.n * ceil_div(table.m, _ELL)),
        )

    def round_of(self, length: int) -> StepPlan:
        first_step = self.largest_step
        time_constants = first_step * _ELL * length
        last_step = first_step * min(1, math.sqrt(_MOST_TIME_CONSTANTS / time_constants))
        burn_in = int(length * np.clip(_BURN_IN / time_constants, *_BURN_IN_SHARES))
        stages = [
            Stage(first_step, burn_in // 2),
            # This sheds the large step's noise, which would linger in the average.
            Stage(math.sqrt(first_step * last_step), burn_in - burn_in // 2),
            Stage(last_step, length - burn_in),
        ]
        growth = self.undamped_noise * sum(alpha**2 * steps for alpha, steps in stages)
        safety = math.sqrt(_GROWTH / max(growth, _GROWTH))
        return StepPlan(
            stages=tuple(Stage(safety * alpha, steps) for alpha, steps in stages),
            column_scale=self.column_scale,
            tail_start=burn_in,
        )


def reweighted(table: Table, chunk: np.ndarray) -> np.ndarray:
    """Â/p, from rows that end with their target."""
    return zero_filled(chunk[:, :-1]) / table.p


def _chunks(table: Table) -> Iterator[np.ndarray]:
    return (reweighted(table, chunk) for chunk in table.target_chunks())


def _largest_pair_square(A: np.ndarray) -> float:
    """The largest ‖A_I‖₂² among blocks of two rows, from their 2 × 2 Gram matrices."""
    first, second = row_blocks(A, _ELL).transpose(1, 0, 2)
    first_squares = np.vecdot(first, first)
    second_squares = np.vecdot(second, second)
    spread = np.hypot(first_squares - second_squares, 2 * np.vecdot(first, second))
    return float((first_squares + second_squares + spread).max() / 2)


class _Outcome(NamedTuple):
    x: np.ndarray
    steps: int
    status: Status

    @property
    def has_solution(self) -> bool:
        return self.status not in UNSOLVED


def fit_sgd(table: Table, through_origin: bool, seed: int) -> Estimate:
    sizes = TableSteps.of(table)
    outcome = _solve(table, sizes, None, seed)
    response = None
    if through_origin and outcome.has_solution:
        size = np.linalg.norm(table.origin) or 1.0
        second = _solve(table, sizes, table.origin / size, seed)
        response = size * second.x
        status = outcome.status if second.status == "converged" else second.status
        outcome = _Outcome(outcome.x, outcome.steps + second.steps, status)

    slopes = outcome.x
    if not outcome.has_solution:
        slopes = np.full(table.n, np.nan)
        response = None
    warnings = {
        "not converged": f"sgd did not converge in {outcome.steps:,} steps; columns may be nearly "
        "collinear, the weights are rough, and the method auto may do better",
        "indefinite": INDEFINITE,
        "diverged": "sgd diverged; use the method auto",
    }
    return Estimate(
        slopes=slopes,
        mean=np.zeros(table.n + 1),
        rows=table.m,
        origin_response=response,
        steps=outcome.steps,
        status=outcome.status,
        warning=warnings.get(outcome.status),
    )


def _solve(table: Table, sizes: TableSteps, rhs: np.ndarray | None, seed: int) -> _Outcome:
    """Solve the debiased normal equations, or the same matrix with another right-hand side."""
    sampler = make_sampler(np.random.SeedSequence(seed), table.n, order=Order.CYCLIC)
    systems = _systems(table, rhs, np.random.default_rng(seed))
    steps_per_pass = ceil_div(table.m, _ELL)
    if rhs is not None:
        steps_per_pass *= 2  # each row comes with a made-up one
    noise = np.sqrt((1 / table.p - 1).sum() / table.m)
    tolerance = max(TOLERANCE, SHARE_OF_NOISE * noise)

    x = np.zeros(table.n)
    steps = 0
    for doubling in count():
        length = round_up(_SHORTEST_BUFFER, steps_per_pass) * 2**doubling
        curve = CurveParameters(sizes.round_of(length), start=x, weights=_UNIT_WEIGHTS)
        group = Group.of([curve], _ELL, column_correction=1 - table.p)
        x = _sweep(group, sampler, systems, length)
        change = x - curve.start
        steps += length
        if not abs(x).max() < _DIVERGED:  # or NaN
            return _Outcome(x, steps, "diverged")

        relative_change = np.linalg.norm(change) / np.maximum(np.linalg.norm(x), 1)
        if doubling and relative_change <= tolerance:
            return _Outcome(x, steps, "converged")
        entries = length * _ELL * (table.n + _ROW_OVERHEAD)
        is_last = entries >= MAX_ENTRIES and length >= _MIN_PASSES * steps_per_pass
        is_suspicious = doubling > 0 and relative_change > _SUSPICIOUS
        if (is_last or is_suspicious) and _curvature(table, change) < 0:
            return _Outcome(x, steps, "indefinite")
        if is_last:
            break
    return _Outcome(x, steps, "not converged")


def _sweep(
    group: Group, sampler: Sampler, systems: Iterator[SharedSystem], length: int
) -> np.ndarray:
    """Take `length` steps through one buffer of rows after another, and return the estimate."""
    k = 0
    while k < length:
        system = next(systems)
        stop = min(k + ceil_div(len(system.b), _ELL), length)
        history = History.without_records(stop, system.n)
        descent = DenseDescent(system, group, sampler, k)
        while descent.k < stop:
            descent.run_chunk(history, stop)
        k = stop
    return descent.estimate(0, length)


def _systems(
    table: Table, rhs: np.ndarray | None, rng: np.random.Generator
) -> Iterator[SharedSystem]:
    """Shuffled buffers of rows, pass after pass, without end."""

    def buffers() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for buffer in table.scattered(_BUFFER_ENTRIES):
            yield padded(reweighted(table, buffer)), buffer[:, -1].copy()

    is_one_buffer = table.rows.count * (table.n + 1) <= _BUFFER_ENTRIES
    kept = list(buffers()) if is_one_buffer else None
    while True:
        for A, b in kept or buffers():
            repeats = (
                max(1, min(_SHORTEST_BUFFER // len(b), _BUFFER_ENTRIES // A.size)) if kept else 1
            )
            order = np.concatenate([rng.permutation(len(b)) for _ in range(repeats)])
            if rhs is None:
                A = A.take(order, axis=0)
                b = b[order]
            else:
                # The kernel knows only rows. So each row, with b = 0, is paired with the made-up
                # row ε·rhs with b = 1/ε, whose gradient is −rhs to the last bit.
                A = A.take(order.repeat(2), axis=0)
                A[1::2, : table.n] = _TINY * rhs
                b = np.tile([0, 1 / _TINY], len(order))
            yield SharedSystem(A, b[:, None], n=table.n, ell=_ELL, tau=table.n)


def _curvature(table: Table, direction: np.ndarray) -> float:
    """dᵀHd for the debiased matrix H. A negative value proves that H is indefinite."""
    corrected = (1 - table.p) * direction**2
    total = 0.0
    for chunk in table.target_chunks():
        A = reweighted(table, chunk)
        total += np.square(A @ direction).sum() - (np.square(A) @ corrected).sum()
    return total
