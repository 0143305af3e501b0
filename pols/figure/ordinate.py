"""The metric on the y axis: its values, its label and its scale."""

from typing import NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, LEAST_SQUARES, METRICS, SOLUTION, metric_fault
from pols.display.text import printable
from pols.errors import InputError
from pols.trace.curves import CurveView

_FLOOR = 1e-36  # an error of exactly 0 has no place on a log axis; this is below all rounding
# The ratio that the values of an own metric must span for a log axis. With zeros among them it
# must be so large that they are a convergence to the last digit, and not a count.
_LOG_SPAN = 10
_LOG_SPAN_WITH_ZEROS = 1e6


class Ordinate(NamedTuple):
    name: str
    label: str
    is_own: bool  # a user's function, and not a relative error
    is_log: bool
    floor: float  # at which smaller values are drawn

    @property
    def scale(self) -> str:
        return "log" if self.is_log else "linear"

    def trials(self, view: CurveView) -> np.ndarray:
        """Trials × points."""
        return self.drawable(view.measured(self.name))

    def drawable(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, self.floor)

    def theory(self, view: CurveView, array: str) -> np.ndarray | None:
        """The theory predicts the error only."""
        return view.optional(array) if self.name == ERROR.name else None


def ordinate_of(name: str, views: list[CurveView]) -> Ordinate:
    for view in views:
        if fault := metric_fault(name, view.trace.metrics):
            raise InputError(f"y: {view.trace.meta['name']} {fault}")

    if name not in METRICS or any(view.is_own_metric(name) for view in views):
        return _of_own_metric(name, views)
    formula = METRICS[name].formula
    if name == ERROR.name and not any(view.meta.get("has_own_x") for view in views):
        formula = formula.replace(SOLUTION, LEAST_SQUARES)
    return Ordinate(name, formula, is_own=False, is_log=True, floor=_FLOOR)


def _of_own_metric(name: str, views: list[CurveView]) -> Ordinate:
    """It may be anything, so its values choose the scale."""
    label = printable(name).replace("$", r"\$")
    sound = [view for view in views if not view.divergence] or views
    values = np.concatenate([view.measured(name).ravel() for view in sound])
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if len(positive) and values.min() >= 0:
        span = _LOG_SPAN if values.min() > 0 else _LOG_SPAN_WITH_ZEROS
        if positive.max() >= span * positive.min():
            return Ordinate(name, label, is_own=True, is_log=True, floor=positive.min())
    return Ordinate(name, label, is_own=True, is_log=False, floor=-np.inf)
