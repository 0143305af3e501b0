"""Algorithm 2 on a table, in memory that does not depend on the number of rows.

Column j is divided by its own p_j, which leaves the kernel the weights 1 and the correction
1 − p_j. Rows are shuffled and swept instead of drawn, so that each counts equally. Rounds of
doubling length run until two in a row agree.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pols.arithmetic import ceil_div, round_up
from pols.choices.methods import Weights
from pols.choices.samplings import Order
from pols.compilation.layout import padded
from pols.fit.methods.debiased import INDEFINITE
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.sgd_steps import ELL, TableSteps, reweighted
from pols.fit.solution import Status
from pols.fit.standardise import Table
from pols.solver.dense import DenseDescent
from pols.solver.group import CurveParameters, Group
from pols.solver.history import History
from pols.solver.sampling import make_sampler
from pols.solver.state import Sampler, SharedSystem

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
_LOT = 2**21  # entries shuffled together
_SHORTEST_LOT = 2**15  # rows, to spread Python's time; a smaller table is repeated
_TINY = 2.0**-200  # a power of two, so that it cancels exactly


class _Reached(NamedTuple):
    x: np.ndarray
    steps: int
    status: Status

    @property
    def has_solution(self) -> bool:
        return self.status in ("converged", "not converged")


def fit_sgd(table: Table, through_origin: bool, seed: int) -> Estimate:
    sizes = TableSteps.of(table)
    reached = _solve(table, sizes, None, seed)
    response = None
    if through_origin and reached.has_solution:
        size = np.linalg.norm(table.origin) or 1.0
        second = _solve(table, sizes, table.origin / size, seed)
        response = size * second.x
        status = reached.status if second.status == "converged" else second.status
        reached = _Reached(reached.x, reached.steps + second.steps, status)

    slopes = reached.x
    if not reached.has_solution:
        slopes = np.full(table.n, np.nan)
        response = None
    warnings = {
        "not converged": f"sgd did not converge in {reached.steps:,} steps; columns may be nearly "
        "collinear, the weights are rough, and the method auto may do better",
        "indefinite": INDEFINITE,
        "diverged": "sgd diverged; use the method auto",
    }
    return Estimate(
        slopes=slopes,
        mean=np.zeros(table.n + 1),
        rows=table.m,
        origin_response=response,
        steps=reached.steps,
        status=reached.status,
        warning=warnings.get(reached.status),
    )


def _solve(table: Table, sizes: TableSteps, rhs: np.ndarray | None, seed: int) -> _Reached:
    """Solve the debiased normal equations, or the same matrix with another right-hand side."""
    sampler = make_sampler(np.random.SeedSequence(seed), table.n, order=Order.CYCLIC)
    systems = _systems(table, rhs, np.random.default_rng(seed))
    steps_per_pass = ceil_div(table.m, ELL)
    if rhs is not None:
        steps_per_pass *= 2  # each row comes with a made-up one
    noise = np.sqrt((1 / table.p - 1).sum() / table.m)
    tolerance = max(TOLERANCE, SHARE_OF_NOISE * noise)

    x = np.zeros(table.n)
    steps = 0
    for doubling in count():
        length = round_up(_SHORTEST_LOT, steps_per_pass) * 2**doubling
        curve = CurveParameters(sizes.round_of(length), start=x, weights=_UNIT_WEIGHTS)
        group = Group.of([curve], ELL, column_correction=1 - table.p)
        x = _sweep(group, sampler, systems, length)
        change = x - curve.start
        steps += length
        if not abs(x).max() < _DIVERGED:  # or NaN
            return _Reached(x, steps, "diverged")

        relative_change = np.linalg.norm(change) / np.maximum(np.linalg.norm(x), 1)
        if doubling and relative_change <= tolerance:
            return _Reached(x, steps, "converged")
        entries = length * ELL * (table.n + _ROW_OVERHEAD)
        is_last = entries >= MAX_ENTRIES and length >= _MIN_PASSES * steps_per_pass
        is_suspicious = doubling > 0 and relative_change > _SUSPICIOUS
        if (is_last or is_suspicious) and _curvature(table, change) < 0:
            return _Reached(x, steps, "indefinite")
        if is_last:
            break
    return _Reached(x, steps, "not converged")


def _sweep(
    group: Group, sampler: Sampler, systems: Iterator[SharedSystem], length: int
) -> np.ndarray:
    """The estimate after `length` steps, through one lot after another."""
    k = 0
    while k < length:
        system = next(systems)
        stop = min(k + ceil_div(len(system.b), ELL), length)
        history = History.without_records(stop, system.n)
        descent = DenseDescent(system, group, sampler, k)
        while descent.k < stop:
            descent.run_chunk(history, stop)
        k = stop
    return descent.estimate(0, length)


def _systems(
    table: Table, rhs: np.ndarray | None, rng: np.random.Generator
) -> Iterator[SharedSystem]:
    """Shuffled lots of rows, pass after pass, without end."""

    def lots() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for lot in table.scattered(_LOT):
            yield padded(reweighted(table, lot)), lot[:, -1].copy()

    is_one_lot = table.rows.count * (table.n + 1) <= _LOT
    kept = list(lots()) if is_one_lot else None
    while True:
        for A, b in kept or lots():
            repeats = max(1, min(_SHORTEST_LOT // len(b), _LOT // A.size)) if kept else 1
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
            yield SharedSystem(A, b[:, None], n=table.n, ell=ELL, tau=table.n)


def _curvature(table: Table, direction: np.ndarray) -> float:
    """dᵀHd for the debiased matrix H. A negative value proves that H is indefinite."""
    corrected = (1 - table.p) * direction**2
    total = 0.0
    for piece in table.target_pieces():
        A = reweighted(table, piece)
        total += np.square(A @ direction).sum() - (np.square(A) @ corrected).sum()
    return total
