"""From traces to a figure, and from a figure to its files."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pols.choices.metrics import ERROR
from pols.config.axes import DEFAULT_AXIS, RUN_AXES
from pols.config.phrases import Label
from pols.config.settings import SPELLINGS
from pols.figure import convergence, sweep
from pols.figure.axes import as_text
from pols.figure.fonts import uses_a_tex_font
from pols.figure.layout import draw_figure, draw_into
from pols.figure.panels import AxisOptions, Chart, ChartRequest, panels_of
from pols.figure.style import save, styled
from pols.trace.format import GivenTraces, Trace, traces_of

_FONT_KEYS: tuple[Any, ...] = ("font.family", "mathtext.fontset")


def plot(
    trace: GivenTraces,
    *,
    x: str | None = None,
    y: str | None = None,
    log_x: bool | None = None,
    style: str | os.PathLike[str] | None = None,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> Figure:
    """Draw the mean error of each curve's trials, with one subplot for each panel.

    The `figure` block of the trace's config gives the band, the axes' labels and limits, and the
    defaults of `x`, `y` and `log_x`. Without one, the error is drawn against the iterations.

    Parameters
    ----------
    trace : Trace, path, or a list of them
        A trace or its file. A list of them is drawn as one figure, panel on panel.
    x : str, optional
        "iterations", "rows" read, "seconds", or a swept setting such as "alpha" or "1-p".
    y : str, optional
        A recorded metric. In a sweep with `stop`, it may also be "steps" or "seconds".
    log_x : bool, optional
        True makes the x axis logarithmic, and False linear. By default it is logarithmic only for
        a sweep over a factor of 100 or more.
    style : str or path, optional
        A matplotlib style file or name, applied on top of the defaults.
    ax : Axes or a sequence of them, optional
        Your own axes to draw into: one for each panel, or one for all.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, whose `savefig` writes the same file as the command line; or else the figure
        that holds `ax`. matplotlib's global settings stay as they are.

    Examples
    --------
    >>> trace = pols.run({"m": 20, "n": 3, "iterations": 100, "curves": {"alpha": [0.01, 0.1]}})
    >>> pols.plot(trace).savefig("curves.pdf")
    >>> pols.plot(trace, x="alpha", log_x=True).savefig("sweep.pdf")
    """
    traces = traces_of(trace)
    own_axes = [] if ax is None else list(np.array(ax, object).flat)
    request = request_for(traces, x, y, log_x)._replace(all_in_one=len(own_axes) == 1)
    if ax is not None:
        # The user's axes keep their font, so the labels must suit it.
        own_font = {key: rcParams[key] for key in _FONT_KEYS} if uses_a_tex_font() else {}
        with styled(style), rc_context(own_font):
            return draw_into(_chart(traces, request), own_axes)
    with styled(style) as settings:
        figure = draw_figure(_chart(traces, request))
    figure.settings = settings
    return figure


def request_for(
    traces: Sequence[Trace], x: str | None = None, y: str | None = None, log_x: bool | None = None
) -> ChartRequest:
    """Fill in what is not given from the traces' `figure` blocks, as far as they agree."""
    first, *others = [trace.meta["config"].get("figure", {}) for trace in traces]
    block = {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}
    usual_x = block.get("x", DEFAULT_AXIS)
    usual_x = SPELLINGS.get(usual_x, usual_x)
    usual_y = block.get("y", ERROR.name)
    x = x or usual_x
    request = ChartRequest(
        x=SPELLINGS.get(x, x),
        y=y or usual_y,
        log_x=block.get("log_x") if log_x is None else log_x,
        band=block.get("band", "range"),
    )
    # A label and limits would not suit another quantity.
    if request.x == usual_x:
        request = request._replace(x_axis=AxisOptions(block.get("xlabel"), block.get("xlim")))
    if request.y == usual_y:
        request = request._replace(y_axis=AxisOptions(block.get("ylabel"), block.get("ylim")))
    return request


def file_stem(name: str, traces: Sequence[Trace], request: ChartRequest) -> str:
    """The name of a figure's file, with its axes unless they are those that `pols run` draws."""
    usual = request_for(traces)
    if (request.x, request.y) == (usual.x, usual.y):
        return name
    axes = re.sub(r"[^\w.-]", "_", f"{request.y}-vs-{request.x}")
    return f"{name}-{axes}"


def save_figures(
    traces: list[Trace], paths: Sequence[Path], request: ChartRequest, style: str | None = None
) -> None:
    with styled(style):
        save(draw_figure(_chart(traces, request)), paths)


def _chart(traces: list[Trace], request: ChartRequest) -> Chart:
    """Choose the kind of plot: a function from panels to a `Chart`."""
    kind = convergence if request.x in RUN_AXES else sweep
    chart = kind.chart(panels_of(traces), request)
    config = traces[0].meta["config"] if len(traces) == 1 else {}
    title = Label(config.get("label", ""), f"${config['math']}$" if "math" in config else None)
    x_label, x_limits = request.x_axis
    y_label, y_limits = request.y_axis
    if x_label is not None:
        chart = chart._replace(x_label=as_text(x_label))
    if y_label is not None:
        chart = chart._replace(y_label=as_text(y_label))
    return chart._replace(title=title, x_limits=x_limits, y_limits=y_limits)
