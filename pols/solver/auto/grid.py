"""The step sizes that a plan may use, and how much each lets the error grow.

The model averages over a bin, and so overlooks a few columns that feed each other's noise. This
bound looks at each column. Mask noise is outweighed by the damping H + shift·I as long as

    α (R² + Φ(shift)) < 2,

where Φ is the Perron root of the noise that the columns pass each other, over their damping. A
run has only the damping H, so its squared error may then grow by exp(2α·shift/st) in each step.
"""

from typing import NamedTuple

import numpy as np

from pols.problem.chunks import chunks_of, squared
from pols.solver.auto.observed import Observed
from pols.solver.auto.spectrum import Bins

_GRID_SIZE = 64
_CROWDING = 1.5  # a power that puts the step sizes closer together near the top
_MARGIN = 0.95  # of the limit of stability
_LEAST_RANGE = 100  # from the largest step to the smallest
_STANDSTILL = 0.01  # time constants of the fastest bin, in a whole run at the smallest step
_SHIFTS = 16
_SHIFT_RANGE = (0.1, 100)  # times the cutoff, and times the largest eigenvalue
_POWER_STEPS = 2


class StepGrid(NamedTuple):
    """The step sizes that a plan may use."""

    alphas: np.ndarray  # from the largest down
    growth: np.ndarray  # bounds the logarithm of what one step does to the squared error

    def nearest(self, alphas: np.ndarray) -> np.ndarray:
        """The indices of the grid's step sizes that are nearest to these."""
        places = np.interp(-np.log(alphas), -np.log(self.alphas), np.arange(len(self.alphas)))
        return np.rint(places).astype(int)


def step_grid(
    observed: Observed, bins: Bins, step_norm: float, cutoff: float, iterations: int
) -> StepGrid:
    st = observed.blocks.st
    fastest = max(bins.values.max(), cutoff)
    lowest, highest = _SHIFT_RANGE
    shifts = np.geomspace(lowest * cutoff, highest * fastest, _SHIFTS)
    limits = 2 / (step_norm + _mask_feedback(observed, bins, shifts))

    top = _MARGIN * limits[-1]
    standstill = _STANDSTILL * st / (fastest * iterations)
    bottom = min(standstill, top / _LEAST_RANGE, limits[0])
    alphas = top * (bottom / top) ** (np.linspace(0, 1, _GRID_SIZE) ** _CROWDING)

    needed_shifts = np.interp(alphas, limits, shifts, left=0)
    indefiniteness = max(-bins.values.min(), 0)  # a fixed mask can give H negative eigenvalues
    return StepGrid(alphas, growth=2 * alphas * (needed_shifts + indefiniteness) / st)


def _mask_feedback(observed: Observed, bins: Bins, shifts: np.ndarray) -> np.ndarray:
    """Bound Φ for each shift, by a root of the largest row sum of a power of its matrix."""
    v = observed.fresh_v
    if v == 0:
        return np.zeros(len(shifts))
    columns = observed.columns
    diagonal_factor = 1 + max(observed.delta, 0)
    # How long noise lasts: the diagonal of (H + shift·I)⁻¹, and that of H inverted.
    in_column = bins.column_shares @ (1 / (np.maximum(bins.values, 0)[:, None] + shifts))
    along_rows = (
        1 / (diagonal_factor * np.where(columns.squares > 0, columns.squares, np.inf))[:, None]
    )
    fourths = columns.gained_fourths[:, None]
    from_others = 2 * v * along_rows + v**2 * in_column
    from_itself = v * diagonal_factor**2 * fourths * np.maximum(in_column, along_rows)

    errors = np.ones((observed.blocks.n, 1))
    for _ in range(_POWER_STEPS):
        of_others = np.maximum(_passed_on(observed, errors) - fourths * errors, 0)
        errors = from_others * of_others + from_itself * errors
    return errors.max(axis=0) ** (1 / _POWER_STEPS) / observed.row_share


def _passed_on(observed: Observed, errors: np.ndarray) -> np.ndarray:
    """Σ_i a_ij² Σ_k a_ik² errors_k for each column j, with the gains."""
    total = np.zeros_like(errors)
    for rows, chunk in chunks_of(observed.A):
        squares = squared(chunk)
        total += observed.with_gains(rows, squares).T @ (squares @ errors)
    return total
