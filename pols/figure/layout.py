"""The whole figure: its size, a grid of subplots, and a legend or a colour bar.

The panels are small beside their lettering, so that it can still be read in a journal's column.
"""

import math
import textwrap
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.text import Text

from pols.arithmetic import ceil_div
from pols.config.phrases import Label
from pols.display.mathematics import label_fault
from pols.display.text import printable
from pols.errors import InputError
from pols.figure.fonts import uses_a_tex_font, with_true_glyphs
from pols.figure.panels import Chart, LineStyle, Subplot, joined, legend_label
from pols.figure.style import DASHES, POINTS_AN_INCH, UNSET_SIZE, StyledFigure
from pols.trace.curves import require_drawable

# In characters, after which a user's text is wrapped.
_LABEL_WIDTH = 42
_TICK_WIDTH = 30

_MOST_IN_LEGEND = len(DASHES)  # lines, so that each has its own dashes
_MOST_LEGEND_COLUMNS = 5
_LEGEND_SHARE = 0.98  # of the figure's width
_MOST_JOINED = 3  # different labels of one line in the legend
_MANY_LINES = 50  # more are drawn faintly, so that they do not hide each other
# Panels share their scale unless it spans this many decades, or so many times one's own.
_MOST_SHARED_DECADES = 8
_MOST_FLATTENING = 3

_PANEL_WIDTH = 3.0
_PANEL_HEIGHT = 2.7
_LEAST_WIDTH = 4.0  # which leaves a single panel room for its legend
_COLOUR_BAR_WIDTH = 2.0
_HEIGHT_TO_WIDTH = 0.65  # of a panel whose width a style has set
_MOST_IN_A_ROW = 3  # panels; more are laid out in a square

# In units of the font's size.
_NARROWEST_PANEL = 16
_LOWEST_PANEL = 16
_CHARACTER_WIDTH = 0.52  # with room for the axis beside a title


class _Entry(NamedTuple):
    style: LineStyle
    label: Label


def draw_figure(chart: Chart) -> StyledFigure:
    count = len(chart.subplots)
    require_drawable(count)
    lines = max(len(subplot.labels) for subplot in chart.subplots)
    is_crowded = lines > _MOST_IN_LEGEND
    page = _page_for(count, has_colour_bar=is_crowded)
    figure = StyledFigure()
    figure.set_size_inches(page.width, page.height)

    styles = _line_styles(lines)
    for i, subplot in enumerate(chart.subplots):
        axes = figure.add_subplot(page.rows, page.columns, i + 1)
        subplot.draw(axes, _styles_in(subplot, styles), not is_crowded)
        _write(axes.title, subplot.title, page.characters_a_panel)
        axes.set_xlabel(chart.x_label)
        if i % page.columns == 0:
            axes.set_ylabel(chart.y_label)
    _align_scales(figure.axes)
    for axes in figure.axes:
        _set_limits(axes, chart)
    if any(chart.title):
        _write(figure.suptitle(""), chart.title, page.characters_a_panel * page.columns)

    labels = [_common_label(chart.subplots, position) for position in range(lines)]
    if is_crowded:
        _colour_bar(figure, figure.axes, labels)
        _legend(figure, _marks(chart))
    else:
        fullest = max(chart.subplots, key=lambda subplot: len(subplot.labels))
        _legend(figure, [*map(_Entry, _styles_in(fullest, styles), labels), *_marks(chart)])
    return figure


def draw_into(chart: Chart, given: Sequence[object]) -> Figure:
    """Draw into the user's own axes, with labels that the user's legend finds."""
    all_axes = [axes for axes in given if isinstance(axes, Axes)]
    if not len(all_axes) == len(given) == len(chart.subplots):
        raise InputError(
            f"ax must be matplotlib axes: one, or one for each of the {len(chart.subplots)} panels"
        )
    for axes, subplot in zip(all_axes, chart.subplots, strict=True):
        _add_to(axes, subplot, chart)
    return cast(Figure, all_axes[0].figure.figure)  # axes may lie in a subfigure


def _add_to(axes: Axes, subplot: Subplot, chart: Chart) -> None:
    _, taken = axes.get_legend_handles_labels()
    styles = _styles_in(subplot, _line_styles(len(subplot.labels), first=len(taken)))
    labels = list(map(legend_label, subplot.labels, subplot.curves))
    is_crowded = len(labels) > _MOST_IN_LEGEND
    if is_crowded:
        _colour_bar(axes.figure, [axes], labels)
    else:
        for style, label in zip(styles, labels, strict=True):
            style["label"] = _escaped(label, _LABEL_WIDTH)
    subplot.draw(axes, styles, not is_crowded)
    for mark in _marks(chart):
        if mark.label.text not in taken:
            clipped: LineStyle = mark.style | {"clip_on": True}
            axes.plot([], [], label=mark.label.text, **clipped)

    _set_limits(axes, chart)
    if any(subplot.title) and not axes.get_title():
        _write(axes.title, subplot.title)
    axes.set_xlabel(axes.get_xlabel() or chart.x_label)
    axes.set_ylabel(axes.get_ylabel() or chart.y_label)
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend()


def _set_limits(axes: Axes, chart: Chart) -> None:
    for name, limits in (("x", chart.x_limits), ("y", chart.y_limits)):
        if not limits:
            continue
        lowest = min(limit for limit in limits if limit is not None)
        if lowest <= 0 and getattr(axes, f"get_{name}scale")() == "log":
            raise InputError(f"figure.{name}lim: a log axis cannot show {lowest:g}")
        axes.set(**{f"{name}lim": limits})
        for line in axes.lines:  # a cross may now lie outside
            line.set_clip_on(True)


def _align_scales(panels: list[Axes]) -> None:
    """Give all panels one y range, unless that would flatten the curves of one."""
    if panels[0].get_yscale() != "log":
        return
    limits = np.log10([axes.get_ylim() for axes in panels])
    low = limits.min()
    high = limits.max()
    narrowest = np.ptp(limits, axis=1).min()
    if high - low < min(_MOST_FLATTENING * narrowest, _MOST_SHARED_DECADES):
        for axes in panels:
            axes.set_ylim(10**low, 10**high)


def _line_styles(count: int, first: int = 0) -> list[LineStyle]:
    """A style for each line, after the `first` ones, which other lines have taken."""
    if count > _MOST_IN_LEGEND:
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 1, count))
        thin = {"linewidth": 1.0} if count <= _MANY_LINES else {"linewidth": 0.5, "alpha": 0.7}
        return [{"color": colour, **thin} for colour in colours]
    styles = []
    cycle = matplotlib.rcParams["axes.prop_cycle"]()
    for position, own in islice(enumerate(cycle), first, first + count):
        styles.append({"color": "black", "linestyle": DASHES[position % len(DASHES)]} | own)
    return styles


def _styles_in(subplot: Subplot, styles: list[LineStyle]) -> list[LineStyle]:
    own_styles = subplot.own_styles or [{}] * len(subplot.labels)
    return [own | shared for own, shared in zip(own_styles, styles, strict=False)]


def _common_label(subplots: list[Subplot], position: int) -> Label:
    """A line's label in all subplots. It differs between them if it shows a panel's setting."""
    having = [subplot for subplot in subplots if position < len(subplot.labels)]
    labels = [subplot.labels[position] for subplot in having]
    label = joined(labels, " | ")
    if len({own.text for own in labels}) > _MOST_JOINED:
        label = Label(f"curve {position + 1}")
    curves = [curve for subplot in having for curve in subplot.curves[position]]
    return legend_label(label, curves)


def _marks(chart: Chart) -> list[_Entry]:
    return [_Entry({"color": "0.3"} | style, Label(text)) for style, text in chart.marks]


def _legend(figure: Figure, entries: list[_Entry]) -> None:
    """Put a legend under the panels, in as few rows as fit. The figure grows by its height."""
    count = len(entries)
    width, height = figure.get_size_inches()
    for columns in range(min(count, _MOST_LEGEND_COLUMNS), 0, -1):
        if columns > 1 and ceil_div(count, columns - 1) == ceil_div(count, columns):
            continue  # fewer columns need no more rows
        handles = [Line2D([], [], **entry.style) for entry in entries]
        legend = figure.legend(handles, ["-"] * count, loc="outside lower center", ncols=columns)
        for text, entry in zip(legend.get_texts(), entries, strict=True):
            _write(text, entry.label)
        extent = legend.get_window_extent()
        if extent.width < _LEGEND_SHARE * figure.bbox.width or columns == 1:
            figure.set_size_inches(width, height + extent.height / figure.dpi)
            return
        legend.remove()


def _colour_bar(figure: FigureBase, beside: list[Axes], labels: list[Label]) -> None:
    shades = ScalarMappable(Normalize(0, len(labels) - 1), "viridis")
    bar = figure.colorbar(shades, ax=beside, aspect=30)
    ticks = np.linspace(0, len(labels) - 1, _MOST_IN_LEGEND + 1).round().astype(int).tolist()
    texts = [_escaped(labels[j], _TICK_WIDTH) for j in ticks]
    bar.set_ticks(ticks, labels=texts, fontsize="small")
    bar.ax.set_title(f"{len(labels):,} curves", fontsize="small", loc="left", pad=12)


def _write(text: Text, label: Label, width: int = _LABEL_WIDTH) -> None:
    if mathtext := _checked_math(label):
        text.set_text(with_true_glyphs(mathtext))
    elif uses_a_tex_font():
        text.set(text=_escaped(label, width), usetex=False)
    else:
        text.set(text=_wrapped(label.text, width), parse_math=False, usetex=False)


def _escaped(label: Label, width: int) -> str:
    """Escape a label that matplotlib typesets later, and would hide if it started with _."""
    plain = _wrapped(label.text, width).replace("$", r"\$")
    text = with_true_glyphs(_checked_math(label) or plain)
    return " " + text if text.startswith("_") else text


def _checked_math(label: Label) -> str | None:
    if label.math and (fault := label_fault(label.math)):
        raise InputError(f"the label {printable(label.math)} is not valid: {fault}")
    return label.math


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width)


class _Page(NamedTuple):
    rows: int
    columns: int
    width: float
    height: float
    characters_a_panel: int  # that fit into one line above it


def _page_for(panels: int, has_colour_bar: bool) -> _Page:
    """Choose the grid and its size. If a style sets the width, panels are stacked to fit it."""
    columns = panels if panels <= _MOST_IN_A_ROW else math.ceil(math.sqrt(panels))
    beside = _COLOUR_BAR_WIDTH if has_colour_bar else 0.0
    em = matplotlib.rcParams["font.size"] / POINTS_AN_INCH
    width = max(_PANEL_WIDTH * columns, _LEAST_WIDTH) + beside
    panel_height = _PANEL_HEIGHT
    if asked := _width_of_the_style():
        width = asked
        fitting = int((width - beside) / (_NARROWEST_PANEL * em))
        columns = min(columns, max(fitting, 1))
        panel_height = max(_HEIGHT_TO_WIDTH * (width - beside) / columns, _LOWEST_PANEL * em)
    panel_width = max((width - beside) / columns, _NARROWEST_PANEL * em)
    rows = ceil_div(panels, columns)
    characters = int(panel_width / (_CHARACTER_WIDTH * em))
    return _Page(rows, columns, width, panel_height * rows, characters_a_panel=characters)


def _width_of_the_style() -> float | None:
    size = matplotlib.rcParams["figure.figsize"]
    return None if list(size) == UNSET_SIZE else size[0]
