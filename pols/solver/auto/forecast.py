"""The final error that the model expects of a plan."""

from typing import NamedTuple

import numpy as np

from pols.solver.auto.model import Model


class Plans(NamedTuple):
    """A row for each stage, and a column for each plan. An average runs over the last stage."""

    rungs: np.ndarray  # of the ladder of step sizes
    lengths: np.ndarray  # in slots


class Forecast:
    """A step is a linear map of (E, 1), so a stage is a power of a small matrix.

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
        errors = self._errors_without_push(plans) + self._errors_of_push(plans)
        return np.where(np.isfinite(errors), errors, np.inf)

    def _errors_without_push(self, plans: Plans) -> np.ndarray:
        *earlier, last = zip(plans.lengths, plans.rungs, strict=True)
        state = np.append(self._model.start, 1.0)[:, None]
        for stage in earlier:
            state = self._moves[stage] @ state
        if not self._is_averaged:
            final = self._moves[last] @ state
            return final[..., :-1, 0] @ self._model.units
        averaged_steps = plans.lengths[-1] * float(self._slot)
        return np.vecdot(self._squared_sums[last], state[..., 0]) / averaged_steps**2

    def _errors_of_push(self, plans: Plans) -> np.ndarray:
        """The mean error is  left·(first error) − response·push  in each band."""
        model = self._model
        contraction = self._contraction[plans.rungs]
        steps = self._slot * plans.lengths[:, :, None]
        left_by_stage = contraction**steps
        if self._is_averaged:
            geometric_sum = contraction[-1] * (1 - left_by_stage[-1]) / (1 - contraction[-1])
            left_by_stage[-1] = geometric_sum / steps[-1]
        left = left_by_stage.prod(axis=0)
        response = (1 - left) / model.rate
        by_band = response**2 * model.squared_push - 2 * left * response * model.push_along_start
        return by_band @ model.units

    def _step_matrices(self, alphas: np.ndarray) -> np.ndarray:
        model = self._model
        bands = np.arange(len(model.rate))
        step = np.zeros((len(alphas), len(bands) + 1, len(bands) + 1))
        step[:, :-1] = alphas[:, None, None] ** 2 * np.column_stack([model.coupling, model.noise])
        step[:, bands, bands] += self._contraction**2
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
