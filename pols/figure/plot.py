"""From traces to a figure."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pols.choices.metrics import ERROR
from pols.config.axes import DEFAULT_AXIS, RUN_AXES
from pols.errors import InputError
from pols.figure import convergence
from pols.figure.chart import Chart, ChartRequest
from pols.figure.layout import draw_figure, draw_into
from pols.figure.panels import panels_of
from pols.figure.style import save, styled
from pols.figure.subject import Subject, set_aside
from pols.trace import Trace, load

GivenTrace = Trace | str | os.PathLike[str]


def plot(
    trace: GivenTrace | Sequence[GivenTrace],
    *,
    x: str | None = None,
    y: str | None = None,
    log_x: bool | None = None,
    style: str | os.PathLike[str] | None = None,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> Figure:
    """Draw the mean error of each curve's trials, with one subplot for each panel.

    The `figure` block of the trace's config gives the defaults of `x`, `y` and `log_x`. Without
    one, the error is drawn against the iterations.

    Parameters
    ----------
    trace
        A trace or its file. A list of them is drawn as one figure, panel on panel.
    x
        "iterations"; "rows" read, which compares block shapes fairly; or "seconds". The name of a
        swept setting, such as "alpha" or "params.beta", draws the final error against it, and so
        do the missing rates "1-p" and "1-q".
    y
        The name of a metric that the trace has recorded, to draw in place of the error.
    log_x
        Use a logarithmic x axis too. A sweep over a factor of 100 gets one even with False.
    style
        A matplotlib style file or name, applied on top of the defaults.
    ax
        Your own axes to draw into: one for each panel, or one for all.

    Examples
    --------
    >>> trace = pols.run({"m": 20, "n": 3, "iterations": 100, "curves": {"alpha": [0.01, 0.1]}})
    >>> pols.plot(trace).savefig("curves.pdf")
    >>> pols.plot(trace, x="alpha", log_x=True).savefig("sweep.pdf")
    """
    given = [trace] if isinstance(trace, Trace | str | os.PathLike) else list(trace)
    if not given:
        raise InputError("give at least one trace to draw")
    traces = [item if isinstance(item, Trace) else load(item) for item in given]
    own_axes = [] if ax is None else list(np.array(ax, object).flat)
    request = request_for(traces, x, y, log_x)._replace(all_in_one=len(own_axes) == 1)
    if log_x is not None and not log_x:  # released programs leave the choice to a sweep that way
        request = request._replace(log_x=None)
    with styled(style):
        chart = _chart(traces, request)
        return draw_figure(chart) if ax is None else draw_into(chart, own_axes)


def request_for(
    traces: Sequence[Trace], x: str | None = None, y: str | None = None, log_x: bool | None = None
) -> ChartRequest:
    """What is not given comes from the traces' `figure` blocks, as far as they agree."""

    def configured(entry: str) -> Any:
        values = {trace.meta["config"].get("figure", {}).get(entry) for trace in traces}
        return values.pop() if len(values) == 1 else None

    return ChartRequest(
        x=x or configured("x") or DEFAULT_AXIS,
        y=y or configured("y") or ERROR.name,
        log_x=configured("log_x") if log_x is None else log_x,
    )


def save_figures(
    traces: list[Trace],
    paths: Sequence[Path],
    request: ChartRequest,
    style: str | None = None,
    keep_others: bool = False,
) -> None:
    """With `keep_others`, a figure at one of the paths gets a new name if it has other axes."""
    with styled(style):
        chart = _chart(traces, request)
        figure = draw_figure(chart)
        subject = Subject(chart.x, request.y)
        if keep_others:
            set_aside(paths, subject)
        save(figure, paths, subject.as_keyword())


def _chart(traces: list[Trace], request: ChartRequest) -> Chart:
    """A new kind of plot is a function from panels to a `Chart`, and a branch here."""
    panels = panels_of(traces)
    if request.x in RUN_AXES:
        chart = convergence.chart(panels, request)
    else:
        from pols.figure import sweep  # which imports the config's keys, and so pydantic

        chart = sweep.chart(panels, request)
    title = traces[0].meta["config"].get("label") if len(traces) == 1 else None
    return chart._replace(title=title)
