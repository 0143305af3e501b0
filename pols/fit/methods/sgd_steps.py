"""The step sizes of the method sgd, from two passes over the table.

`alpha: auto` needs the whole matrix in memory, and a budget. A table has neither, so each round
follows one plan: a burn-in at the largest step, and then a smaller step to average over.
Polyak and Juditsky, "Acceleration of stochastic approximation by averaging", 1992,
https://doi.org/10.1137/0330046
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from pols.arithmetic import ceil_div
from pols.choices.schedule import Stage
from pols.fit.standardise import Table
from pols.problem.chunks import row_blocks
from pols.readers.rows import zero_filled
from pols.solver.schedule import StepPlan

ELL = 2  # for which the kernel is fastest

_BURN_IN = 12.0  # time constants at the largest step, which shrink a typical direction by e⁻¹²
_BURN_IN_SHARES = (0.05, 0.5)  # of a round: some for slow directions, and half for the rest
_COOL = 24.0  # a round of more time constants than this averages over a smaller step
_GROWTH = 2.0  # the holes may grow a direction that A does not damp by exp(_GROWTH)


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
        squares = sum(np.square(A).sum(axis=0) for A in _pieces(table))
        mean_squares = p * squares / table.m
        # A column that was never seen moves as cautiously as the largest one.
        scale = 1 / np.where(mean_squares > 0, mean_squares, mean_squares.max() or 1.0)

        variance = (1 - p) / p  # of a mask's entry over p
        block_peak = 0.0  # the largest ‖A_I‖₂²
        noise_peak = 0.0  # the largest v‖a_i‖²
        noise_sum = 0.0
        for piece in _pieces(table):
            A = piece * np.sqrt(scale)
            entry_squares = A * A
            block_peak = max(block_peak, _largest_pair_square(A))
            noise_peak = max(noise_peak, (entry_squares @ variance).max())
            noise_sum += np.square(entry_squares @ (1 - p)).sum()
        return cls(
            column_scale=scale,
            largest_step=1 / max(block_peak + noise_peak, 1.0),
            undamped_noise=noise_sum / (table.n * ceil_div(table.m, ELL)),
        )

    def round_of(self, length: int) -> StepPlan:
        hot = self.largest_step
        time_constants = hot * ELL * length
        cool = hot * min(1, math.sqrt(_COOL / time_constants))
        burn_in = int(length * np.clip(_BURN_IN / time_constants, *_BURN_IN_SHARES))
        stages = [
            Stage(hot, burn_in // 2),
            # This sheds the large step's noise, which would linger in the average.
            Stage(math.sqrt(hot * cool), burn_in - burn_in // 2),
            Stage(cool, length - burn_in),
        ]
        growth = self.undamped_noise * sum(alpha**2 * steps for alpha, steps in stages)
        safety = math.sqrt(_GROWTH / max(growth, _GROWTH))
        return StepPlan(
            stages=tuple(Stage(safety * alpha, steps) for alpha, steps in stages),
            column_scale=self.column_scale,
            tail_start=burn_in,
        )


def reweighted(table: Table, piece: np.ndarray) -> np.ndarray:
    """Â/p, from rows that end with their target."""
    return zero_filled(piece[:, :-1]) / table.p


def _pieces(table: Table) -> Iterator[np.ndarray]:
    return (reweighted(table, piece) for piece in table.target_pieces())


def _largest_pair_square(A: np.ndarray) -> float:
    """The largest ‖A_I‖₂² among blocks of two rows, from their 2 × 2 Gram matrices."""
    first, second = row_blocks(A, ELL).transpose(1, 0, 2)
    first_squares = np.vecdot(first, first)
    second_squares = np.vecdot(second, second)
    spread = np.hypot(first_squares - second_squares, 2 * np.vecdot(first, second))
    return float((first_squares + second_squares + spread).max() / 2)
