"""What a kind of plot is asked for, and what it hands to the layout."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from pols.config.phrases import Label

LineStyle = dict[str, Any]  # keyword arguments of `Axes.plot`

EXPECTED: LineStyle = {"color": "black", "linewidth": 0.7, "linestyle": "-", "zorder": 3}
DIVERGED: LineStyle = {"marker": "X", "markersize": 8, "linestyle": "", "clip_on": False}
BAND: LineStyle = {"alpha": 0.18, "linewidth": 0}


class ChartRequest(NamedTuple):
    x: str
    y: str
    log_x: bool | None  # with None, a sweep chooses by its values
    all_in_one: bool = False  # there is one subplot for all panels


class Subplot(NamedTuple):
    title: Label
    labels: list[Label]  # of its lines
    draw: Callable[[Axes, list[LineStyle], bool], None]  # with a style for each; and with bands?
    own_styles: Sequence[LineStyle] = ()  # what its lines add to their colours and dashes


class Chart(NamedTuple):
    subplots: list[Subplot]
    x: str  # the axis, in its standard spelling
    x_label: str
    y_label: str
    marks: list[tuple[LineStyle, str]]  # further entries of the legend
    title: str | None = None
