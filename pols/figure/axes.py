"""The axes: the quantity and the scale of the y axis, and the ticks of a sweep's x axis."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from pols.choices.metrics import ERROR, LEAST_SQUARES, METRICS, SECONDS, SOLUTION, is_a_cost
from pols.config.axes import has_a_cost, y_axis_fault
from pols.display.text import printable
from pols.errors import InputError
from pols.figure.fonts import with_true_glyphs
from pols.figure.panels import ChartRequest
from pols.figure.style import POINTS_AN_INCH
from pols.trace.curves import THREADS_NOTE, CurveView
from pols.trace.outcomes import outcome

_FLOOR = 1e-36  # of the theory's curves, which fall on where rounding stops every trial
# The ratio that the values of an own metric must span for a log axis. With zeros among them it
# must be so large that they are a convergence to the last digit, and not a count.
_LOG_SPAN = 10
_LOG_SPAN_WITH_ZEROS = 1e6

LOG_SPAN = 100  # two decades, within which powers of ten are too few to read an axis by
_PLAIN = (1e-3, 1e5)  # numbers in this range are written without a power of ten
_FEWEST_DIGITS = 3
_MOST_DIGITS = 10
_DIGIT_WIDTH = 0.55  # of the font's size
# In widths of a digit.
_POWER_WIDTH = 5  # of ×10⁻⁵
_GAP = 1


class YAxis(NamedTuple):
    """A metric, or the cost of stopping, as it is drawn."""

    name: str
    label: str
    is_own: bool  # a user's function, and not a relative error
    is_log: bool
    is_a_cost: bool = False

    @property
    def scale(self) -> str:
        return "log" if self.is_log else "linear"

    def are_off_the_scale(self, values: np.ndarray) -> np.ndarray:
        """Which values are exactly 0 on a logarithmic axis. A line to them runs off the bottom."""
        return (values == 0) & self.is_log

    def theory(self, view: CurveView, array: str) -> np.ndarray | None:
        """One of the theory's arrays, if there is one. The theory predicts only the error."""
        values = view.optional(array) if self.name == ERROR.name else None
        return None if values is None else np.maximum(values, _FLOOR)


def y_axis_of(request: ChartRequest, views: list[CurveView]) -> YAxis:
    name = request.y
    all_settings = [view.settings for view in views]
    for trace in dict.fromkeys(view.trace for view in views):
        if fault := y_axis_fault(request.x, name, trace.metrics, all_settings):
            raise InputError(f"y: {trace.meta['name']} {fault}")

    if is_a_cost(name, views[0].trace.metrics):
        label = seconds_label(views) if name == SECONDS else name
        if any(view.stop for view in views):
            label += " to the tolerance"
        costs = np.concatenate([final_values(view, name) for view in views])
        return YAxis(name, label, is_own=False, is_log=_suit_a_log_axis(costs), is_a_cost=True)
    if name not in METRICS or any(view.is_own_metric(name) for view in views):
        sound = [view for view in views if not view.divergence] or views
        values = np.concatenate([view.measured(name).ravel() for view in sound])
        return YAxis(name, as_text(name), is_own=True, is_log=_suit_a_log_axis(values))
    formula = METRICS[name].formula
    if name == ERROR.name and not any(view.meta.get("has_own_x") for view in views):
        formula = formula.replace(SOLUTION, LEAST_SQUARES)
    is_ever_positive = any(view.measured(name).any() for view in views)
    return YAxis(name, formula, is_own=False, is_log=is_ever_positive)


def final_values(view: CurveView, name: str) -> np.ndarray:
    """What a sweep shows of each trial. A curve without `stop` has no cost of stopping."""
    values = outcome(view, name)
    is_lacking = is_a_cost(name, view.trace.metrics) and not has_a_cost(view.settings, name)
    return np.full(len(view.error), np.nan) if values is None or is_lacking else values


def _suit_a_log_axis(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not len(positive) or values.min() < 0:
        return False
    span = _LOG_SPAN if values.min() > 0 else _LOG_SPAN_WITH_ZEROS
    return bool(positive.max() >= span * positive.min())


def seconds_label(views: list[CurveView]) -> str:
    """The label of an axis of seconds, which every curve must have."""
    for view in views:
        name = view.trace.meta["name"]
        if view.timing == "threads":
            raise InputError(f"{name}: {THREADS_NOTE.format(view.name)}; draw the steps instead")
        if view.optional("seconds") is None:
            raise InputError(f"{name}: this trace has no times; run it again")
    is_estimate = [view.timing in ("estimated", "earlier") for view in views]
    if not any(is_estimate):
        return "seconds"
    return "seconds (estimated)" if all(is_estimate) else "seconds (partly estimated)"


def as_text(label: str) -> str:
    """Escape a user's words for an axis, so that matplotlib finds no mathematics in them."""
    return with_true_glyphs(printable(label).replace("$", r"\$"))


def set_ticks(axes: Axes, swept: Iterable[float]) -> None:
    values = sorted(set(swept))
    if not values:
        return
    if axes.get_xscale() == "linear":
        if all(float(value).is_integer() for value in values):
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    elif values[-1] < LOG_SPAN * values[0]:
        notation = _Notation(values)
        axes.xaxis.set_major_locator(_SweptValues(axes, values, notation))
        axes.xaxis.set_major_formatter(notation)
        axes.xaxis.set_minor_locator(NullLocator())


class _Notation(Formatter):
    """One way of writing all these values, with enough digits to tell them apart."""

    def __init__(self, values: list[float]) -> None:
        least, most = _PLAIN
        self._has_powers = values[0] < least or values[-1] >= most
        self._digits = _FEWEST_DIGITS
        while self._digits < _MOST_DIGITS and len(set(map(self, values))) < len(values):
            self._digits += 1

    def __call__(self, value: float, pos: int | None = None) -> str:
        if not self._has_powers:
            return self._leading_digits(value)
        _, _, exponent = self._scientific(value).partition("e")
        mantissa = self._leading_digits(value)
        factor = "" if mantissa == "1" else rf"{mantissa}{{\times}}"
        return f"${factor}10^{{{int(exponent)}}}$"

    def width(self, value: float) -> int:
        return len(self._leading_digits(value)) + _POWER_WIDTH * self._has_powers

    def _leading_digits(self, value: float) -> str:
        if self._has_powers:
            mantissa, _, _ = self._scientific(value).partition("e")
            return mantissa.rstrip("0").rstrip(".")
        rounded = value if float(value).is_integer() else self._scientific(value)
        return str(float(rounded)).removesuffix(".0")

    def _scientific(self, value: float) -> str:
        return f"{value:.{self._digits - 1}e}"


class _SweptValues(Locator):
    """Puts ticks at the first and last swept values, and at those between that have room."""

    def __init__(self, axes: Axes, values: list[float], notation: _Notation) -> None:
        self._axes = axes
        self._values = values
        self._notation = notation
        font = FontProperties(size=matplotlib.rcParams["xtick.labelsize"])
        self._digit_inches = _DIGIT_WIDTH * font.get_size_in_points() / POINTS_AN_INCH

    def __call__(self) -> list[float]:
        *others, last = self._values
        shown = others[:1]
        for value in others[1:]:
            if self._have_room(shown[-1], value) and self._have_room(value, last):
                shown.append(value)
        return [*shown, last]

    def _have_room(self, left: float, right: float) -> bool:
        start, end = self._axes.get_xlim()
        share = math.log(right / left) / abs(math.log(end / start))
        inches = share * self._axes.bbox.width / self._axes.figure.dpi
        digits = (self._notation.width(left) + self._notation.width(right)) / 2 + _GAP
        return inches >= digits * self._digit_inches
