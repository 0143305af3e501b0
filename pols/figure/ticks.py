"""The ticks of a sweep's x axis."""

import math
from collections.abc import Iterable

import matplotlib
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from pols.figure.style import POINTS_AN_INCH

LOG_SPAN = 100  # two decades, within which powers of ten are too few to read an axis by
_PLAIN = (1e-3, 1e5)  # numbers in this range are written without a power of ten
_FEWEST_DIGITS = 3
_MOST_DIGITS = 10
_DIGIT_WIDTH = 0.55  # of the font's size
# In widths of a digit.
_POWER_WIDTH = 5  # of ×10⁻⁵
_GAP = 1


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
    """The first, the last, and those between whose labels have room once the layout is settled."""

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
