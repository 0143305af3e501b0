"""The curves of one or more traces in panels, and the chart that is made of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from pols.config.labels import symbol_of
from pols.config.phrases import Label
from pols.display.text import number_as_typed
from pols.errors import InputError
from pols.trace import Trace
from pols.trace.curves import CurveView, oracle_mark, tuned_names
from pols.trace.format import distinct_names

NO_LABEL = Label("")

_NUMBERS_IN_A_LINE = 3  # of a legend
_MOST_NUMBERS = 9  # more are given as a range

LineStyle = dict[str, Any]  # keyword arguments of `Axes.plot`

EXPECTED: LineStyle = {"color": "black", "linewidth": 0.7, "linestyle": "-", "zorder": 3}
DIVERGED: LineStyle = {"marker": "X", "markersize": 8, "linestyle": "", "clip_on": False}
ZERO: LineStyle = {"marker": "$0$", "markersize": 6, "markeredgewidth": 0.3, "linestyle": ""}
TOP_ROW = 0.97  # of the axes, where crosses stand for what has no value
ZERO_HEIGHT = 0.03  # of the axes: a logarithmic one has no place for 0


class PanelCurve(NamedTuple):
    view: CurveView
    label: Label
    origin: Label  # its trace and its panel, where they must be told from others

    @property
    def full_label(self) -> Label:
        return joined([self.origin, self.label], ": ")


class Panel(NamedTuple):
    title: Label
    curves: list[PanelCurve]


def panels_of(traces: Sequence[Trace]) -> list[Panel]:
    """Match the traces' panels by position. A trace with a single panel joins every panel."""
    counts = [len(trace.meta["panels"]) for trace in traces]
    if set(counts) - {1, max(counts)}:
        raise InputError(
            f"the traces have {' and '.join(map(str, counts))} panels; to share a figure they "
            "need equally many, or one"
        )
    origins = [*map(Label, distinct_names(traces))] if len(traces) > 1 else [NO_LABEL]
    panels = []
    for position in range(max(counts)):
        titles = []
        curves = []
        for trace, origin, count in zip(traces, origins, counts, strict=True):
            i = min(position, count - 1)
            panel = trace.meta["panels"][i]
            titles.append(Label(panel["label"], panel["math"]))
            for j, curve in enumerate(panel["curves"]):
                label = Label(curve["label"], curve["math"])
                curves.append(PanelCurve(CurveView(trace, (i, j)), label, origin))
        panels.append(Panel(joined(titles, " | "), curves))
    return panels


def as_one(panels: list[Panel], named: bool = True) -> list[Panel]:
    """All the curves in one panel, each with its own panel's title if they are `named`."""
    if len(panels) == 1:
        return panels
    curves = []
    for panel in panels:
        title = panel.title if named else NO_LABEL
        curves += [c._replace(origin=joined([c.origin, title], ", ")) for c in panel.curves]
    return [Panel(NO_LABEL, curves)]


def joined(labels: Sequence[Label], separator: str) -> Label:
    """Join the distinct labels. The result is mathematics, unless a text would break it."""
    distinct = {label.text: label for label in labels if label.text}.values()
    text = separator.join(label.text for label in distinct)
    has_math = any(label.math for label in distinct)
    is_safe = all(label.math or set(label.text).isdisjoint("$\\") for label in distinct)
    if not (has_math and is_safe):
        return Label(text)
    return Label(text, separator.join(label.math or label.text for label in distinct))


def legend_label(label: Label, curves: Sequence[CurveView]) -> Label:
    """Mark an oracle, and add what `best_of` chose for the line's curves, in their order."""
    label = joined([label, Label(oracle_mark(curves))], "")
    separator = ", "
    for name in tuned_names(curves):
        numbers = [curve.chosen[name] for curve in curves if name in curve.chosen]
        equation = joined([symbol_of(name), _listed(numbers)], " = ")
        label = joined([label, equation], separator)
        separator = ",\n"
    return label


def _listed(numbers: list[float]) -> Label:
    separator = " | "
    if len(set(numbers)) == 1:
        numbers = numbers[:1]
    elif len(numbers) > _MOST_NUMBERS:
        numbers = [min(numbers), max(numbers)]
        separator = " to "
    texts, formulas = zip(*map(number_as_typed, numbers), strict=True)
    typeset = [f"${formula}$" for formula in formulas]
    starts = range(0, len(typeset), _NUMBERS_IN_A_LINE)
    lines = [separator.join(typeset[i : i + _NUMBERS_IN_A_LINE]) for i in starts]
    return Label(separator.join(texts), f"{separator}\n".join(lines))


class AxisOptions(NamedTuple):
    """What the user has chosen for an axis."""

    label: str | None = None
    limits: Sequence[float | None] | None = None


class ChartRequest(NamedTuple):
    x: str  # in its standard spelling
    y: str
    log_x: bool | None  # with None, a sweep chooses by its values
    band: str = "range"
    x_axis: AxisOptions = AxisOptions()
    y_axis: AxisOptions = AxisOptions()
    all_in_one: bool = False  # there is one subplot for all panels


class Subplot(NamedTuple):
    title: Label
    labels: list[Label]  # of its lines
    curves: list[list[CurveView]]  # of each line
    draw: Callable[[Axes, list[LineStyle], bool], None]  # with a style for each; and with bands?
    own_styles: Sequence[LineStyle] = ()  # what its lines add to their colours and dashes


class Chart(NamedTuple):
    """What a kind of plot hands to the layout: a way to draw each panel, and the labels."""

    subplots: list[Subplot]
    x_label: str
    y_label: str
    marks: list[tuple[LineStyle, str]]  # further entries of the legend
    title: Label = NO_LABEL
    x_limits: Sequence[float | None] | None = None
    y_limits: Sequence[float | None] | None = None
