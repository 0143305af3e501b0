"""The shapes of plans, and the search for the one with the least forecast error.

A plan has three numbers. It takes a hot step during a burn-in, and ends at a cool one.
"""

from typing import NamedTuple

import numpy as np

from pols.arithmetic import ceil_div
from pols.choices.schedule import Stage
from pols.config.settings import Settings
from pols.solver.auto.forecast import Forecast, Plans
from pols.solver.auto.ladder import Ladder
from pols.solver.auto.model import Model
from pols.solver.steps import StepPlan

_SLOTS = 64  # a stage lasts a whole number of these parts of the run
_GROWTH = 2.0  # a plan may let a direction that A does not damp grow by exp(_GROWTH)
_HOT_SHARE = 0.75  # of the burn-in of an average; the rest sheds the hot step's noise
_DECAY_STAGES = 9  # that stand for a smooth decay

_COARSE_RUNGS = slice(3, None, 4)
_COARSE_BURN_INS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)  # shares of the run
_ZOOMS = (2, 2, 1)  # the strides of the finer searches, each around the best plan so far
_NEIGHBOURS = np.arange(-2, 3)


class RatedPlan(NamedTuple):
    error: float
    plan: StepPlan


def best_plan(model: Model, ladder: Ladder, settings: Settings, scale: np.ndarray) -> RatedPlan:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # of unstable plans
        search = _Search(model, ladder, settings)
        rungs = np.arange(len(ladder.alphas))[_COARSE_RUNGS]
        burn_ins = np.rint(np.multiply(_COARSE_BURN_INS, search.slots)).astype(int)
        error, best = search.best_of(rungs, rungs, burn_ins)
        for stride in _ZOOMS:
            error, best = search.best_of(*(best + stride * _NEIGHBOURS))
    return RatedPlan(error, search.step_plan(best, scale))


class _Search:
    def __init__(self, model: Model, ladder: Ladder, settings: Settings) -> None:
        self._ladder = ladder
        self._settings = settings
        self._slot = ceil_div(settings.iterations, _SLOTS)
        self.slots = settings.iterations // self._slot
        self._forecast = Forecast(
            model, ladder.alphas, self._slot, self.slots, settings.is_averaged
        )
        self._given_burn_in = settings.burn_in if settings.is_averaged else None

    def best_of(
        self, hots: np.ndarray, cools: np.ndarray, burn_ins: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The least error on this grid, and the three numbers of its plan in a column."""
        if self._given_burn_in is not None:
            burn_ins = np.array([round(self._given_burn_in / self._slot)])
        last_rung = len(self._ladder.alphas) - 1
        axes = (hots.clip(0, last_rung), cools.clip(0, last_rung), burn_ins.clip(0, self.slots - 1))
        grid = np.reshape(np.meshgrid(*map(np.unique, axes)), (len(axes), -1))
        hot, cool, _ = grid
        grid = grid[:, hot <= cool]

        plans = self._plans(*grid)
        growth = self._slot * (self._ladder.growth[plans.rungs] * plans.lengths).sum(axis=0)
        errors = np.where(growth <= _GROWTH, self._forecast.errors(plans), np.inf)
        best = errors.argmin()
        return errors[best], grid[:, [best]]

    def step_plan(self, numbers: np.ndarray, scale: np.ndarray) -> StepPlan:
        iterations = self._settings.iterations
        plans = self._plans(*numbers)
        alphas = self._ladder.alphas[plans.rungs.ravel()].tolist()
        ends = [iterations * end // self.slots for end in plans.lengths.cumsum().tolist()]
        if self._given_burn_in is not None:
            ends[:-1] = [int(_HOT_SHARE * self._given_burn_in), self._given_burn_in]
        stages = map(Stage, alphas, np.diff(ends, prepend=0).tolist())
        return StepPlan(
            stages=tuple(stage for stage in stages if stage.iterations),
            column_scale=scale,
            tail_start=ends[-2] if self._settings.is_averaged else iterations,
        )

    def _plans(self, hot: np.ndarray, cool: np.ndarray, burn_in: np.ndarray) -> Plans:
        shape = self._averaging if self._settings.is_averaged else self._decaying
        rungs, ends = shape(hot, cool, burn_in)
        return Plans(rungs, lengths=np.diff(ends.astype(int), axis=0, prepend=0))

    def _averaging(
        self, hot: np.ndarray, cool: np.ndarray, burn_in: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rungs of the stages, and the slots at which they end."""
        ends = [np.ceil(_HOT_SHARE * burn_in), burn_in, np.full_like(burn_in, self.slots)]
        return self._descending(hot, cool, len(ends)), np.array(ends)

    def _decaying(
        self, hot: np.ndarray, cool: np.ndarray, burn_in: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each stage after the burn-in lasts in inverse proportion to its step, as with 1/k."""
        rungs = self._descending(hot, cool, 1 + _DECAY_STAGES)
        elapsed = np.cumsum(1 / self._ladder.alphas[rungs[1:]], axis=0)
        ends = burn_in + np.rint((self.slots - burn_in) * elapsed / elapsed[-1])
        return rungs, np.vstack([burn_in, ends])

    def _descending(self, hot: np.ndarray, cool: np.ndarray, stages: int) -> np.ndarray:
        alphas = self._ladder.alphas
        return self._ladder.nearest(np.geomspace(alphas[hot], alphas[cool], stages))
