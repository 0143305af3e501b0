"""The automatic step for fresh masks: forecast the error of many plans, and take the best.

The forecast follows each eigenvector of the mean step on its own, as a decaying start plus noise.
The solution is unknown to it. It supposes random weights, either all of one size or each in
inverse proportion to its column, whichever makes b more likely.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pols.solver.masks import places_of, scaled
from pols.solver.recipe import Recipe, Stage
from pols.solver.steps import GROWTH, MaskedMatrix, StepBounds, StepPlan

MAX_COLUMNS, MAX_WORK = 1000, 2e10  # n, and m n² of a dense A

# The plans: a first step, as a share of `largest_step`, is held for a part of the budget. It then
# falls to a share of itself, to be averaged over or, without averaging, like 1/k until the end.
_FIRST_STEPS = (1.0, 1.4, 1.8, *0.5 ** np.arange(1, 11))
_BURN_INS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99)
_COOLINGS = 0.4 ** np.arange(9)
_DECAY_STAGES = 10
_BINS_A_DECADE = 4
_SUM_ROUNDING = 1e-17  # the relative error of the tail's sum, for each term
_NULL = 1e-14  # an eigenvalue below this share of the largest is 0
_EXACT_FIT = 1e-11  # a smaller unexplained share of ‖b‖² is rounding


class _Basis(NamedTuple):
    """The eigenvectors of AᵀA, with the columns of A scaled as in `bounds`."""

    bounds: StepBounds
    values: np.ndarray
    vectors: np.ndarray


class _Modes(NamedTuple):
    """Groups of eigenvectors with nearly one eigenvalue. Errors are in the units of x."""

    rate: np.ndarray  # of the mean step, over α
    start: np.ndarray  # the squared error at step 0
    noise: np.ndarray  # what a step adds to it, over α²
    share: np.ndarray  # of the trace, in modes that are not much faster
    row_strength: float  # the typical ‖a_i‖² of a masked row


def is_affordable(A: Any) -> bool:
    return A.shape[1] <= MAX_COLUMNS and A.size * A.shape[1] <= MAX_WORK


def best_plan(
    matrix: MaskedMatrix, b: np.ndarray, recipe: Recipe, scalings: Sequence[StepBounds]
) -> StepPlan:
    """`scalings` are the column scales to choose from."""
    gram = sum(_dense(A.T @ A) for _, A in matrix.pieces())
    moment: Any = sum(A.T @ b[rows] for rows, A in matrix.pieces())
    bases = []
    for bounds in scalings:
        root = np.sqrt(bounds.column_scale)
        values, vectors = np.linalg.eigh(root[:, None] * gram * root)
        bases.append(_Basis(bounds, np.where(values > _NULL * values[-1], values, 0.0), vectors))
    weights, residual = _likeliest_prior(bases, moment, b)
    found = [
        _search(_modes(matrix, basis, recipe, weights, residual), basis.bounds, recipe)
        for basis in bases
    ]
    return min(found, key=lambda forecast: forecast[0])[1]


def _dense(product: Any) -> np.ndarray:
    return product if isinstance(product, np.ndarray) else product.toarray()


def _likeliest_prior(
    bases: Sequence[_Basis], moment: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, float]:
    """The variances of the weights, and that of an entry of b around Ax."""
    along = []  # b's squared components along the left singular vectors
    for bounds, values, vectors in bases:
        projections = (moment * np.sqrt(bounds.column_scale)) @ vectors
        along.append(projections[values > 0] ** 2 / values[values > 0])
    unexplained, spare_rows = b @ b - along[-1].sum(), len(b) - len(along[-1])
    residual = (
        unexplained / spare_rows if spare_rows > 0 and unexplained > _EXACT_FIT * (b @ b) else 0.0
    )

    fits = []
    for (bounds, values, _), squares in zip(bases, along, strict=True):
        values = values[values > 0]
        sizes = np.geomspace(1e-6, 1e6, 61)[:, None] * squares.sum() / values.sum()
        variances = sizes * values + residual
        misfits = (np.log(variances) + squares / variances).mean(axis=1)
        fits.append((misfits.min(), sizes[misfits.argmin()] * bounds.column_scale))
    return min(fits, key=lambda fit: fit[0])[1], float(residual)


def _modes(
    matrix: MaskedMatrix, basis: _Basis, recipe: Recipe, weights: np.ndarray, residual: float
) -> _Modes:
    (bounds, values, vectors), n = basis, len(weights)
    scale, (s, t) = bounds.column_scale, recipe.blocks(matrix.m, n)
    v, v_b = (1 - recipe.p) / recipe.p, (recipe.method != "skip") * (1 - recipe.q) / recipe.q
    covariance, strength = np.zeros((n, n)), 0.0
    for rows, piece in matrix.pieces():
        A, signal = matrix.as_stepped(rows, piece, scale), (piece * piece) @ weights
        row_noise = (v + v_b) * signal + (v_b + 1 - recipe.row_share / (s * t)) * residual
        covariance += _dense(A.T @ scaled(A, row_noise[places_of(A)[0]]))
        strength += (A * A).sum(axis=1) @ ((piece * piece) @ scale)
    # Masks add to the diagonal, and blocks of columns cut off most of the rest.
    covariance = covariance / t + (v + 1 - 1 / t) * np.diag(np.diag(covariance))

    lengths = scale @ vectors**2
    start = lengths * ((weights / scale) @ vectors**2) * (values > 0)
    noise = lengths * np.einsum("ij,ij->j", vectors, covariance @ vectors) / (s * t)
    logarithms = np.log10(np.maximum(values / values[-1], _NULL))
    group = np.unique(np.round(_BINS_A_DECADE * logarithms), return_inverse=True)[1]
    trace = np.bincount(group, values)
    rate = trace / np.bincount(group)
    share = (rate <= 3 * rate[:, None]) @ trace / trace.sum()
    totals = np.bincount(group, start), np.bincount(group, np.maximum(noise, 0))
    return _Modes(rate / (s * t), *totals, share, (1 + v) * strength / trace.sum())


def _search(modes: _Modes, bounds: StepBounds, recipe: Recipe) -> tuple[float, StepPlan]:
    """The least forecast error, and its plan."""
    first, burn_in, cooling = np.array(list(product(_FIRST_STEPS, _BURN_INS, _COOLINGS))).T
    budget, burn_in = recipe.iterations, np.floor(burn_in * recipe.iterations)
    if recipe.average:
        # The middle stage sheds the large step's noise, which would linger in the average.
        alphas = first * cooling ** np.array([0, 0.5, 1])[:, None]
        ends = np.array([np.floor(0.75 * burn_in), burn_in, np.full_like(burn_in, budget)])
    else:
        alphas = first * cooling ** np.linspace(0, 1, _DECAY_STAGES)[:, None]
        slowness = np.cumsum(1 / alphas[1:], axis=0)
        ends = np.vstack(
            [burn_in, burn_in + np.round((budget - burn_in) * slowness / slowness[-1])]
        )
    alphas, lengths = alphas * bounds.largest_step, np.diff(ends, axis=0, prepend=0)
    growth = bounds.undamped_noise * (alphas**2 * lengths).sum(axis=0)
    alphas *= np.sqrt(GROWTH / np.maximum(growth, GROWTH))

    errors = _forecast(modes, alphas, lengths, recipe.average)
    best = int(errors.argmin())
    stages = zip(alphas[:, best].tolist(), lengths[:, best].astype(int).tolist(), strict=True)
    return errors[best], StepPlan(
        tuple(Stage(alpha, length) for alpha, length in stages if length > 0),
        bounds.column_scale,
        int(burn_in[best]) if recipe.average else budget,
    )


def _forecast(modes: _Modes, alphas: np.ndarray, lengths: np.ndarray, average: bool) -> np.ndarray:
    """The final squared error of each plan. `alphas` and `lengths` are stages × plans."""
    squares = modes.start
    for stage, (alpha, length) in enumerate(
        zip(alphas[..., None], lengths[..., None], strict=True)
    ):
        # The error is itself a source of noise, which amplifies the rest and slows the decay.
        feedback = np.minimum(alpha * modes.row_strength / 2, 0.95)
        slowing = (1 - feedback) / (1 - feedback * (1 - modes.share))
        u = -np.log(np.clip(abs(1 - alpha * modes.rate), 1e-9, 1)) * length + 1e-300
        noise = alpha**2 * length * modes.noise / (1 - feedback)
        if average and stage == len(alphas) - 1:
            squares = squares * _mean_decay(u * slowing) ** 2 + noise * _averaged_noise(u)
            squares += modes.start * (_SUM_ROUNDING * length) ** 2
        else:
            squares = squares * np.exp(-2 * u * slowing) + noise * _mean_decay(2 * u)
    return squares.sum(axis=-1)


def _mean_decay(u: np.ndarray) -> np.ndarray:
    """The mean of exp(−uτ) over τ from 0 to 1."""
    return -np.expm1(-u) / u


def _averaged_noise(u: np.ndarray) -> np.ndarray:
    """The variance of the mean over τ from 0 to 1 of  de = −u e dτ + dW."""
    u = np.maximum(u, 1e-3)  # it tends to 1/3, and the formula would cancel
    return (1 - 2 * _mean_decay(u) + _mean_decay(2 * u)) / u**2
