"""The search for the plan of step sizes with the least final error that the model forecasts.

A plan has three numbers: its first step size, its last one, and the length of its burn-in.
"""

from typing import NamedTuple

import numpy as np

from pols.arithmetic import ceil_div
from pols.choices.schedule import Stage
from pols.config.settings import Settings
from pols.solver.auto.grid import StepGrid
from pols.solver.auto.model import Model
from pols.solver.schedule import StepPlan

_SLOTS = 64  # a stage lasts a whole number of these parts of the run
_GROWTH = 2.0  # a plan may let a direction that A does not damp grow by exp(_GROWTH)
_FIRST_STEP_SHARE = 0.75  # of an average's burn-in; the rest sheds the first step's noise
_DECAY_STAGES = 9  # that stand for a smooth decay

_COARSE_INDICES = slice(3, None, 4)
_COARSE_BURN_INS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)  # shares of the run
_ZOOMS = (2, 2, 1)  # the strides of the finer searches, each around the best plan so far
_NEIGHBOURS = np.arange(-2, 3)


class Plans(NamedTuple):
    """Candidate plans: a row for each stage, and a column for each plan.

    An average runs over the last stage.
    """

    indices: np.ndarray  # into the grid of step sizes
    lengths: np.ndarray  # in slots


class RatedPlan(NamedTuple):
    error: float
    plan: StepPlan


def best_plan(model: Model, grid: StepGrid, settings: Settings, scale: np.ndarray) -> RatedPlan:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # of unstable plans
        search = _Search(model, grid, settings)
        indices = np.arange(len(grid.alphas))[_COARSE_INDICES]
        burn_ins = np.rint(np.multiply(_COARSE_BURN_INS, search.slots)).astype(int)
        error, best = search.best_of(indices, indices, burn_ins)
        for stride in _ZOOMS:
            error, best = search.best_of(*(best + stride * _NEIGHBOURS))
    return RatedPlan(error, search.step_plan(best, scale))


class _Search:
    def __init__(self, model: Model, grid: StepGrid, settings: Settings) -> None:
        self._grid = grid
        self._settings = settings
        self._slot = ceil_div(settings.iterations, _SLOTS)
        self.slots = settings.iterations // self._slot
        self._forecast = Forecast(model, grid.alphas, self._slot, self.slots, settings.is_averaged)
        self._given_burn_in = settings.burn_in if settings.is_averaged else None

    def best_of(
        self, firsts: np.ndarray, lasts: np.ndarray, burn_ins: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The least error among these combinations, and its plan's three numbers in a column."""
        if self._given_burn_in is not None:
            burn_ins = np.array([round(self._given_burn_in / self._slot)])
        last_index = len(self._grid.alphas) - 1
        axes = (
            firsts.clip(0, last_index),
            lasts.clip(0, last_index),
            burn_ins.clip(0, self.slots - 1),
        )
        points = np.reshape(np.meshgrid(*map(np.unique, axes)), (len(axes), -1))
        first, last, _ = points
        points = points[:, first <= last]

        plans = self._plans(*points)
        growth = self._slot * (self._grid.growth[plans.indices] * plans.lengths).sum(axis=0)
        errors = np.where(growth <= _GROWTH, self._forecast.errors(plans), np.inf)
        best = errors.argmin()
        return errors[best], points[:, [best]]

    def step_plan(self, numbers: np.ndarray, scale: np.ndarray) -> StepPlan:
        iterations = self._settings.iterations
        plans = self._plans(*numbers)
        alphas = self._grid.alphas[plans.indices.ravel()].tolist()
        ends = [iterations * end // self.slots for end in plans.lengths.cumsum().tolist()]
        if self._given_burn_in is not None:
            ends[:-1] = [int(_FIRST_STEP_SHARE * self._given_burn_in), self._given_burn_in]
        stages = map(Stage, alphas, np.diff(ends, prepend=0).tolist())
        return StepPlan(
            stages=tuple(stage for stage in stages if stage.iterations),
            column_scale=scale,
            tail_start=ends[-2] if self._settings.is_averaged else iterations,
        )

    def _plans(self, first: np.ndarray, last: np.ndarray, burn_in: np.ndarray) -> Plans:
        shape = self._averaging if self._settings.is_averaged else self._decaying
        indices, ends = shape(first, last, burn_in)
        return Plans(indices, lengths=np.diff(ends.astype(int), axis=0, prepend=0))

    def _averaging(
        self, first: np.ndarray, last: np.ndarray, burn_in: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The stages of an averaged run: their grid indices, and the slots at which they end."""
        ends = [np.ceil(_FIRST_STEP_SHARE * burn_in), burn_in, np.full_like(burn_in, self.slots)]
        return self._descending(first, last, len(ends)), np.array(ends)

    def _decaying(
        self, first: np.ndarray, last: np.ndarray, burn_in: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each stage after the burn-in lasts in inverse proportion to its step, as with 1/k."""
        indices = self._descending(first, last, 1 + _DECAY_STAGES)
        elapsed = np.cumsum(1 / self._grid.alphas[indices[1:]], axis=0)
        ends = burn_in + np.rint((self.slots - burn_in) * elapsed / elapsed[-1])
        return indices, np.vstack([burn_in, ends])

    def _descending(self, first: np.ndarray, last: np.ndarray, stages: int) -> np.ndarray:
        alphas = self._grid.alphas
        return self._grid.nearest(np.geomspace(alphas[first], alphas[last], stages))


class Forecast:
    """The final error of plans. A step maps (E, 1) linearly, so a stage is a matrix power.

    The powers are formed once, for each step size and each whole number of slots.
    """

    def __init__(
        self, model: Model, alphas: np.ndarray, slot: int, slots: int, is_averaged: bool
    ) -> None:
        """A slot has `slot` steps, and the run has `slots` of them."""
        self._model = model
        self._slot = slot
        self._is_averaged = is_averaged
        self._contraction = 1 - alphas[:, None] * model.rate
        step = self._step_matrices(alphas)
        size = step.shape[-1]
        self._moves = _powers(np.eye(size), np.linalg.matrix_power(step, slot), slots)
        if is_averaged:
            summing = np.linalg.matrix_power(self._with_sums(step), slot)
            last_row = np.eye(summing.shape[-1])[-1:]
            squared_sums = _powers(last_row, summing, slots)[..., :size]
            self._squared_sums = (squared_sums @ step)[:, :, 0]  # an average begins after a step

    def errors(self, plans: Plans) -> np.ndarray:
        errors = self._errors_without_bias(plans) + self._errors_of_bias(plans)
        return np.where(np.isfinite(errors), errors, np.inf)

    def _errors_without_bias(self, plans: Plans) -> np.ndarray:
        *earlier, final_stage = zip(plans.lengths, plans.indices, strict=True)
        state = np.append(self._model.start, 1.0)[:, None]
        for stage in earlier:
            state = self._moves[stage] @ state
        if not self._is_averaged:
            final = self._moves[final_stage] @ state
            return final[..., :-1, 0] @ self._model.units
        averaged_steps = plans.lengths[-1] * float(self._slot)
        return np.vecdot(self._squared_sums[final_stage], state[..., 0]) / averaged_steps**2

    def _errors_of_bias(self, plans: Plans) -> np.ndarray:
        """The mean error is  left·(first error) − response·bias  in each bin."""
        model = self._model
        contraction = self._contraction[plans.indices]
        steps = self._slot * plans.lengths[:, :, None]
        left_by_stage = contraction**steps
        if self._is_averaged:
            geometric_sum = contraction[-1] * (1 - left_by_stage[-1]) / (1 - contraction[-1])
            left_by_stage[-1] = geometric_sum / steps[-1]
        left = left_by_stage.prod(axis=0)
        response = (1 - left) / model.rate
        by_bin = response**2 * model.squared_bias - 2 * left * response * model.bias_along_start
        return by_bin @ model.units

    def _step_matrices(self, alphas: np.ndarray) -> np.ndarray:
        model = self._model
        bins = np.arange(len(model.rate))
        step = np.zeros((len(alphas), len(bins) + 1, len(bins) + 1))
        step[:, :-1] = alphas[:, None, None] ** 2 * np.column_stack([model.coupling, model.noise])
        step[:, bins, bins] += self._contraction**2
        step[:, -1, -1] = 1
        return step

    def _with_sums(self, step: np.ndarray) -> np.ndarray:
        """The same for (E, 1, C, S). With s the sum of the earlier errors, C is e·s and S is s²."""
        count, size, _ = step.shape
        squares = np.arange(size - 1)
        products = size + squares
        summing = np.zeros((count, 2 * size, 2 * size))
        summing[:, :size, :size] = step
        summing[:, products, squares] = self._contraction
        summing[:, products, products] = self._contraction
        summing[:, -1, squares] = self._model.units
        summing[:, -1, products] = 2 * self._model.units
        summing[:, -1, -1] = 1
        return summing


def _powers(first: np.ndarray, matrices: np.ndarray, highest: int) -> np.ndarray:
    """first · matrix^k, for k from 0 to `highest` and for each of the matrices."""
    products = np.empty((highest + 1, len(matrices), *first.shape))
    products[0] = first
    for k in range(highest):
        products[k + 1] = products[k] @ matrices
    return products
