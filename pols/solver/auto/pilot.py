"""A rough solution, from a few iterations of LSMR on what a trial sees.

It tells how far away the run starts, and how much noise the masks will make. The run itself
never gets it: only the step sizes depend on it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pols.solver.auto.observed import Observed

_TOLERANCE = 1e-14  # of LSMR's stopping tests: just above rounding
_LEAST_NOISE = 1e-26  # as a share of b²: more than rounding, which must not sway a plan
_LARGEST_WEIGHT = 3.0  # standard deviations of the prior, where holes can make up a weight
_CHANCE = 3.0  # standard deviations by which noise may move a weight
_MADE_UP = 0.25  # the share of ‖x‖² that the pilot may owe to scaling its columns


class Pilot(NamedTuple):
    x: np.ndarray
    squared_residuals: np.ndarray
    prior_variances: np.ndarray  # of random weights that would give a b of this size

    def in_units(self, column_scale: np.ndarray) -> Self:
        return self._replace(
            x=self.x / np.sqrt(column_scale), prior_variances=self.prior_variances / column_scale
        )


def run_pilot(observed: Observed, column_scales: Sequence[np.ndarray], passes: int) -> Pilot:
    """Fit a rough solution. The first scale is common to all columns, and a second one is not.

    Only scaled columns find the large weight of a short column in time. They can also make one
    up, from noise or from stopping early, so they are tried on a known solution first.
    """
    common, *by_column = column_scales
    for scale in by_column:
        pilot = _fit(observed, observed.b, scale, passes)
        planted_x, planted_b = _planted(observed)
        miss = _fit(observed, planted_b, scale, passes).x - planted_x
        if _stands_out(pilot.x, miss, scale):
            return pilot
    return _fit(observed, observed.b, common, passes)


def _stands_out(x: np.ndarray, miss: np.ndarray, column_scale: np.ndarray) -> bool:
    """Whether x is large beside the pilot's error on a known solution, pooled over all columns."""
    variances = np.mean(miss**2 / column_scale) * column_scale
    beyond_chance = np.maximum(x**2 - _CHANCE**2 * variances, 0)
    return bool(miss @ miss < _MADE_UP * beyond_chance.sum())


def _planted(observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """A test problem: weights of one size, and a b with the size and noise of the real one."""
    rng = np.random.default_rng(0)
    signal = observed.signal_share
    squared_size = signal * (observed.b @ observed.b) / (observed.columns.squares.sum() or 1.0)
    weights = np.sqrt(squared_size) * rng.choice([-1.0, 1.0], observed.blocks.n)
    noise = np.sqrt(1 - signal) * observed.b * rng.choice([-1.0, 1.0], observed.blocks.m)
    return weights / observed.fixed_p, observed.A @ weights + noise


def _fit(observed: Observed, b: np.ndarray, column_scale: np.ndarray, passes: int) -> Pilot:
    """Ridge regression of b on Â. What a fixed mask hides counts as noise."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    unit = np.sqrt(column_scale)
    factors = observed.fixed_p * unit
    transposed = observed.A.T
    A_hat = LinearOperator(
        observed.A.shape,
        matvec=lambda y: observed.A @ (factors * y),
        rmatvec=lambda r: factors * (transposed @ r),
        dtype=float,
    )
    b_size = np.sqrt(np.mean(b**2)) or 1.0
    unit_b = b / b_size
    signal = observed.signal_share
    prior = signal * len(b) / (observed.columns.squares @ factors**2 or 1.0)
    damp = np.sqrt(max(1 - signal, _LEAST_NOISE) / prior)
    y, *_ = lsmr(A_hat, unit_b, damp, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, maxiter=passes)
    if signal < 1:
        largest = _LARGEST_WEIGHT * np.sqrt(prior)
        y = y.clip(-largest, largest)
    return Pilot(
        x=b_size * unit * y,
        squared_residuals=b_size**2 * (np.square(A_hat @ y - unit_b) + _LEAST_NOISE),
        prior_variances=b_size**2 * prior * column_scale,
    )
