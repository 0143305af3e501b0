"""Step sizes without tuning, from the sizes of A's columns and rows. docs/theory.md explains.

Column j takes the step α / mean(a_ij²), as if every column had unit mean square. In those units
the mean eigenvalue of the expected step matrix is ℓ/t, so k steps last α k ℓ/t time constants.
`forecast.py` improves on this plan where the spectrum of A can be afforded.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pols.solver.masks import Pieces, places_of, scaled
from pols.solver.recipe import Decay, Stage

_BURN_IN = 12.0  # time constants at the largest step
_COOL = 24.0  # a budget of more time constants than this averages over a smaller step
_SLOW_MODE = 0.25  # the eigenvalue, as a share of the mean, that a decaying step is tuned to
GROWTH = 2.0  # mask noise may grow a direction that A does not damp by exp(GROWTH)
_DECAY_STAGES = 24
_POWER_STEPS = 8


class StepPlan(NamedTuple):
    stages: tuple[Stage, ...]
    column_scale: np.ndarray  # multiplies α, column by column
    tail_start: int
    decay: Decay | None = None


class MaskedMatrix(NamedTuple):
    """A matrix as a method meets it."""

    pieces: Callable[[], Pieces]  # of Â/p or, if `fresh`, of A itself
    m: int
    ell: int
    t: int
    p: float | np.ndarray
    fresh: bool = False
    row_share: float = 1.0  # as in `Recipe`
    gains: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # 1/(stπ) of entries

    def column_squares(self) -> np.ndarray:
        """The mean of a_ij² in each column."""
        squares: Any = sum((A * A).sum(axis=0) for _, A in self.pieces())
        return squares * (1.0 if self.fresh else self.p) / self.m

    def as_stepped(self, rows: slice, A: Any, column_scale: np.ndarray) -> Any:
        """A piece with the factors that a step's second moment puts on its entries."""
        i, j = places_of(A)
        gains = self.gains(rows.start + i, j) if self.gains else 1.0
        return scaled(A, np.sqrt(column_scale[j] * gains / self.row_share))


class StepBounds(NamedTuple):
    """What limits the step size, in the units of `column_scale`."""

    column_scale: np.ndarray
    largest_step: float  # half the limit of mean-square stability
    rate: float  # ℓ/t
    undamped_noise: float  # growth of a direction in A's null space in one step, over α²


def step_bounds(matrix: MaskedMatrix, by_column: bool = True) -> StepBounds:
    """With `by_column` each column gets its own scale, and otherwise all get the same."""
    squares, (_, m, ell, t, p, fresh, *_) = matrix.column_squares(), matrix
    squares = squares if by_column else np.full(len(squares), squares.mean())
    # A column that was never seen moves as cautiously as the largest one.
    scale = 1 / np.where(squares > 0, squares, squares.max() or 1.0)

    variance = (1 - p) / p * np.ones_like(scale)  # of a mask entry over p
    block_peak = noise_peak = noise_sum = open_block = 0.0
    for rows, piece in matrix.pieces():
        A = matrix.as_stepped(rows, piece, scale)
        # The top eigenvalue of a sum is at most the sum of the pieces' top eigenvalues.
        open_block = _top_eigenvalue(A, ell) + (open_block if rows.start % ell else 0.0)
        block_peak = max(block_peak, open_block)
        noise_peak = max(noise_peak, ((A * A) @ variance).max())
        weights = variance * (1.0 if fresh else p)
        noise_sum += ((A * A) @ weights) @ ((piece * piece) @ (weights * scale))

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
    damping = math.sqrt(GROWTH / max(growth, GROWTH))
    return StepPlan(
        tuple(Stage(damping * alpha, length) for alpha, length in stages if length > 0),
        bounds.column_scale,
        burn_in if average else iterations,
    )


def _top_eigenvalue(A: Any, ell: int) -> float:
    """The largest ‖block‖₂² among the blocks of ℓ rows, by power steps from the longest rows."""
    m = A.shape[0]
    ell, row_squares = min(ell, m), (A * A).sum(axis=1)
    top, block_of = row_squares.max(), np.arange(m) // ell
    if ell == 1:
        return float(top)
    gram_times = _gram_products(A, ell)
    longest = np.pad(row_squares, (0, -m % ell)).reshape(-1, ell).argmax(axis=1)
    u = gram_times((np.arange(m) % ell == longest[block_of]).astype(float))
    for _ in range(_POWER_STEPS):
        u /= np.sqrt(np.maximum(np.bincount(block_of, u * u), np.finfo(float).tiny))[block_of]
        u = gram_times(u)
        top = max(top, np.sqrt(np.bincount(block_of, u * u).max()))
    return float(top)


def _gram_products(A: Any, ell: int) -> Callable[[np.ndarray], np.ndarray]:
    """The function that multiplies each block's part of a vector by A_I A_Iᵀ."""
    (m, n), short = A.shape, -A.shape[0] % ell
    if not isinstance(A, np.ndarray):  # give each block columns of its own
        i, j = places_of(A)
        distinct, columns = np.unique(i // ell * n + j, return_inverse=True)
        apart = type(A)((A.data, columns, A.indptr), shape=(m, max(len(distinct), 1)))
        return lambda u: apart @ (apart.T @ u)
    blocks = np.pad(A, ((0, short), (0, 0))).reshape(-1, ell, n)

    def product(u: np.ndarray) -> np.ndarray:
        image = np.einsum("bij,bi->bj", blocks, np.pad(u, (0, short)).reshape(-1, ell))
        return np.einsum("bij,bj->bi", blocks, image).reshape(-1)[:m]

    return product
