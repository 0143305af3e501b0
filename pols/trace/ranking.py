"""Ranking the curves of a panel. Only like is ranked with like."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import SECONDS, is_a_cost
from pols.trace.curves import CurveView
from pols.trace.outcomes import outcome
from pols.trace.statistics import Gain, gain_over, mean_of, median_of, rests_on_one_trial


class Cell(NamedTuple):
    """One quantity of one curve in one panel."""

    curve: CurveView
    quantity: str
    values: np.ndarray  # by trial
    is_a_median: bool  # since one trial makes most of a mean in its panel
    gain: Gain | None = None  # if the baseline is its like
    is_best: bool = False  # it has a like, and none of those is lower

    @property
    def is_a_cost(self) -> bool:
        return is_a_cost(self.quantity, self.curve.trace.metrics)

    @property
    def mean(self) -> float:
        return float(mean_of(self.values))

    @property
    def shown(self) -> tuple[float, ...]:
        """The mean, or the median with the least and the most. Nothing if a trial has no value."""
        if not math.isfinite(self.mean):
            return ()
        if self.is_a_median:
            return float(median_of(self.values)), self.values.min(), self.values.max()
        return (self.mean,)


def ranked(curves: Sequence[CurveView], quantity: str, baseline: str | None) -> list[Cell]:
    """The cells of those curves that have the quantity."""
    outcomes = [(curve, outcome(curve, quantity)) for curve in curves]
    known = [(curve, values) for curve, values in outcomes if values is not None]
    are_medians = any(rests_on_one_trial(values) for _, values in known)
    likes: dict[Hashable, list[Cell]] = defaultdict(list)
    for curve, values in known:
        cell = Cell(curve, quantity, values, are_medians)
        code = curve.kind_of_code if quantity == SECONDS and cell.is_a_cost else None
        likes[curve.stop_phrase, code].append(cell)
    return [cell for cells in likes.values() for cell in _among_likes(cells, baseline)]


def _among_likes(cells: list[Cell], baseline: str | None) -> list[Cell]:
    if len(cells) > 1:
        lowest = min((cell.shown[:1] for cell in cells if cell.shown), default=None)
        cells = [cell._replace(is_best=cell.shown[:1] == lowest) for cell in cells]
    theirs = next((cell.values for cell in cells if cell.curve.label == baseline), None)
    if theirs is None:
        return cells
    return [cell._replace(gain=gain_over(theirs, cell.values)) for cell in cells]
