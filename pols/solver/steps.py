"""Step sizes without tuning, from observed entries alone. docs/theory.md gives the reasoning.

Column j takes the step α / mean(a_ij²), as if every column had unit mean square. In those units
the mean eigenvalue of the expected step matrix is ℓ/t, so k steps last α k ℓ/t time constants.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from pols.solver.recipe import Stage

# Each call observes the matrix once more: pieces (rows, Â[rows] / p), as in `Mask.observe`.
Observation = Callable[[], Iterable[tuple[slice, np.ndarray]]]

_BURN_IN = 12.0  # time constants at the largest step
_COOL = 24.0  # a budget of more time constants than this averages over a smaller step
_SLOW_MODE = 0.25  # the eigenvalue, as a share of the mean, that a decaying step is tuned to
_GROWTH = 2.0  # mask noise may grow a direction that A does not damp by exp(_GROWTH)
_DECAY_STAGES = 24
_POWER_STEPS = 8


class StepPlan(NamedTuple):
    stages: tuple[Stage, ...]
    column_scale: np.ndarray  # multiplies α, column by column
    tail_start: int


class StepBounds(NamedTuple):
    """What the rule needs to know of the data, in scaled units."""

    column_scale: np.ndarray
    largest_step: float  # half the limit of mean-square stability
    rate: float  # ℓ/t
    undamped_noise: float  # growth of a direction in A's null space in one step, over α²


def step_bounds(
    observe: Observation, m: int, ell: int, t: int, p: float | np.ndarray, repeats: int = 1
) -> StepBounds:
    """Observe A `repeats` times for the columns' scales, and again for the strongest block."""
    squares: Any = sum(np.einsum("ij,ij->j", A, A) for _ in range(repeats) for _, A in observe())
    mean_square = squares * p / (m * repeats)
    # A column that was never seen moves as cautiously as the largest one.
    scale = 1 / np.where(mean_square > 0, mean_square, mean_square.max() or 1.0)

    variance = (1 - p) / p * np.ones_like(scale)  # of a mask entry over p
    block_peak = noise_peak = noise_sum = open_block = 0.0
    for rows, A in observe():
        A = A * np.sqrt(scale)
        # The top eigenvalue of a sum is at most the sum of the pieces' top eigenvalues.
        open_block = _top_eigenvalue(A, ell) + (open_block if rows.start % ell else 0.0)
        block_peak = max(block_peak, open_block)
        row_noise = np.einsum("ij,ij,j->i", A, A, variance)
        noise_peak = max(noise_peak, row_noise.max())
        noise_sum += np.square(np.einsum("ij,ij,j->i", A, A, variance * p)).sum()

    n, s = len(scale), -(-m // ell)
    strongest = max(block_peak + noise_peak, 1.0)
    return StepBounds(scale, 1 / strongest, m / (s * t), noise_sum / (n * s * t))


def automatic_plan(bounds: StepBounds, iterations: int, average: bool) -> StepPlan:
    """A burn-in at the largest step; then a smaller step to average over, or a 1/k decay."""
    hot = bounds.largest_step
    time_constants = hot * bounds.rate * iterations
    burn_in = int(iterations * np.clip(_BURN_IN / time_constants, 0.05, 0.5))
    if average:
        cool = hot * min(1, math.sqrt(_COOL / time_constants))
        # The middle stage sheds the large step's noise, which would linger in the average.
        stages = [
            Stage(hot, burn_in // 2),
            Stage(math.sqrt(hot * cool), burn_in - burn_in // 2),
            Stage(cool, iterations - burn_in),
        ]
    else:
        stages = [Stage(hot, burn_in)]
        ends = np.geomspace(max(burn_in, 1), iterations, _DECAY_STAGES).round().astype(int).tolist()
        for start, end in zip([burn_in, *ends], ends, strict=False):
            elapsed = (start + end) / 2 - burn_in
            stages.append(Stage(1 / (1 / hot + _SLOW_MODE * bounds.rate * elapsed), end - start))

    growth = bounds.undamped_noise * sum(alpha**2 * length for alpha, length in stages)
    damping = math.sqrt(_GROWTH / max(growth, _GROWTH))
    return StepPlan(
        tuple(Stage(damping * alpha, length) for alpha, length in stages if length > 0),
        bounds.column_scale,
        burn_in if average else iterations,
    )


def _top_eigenvalue(A: np.ndarray, ell: int) -> float:
    """The largest ‖block‖₂² among the blocks of ℓ rows, by power steps from the longest rows."""
    ell = min(ell, len(A))
    blocks = np.pad(A, ((0, -len(A) % ell), (0, 0))).reshape(-1, ell, A.shape[1])
    row_squares = np.einsum("bij,bij->bi", blocks, blocks)
    v = blocks[np.arange(len(blocks)), row_squares.argmax(axis=1)]
    top = row_squares.max()
    for _ in range(_POWER_STEPS if ell > 1 else 0):
        v = v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), np.finfo(float).tiny)
        image = np.einsum("bij,bj->bi", blocks, v)
        top = max(top, np.square(image).sum(axis=1).max())
        v = np.einsum("bij,bi->bj", blocks, image)
    return float(top)
