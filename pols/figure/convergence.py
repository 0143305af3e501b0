"""A metric along the run: means, their spread, the theory, and marks where a curve diverges."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pols.arithmetic import ceil_div
from pols.config.axes import RUN_AXES
from pols.figure.axes import YAxis, seconds_label, y_axis_of
from pols.figure.bands import band_of, centre_of, draw_band
from pols.figure.panels import (
    DIVERGED,
    EXPECTED,
    TOP_ROW,
    ZERO,
    ZERO_HEIGHT,
    Chart,
    ChartRequest,
    LineStyle,
    Panel,
    Subplot,
    as_one,
)
from pols.trace.curves import CurveView, failures_of

_BOUND: LineStyle = {"linewidth": 0.9, "marker": "v", "markersize": 4, "markevery": 0.12}
_READY: LineStyle = {"marker": "o", "markersize": 4, "clip_on": False}
_UNLISTED: LineStyle = {"label": None}
_HEADROOM = 1e3  # times the start: a diverging curve is followed this far, or to the others' top
_BEYOND_AN_ESTIMATE = 2  # times its seconds, so that the slowest one has a line too
_MOST_ZEROS = 8  # that are marked along a curve
_JUST_ABOVE = 1.01  # so that the highest of those is not cut off


class _Line(NamedTuple):
    view: CurveView
    x: np.ndarray
    centre: np.ndarray  # the trials' mean or median
    diverges: bool


class _Window(NamedTuple):
    """The values within which a diverging curve is followed."""

    low: float
    high: float

    def cut(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve up to its first point outside, which is drawn at the edge."""
        outside = np.flatnonzero((y < self.low) | (y > self.high))
        end = outside[0] + 1 if len(outside) else len(y)
        return x[:end], y[:end].clip(self.low, self.high)


def chart(panels: list[Panel], request: ChartRequest) -> Chart:
    if request.all_in_one:
        panels = as_one(panels)
    views = [curve.view for panel in panels for curve in panel.curves]
    x_label = seconds_label(views) if request.x == "seconds" else RUN_AXES[request.x]
    y_axis = y_axis_of(request, views)
    subplots = []
    all_lines = []
    for panel in panels:
        lines = [_line(curve.view, request, y_axis) for curve in panel.curves]
        lines = _with_estimators_level(lines, request.log_x)
        labels = [curve.full_label for curve in panel.curves]
        all_lines += lines
        draw = partial(_draw, lines, y_axis, request)
        subplots.append(Subplot(panel.title, labels, [[line.view] for line in lines], draw))

    marks = []
    if any(y_axis.theory(view, "expected") is not None for view in views):
        marks.append((EXPECTED, "exact expectation"))
    if any(y_axis.theory(view, "bound") is not None for view in views):
        marks.append((_BOUND, "Theorem 3's bound"))
    if failures := failures_of(views):
        marks.append((DIVERGED, failures))
    if any(y_axis.are_off_the_scale(line.centre).any() for line in all_lines):
        marks.append((ZERO, "exactly 0"))
    return Chart(subplots, x_label=x_label, y_label=y_axis.label, marks=marks)


def _line(view: CurveView, request: ChartRequest, y_axis: YAxis) -> _Line:
    """A curve up to the first record by which all its trials have stopped."""
    end = view.steps.max() if view.has_stopped.all() else view.iteration[-1]
    steps = np.minimum(view.iteration, end)
    count = len(steps) if end == view.iteration[-1] else np.searchsorted(steps, end) + 1
    x = _x_values(view, request.x, steps)
    centre = centre_of(view.measured(y_axis.name), request.band)
    return _Line(view, x[:count], centre[:count], diverges=view.divergence is not None)


def _with_estimators_level(lines: list[_Line], log_x: bool | None) -> list[_Line]:
    """Make each estimator's value a level line, which on an axis of seconds begins at its time."""
    everywhere = np.concatenate([line.x for line in lines])
    times = [line.x[0] for line in lines if line.view.is_an_estimator]
    end = max(everywhere.max(), _BEYOND_AN_ESTIMATE * max(times, default=0)) or 1
    start = everywhere[everywhere > 0].min(initial=end / 10) if log_x else 0
    return [
        line._replace(x=np.array([line.x[0] or start, end]), centre=line.centre[:2])
        if line.view.is_an_estimator
        else line
        for line in lines
    ]


def _x_values(view: CurveView, axis: str, steps: np.ndarray) -> np.ndarray:
    if axis == "iterations":
        return steps
    if axis == "rows":
        return view.rows_read(steps)
    elapsed = view.elapsed
    assert elapsed is not None
    return elapsed.mean(axis=0)


def _draw(
    lines: list[_Line],
    y_axis: YAxis,
    request: ChartRequest,
    axes: Axes,
    styles: list[LineStyle],
    bands: bool,
) -> None:
    log_x = request.log_x
    was_empty = not axes.has_data()
    axes.set_yscale(y_axis.scale)
    if log_x:
        axes.set_xscale("log", nonpositive="mask")  # which leaves out step 0
    window = _log_window(lines, y_axis) if y_axis.is_log else _linear_window(lines)
    for line, style in zip(lines, styles, strict=True):
        if line.diverges and line.view.is_an_estimator:  # it has no value to make room for
            top = axes.get_xaxis_transform()
            axes.plot(line.x, [TOP_ROW] * 2, transform=top, **(DIVERGED | style))
            continue
        x, y = window.cut(line.x, line.centre) if line.diverges else (line.x, line.centre)
        axes.plot(x, y, **style)
        if line.view.is_an_estimator and request.x == "seconds":
            axes.plot(x[0], y[0], color=style["color"], **_READY)
        if line.diverges:
            axes.plot(x[-1], y[-1], color=style["color"], zorder=4, **DIVERGED)
        _mark_zeros(axes, x[y_axis.are_off_the_scale(y)], style)
        trials = line.view.measured(y_axis.name)[:, : len(x)]
        if line.diverges:
            trials = trials.clip(*window)
        if bands:
            draw_band(axes, x, band_of(trials, request.band), style["color"])
        if (expected := y_axis.theory(line.view, "expected")) is not None:
            axes.plot(*window.cut(line.x, expected[: len(line.x)]), **EXPECTED)
        if (bound := y_axis.theory(line.view, "bound")) is not None:
            axes.plot(line.x, bound[: len(line.x)], **(style | _BOUND | _UNLISTED))

    everywhere = np.concatenate([line.x for line in lines])
    end = everywhere.max()
    start = everywhere[everywhere > 0].min(initial=end) if log_x else 0
    if not was_empty:
        old_start, old_end = axes.get_xlim()
        start = min(start, old_start)
        end = max(end, old_end)
    if start < end:
        axes.set_xlim(start, end)


def _mark_zeros(axes: Axes, x: np.ndarray, style: LineStyle) -> None:
    if len(x):
        marked = x[:: ceil_div(len(x), _MOST_ZEROS)]
        heights = np.full(len(marked), ZERO_HEIGHT)
        bottom = axes.get_xaxis_transform()
        axes.plot(marked, heights, color=style["color"], transform=bottom, **ZERO)


def _log_window(lines: list[_Line], y_axis: YAxis) -> _Window:
    values = _values_to_show(lines)
    bounds = (y_axis.theory(line.view, "bound") for line in lines)
    top = max([values.max(), *(bound.max() for bound in bounds if bound is not None)])
    usual_start = values[0] if y_axis.is_own else 1.0
    return _Window(0.0, max(_HEADROOM * usual_start, _JUST_ABOVE * top))


def _linear_window(lines: list[_Line]) -> _Window:
    values = _values_to_show(lines)
    margin = np.ptp(values) or abs(values).max() or 1.0
    return _Window(values.min() - margin, values.max() + margin)


def _values_to_show(lines: list[_Line]) -> np.ndarray:
    """The finite values of all curves, but only the first of one that diverges."""
    values = np.concatenate([line.centre[:1] if line.diverges else line.centre for line in lines])
    is_finite = np.isfinite(values)
    return values[is_finite] if is_finite.any() else np.ones(1)
