"""A metric's final value or the cost of stopping against a swept setting, and what diverged."""

from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pols.config.axes import MISSING_RATES, axis_fault, swept_value, swept_values
from pols.config.settings import KEYS
from pols.errors import InputError
from pols.figure.axes import LOG_SPAN, YAxis, as_text, final_values, set_ticks, y_axis_of
from pols.figure.bands import Band, band_of, centre_of, draw_band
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
from pols.figure.series import Series, series_of
from pols.trace.curves import CurveView, failures_of

_MARKERS = "os^Dvp<>"  # which tell the lines apart in grayscale, also under the exact horizon
_MARKER_SIZE = 4
_MOVING: LineStyle = {
    "marker": "o",
    "markersize": 6,
    "markerfacecolor": "white",
    "linestyle": "",
    "zorder": 4,
}
# Crosses stand in rows above the data, which the lines take in turn. In shares of the axes:
_ROW_HEIGHT = 0.07
_MOST_ROWS = 4
# A baseline has no x of its own, so its marks stand at these shares of the axes.
_BASELINE_MARKS = (0.04, 0.96)
_BASELINE_CROSSES = (0.04, 0.22)
_EMPTY_RANGE = (0.1, 10)  # of the y axis, if everything diverged

# The share of the steps through which a straight line is fitted. An average changes only like 1/k.
_LAST_SHARE = 0.25
_LAST_SHARE_IF_AVERAGED = 0.5
_FEWEST_RECORDS = 4  # two for the line, and two for the scatter around it
_LEAST_DRIFT = 0.02  # of the curve's whole change; on a log axis, at most of its value
# Records are correlated, so a level curve's line tilts more than their scatter would suggest.
_LEAST_DRIFT_IN_NOISES = 5


class _Ends(NamedTuple):
    """How the curves of one line end. The numbers are NaN where a curve diverges or is at 0."""

    centre: np.ndarray  # the trials' mean or median
    band: Band
    exact: np.ndarray  # also NaN where the theory says nothing
    diverges: np.ndarray  # or, for the cost of stopping, has a trial that never stops
    is_moving: np.ndarray
    is_zero: np.ndarray  # on a logarithmic axis


class _SweepLine(NamedTuple):
    x: list[float] | None  # None for a baseline
    ends: _Ends


def chart(panels: list[Panel], request: ChartRequest) -> Chart:
    key = request.x
    views = [curve.view for panel in panels for curve in panel.curves]
    all_settings = [view.settings for view in views]
    if fault := axis_fault(key, bool(request.log_x), all_settings):
        raise InputError(f"x: {fault}")
    y_axis = y_axis_of(request, views)
    values = swept_values(all_settings, key)
    log_x = request.log_x
    if log_x is None:
        log_x = min(values) > 0 and max(values) >= LOG_SPAN * min(values)

    if len(values) > 1 and all(_has_one_value(panel, key) for panel in panels):
        panels = as_one(panels, named=False)  # the sweep runs across the panels
    if request.all_in_one:
        panels = as_one(panels)
    subplots = []
    all_lines = []
    for panel in panels:
        all_series = series_of(panel.curves, key, request.band)
        labels = [series.label for series in all_series]
        lines = [_SweepLine(s.values, _ends_of(s, y_axis, request.band)) for s in all_series]
        draw = partial(_draw, lines, y_axis, log_x)
        curves = [series.views for series in all_series]
        subplots.append(
            Subplot(panel.title, labels, curves, draw, own_styles=_marker_styles(lines))
        )
        all_lines += lines

    marks = []
    if predicted := [view for view in views if _prediction(view, y_axis) is not None]:
        are_horizons = all(map(_has_horizon, predicted))
        marks.append((EXPECTED, "exact horizon" if are_horizons else "exact expectation"))
    if any(line.ends.is_moving.any() for line in all_lines):
        marks.append((_MOVING, "still moving"))
    if any(line.ends.diverges.any() for line in all_lines):
        has_steps = not all(view.is_an_estimator for view in views)
        failures = "does not stop" if y_axis.is_a_cost and has_steps else failures_of(views)
        marks.append((DIVERGED, failures))
    if any(line.ends.is_zero.any() for line in all_lines):
        marks.append((ZERO, "exactly 0"))
    y_label = y_axis.label if y_axis.is_a_cost else f"final {y_axis.label}"
    return Chart(subplots, x_label=_axis_label(key), y_label=y_label, marks=marks)


def _marker_styles(lines: list[_SweepLine]) -> list[LineStyle]:
    return [
        {} if line.x is None else {"marker": marker, "markersize": _MARKER_SIZE}
        for line, marker in zip(lines, cycle(_MARKERS))
    ]


def _has_one_value(panel: Panel, key: str) -> bool:
    return len({swept_value(curve.view.settings, key) for curve in panel.curves}) == 1


def _axis_label(key: str) -> str:
    if key in MISSING_RATES:
        return f"missing rate ${key}$"
    declared = KEYS.get(key)
    if declared and declared.axis_label:
        return declared.axis_label
    if declared and declared.symbol:
        return f"${declared.symbol}$"
    return as_text(key.removeprefix("params."))


def _has_horizon(view: CurveView) -> bool:
    """Whether the theory gives the curve a horizon. An average has none: it goes on falling."""
    return view.optional("horizon") is not None and not view.settings["average"]


def _prediction(view: CurveView, y_axis: YAxis) -> float | None:
    values = y_axis.theory(view, "horizon" if _has_horizon(view) else "expected")
    return None if values is None else float(np.ravel(values)[-1])


def _ends_of(series: Series, y_axis: YAxis, band: str) -> _Ends:
    views = series.views
    finals = [final_values(view, y_axis.name) for view in views]
    diverges = np.array([view.divergence is not None for view in views])
    if y_axis.is_a_cost:
        diverges = np.array([np.isnan(final).any() for final in finals])
    centres = np.array([centre_of(final, band) for final in finals])
    edges = [*np.transpose([band_of(final, band) for final in finals])]
    is_zero = y_axis.are_off_the_scale(centres) & ~diverges
    centres, *edges = np.where(diverges | is_zero, np.nan, [centres, *edges])
    predictions = np.array([_prediction(view, y_axis) for view in views], float)
    exact = np.where(np.isfinite(predictions) & ~diverges, predictions, np.nan)
    is_moving = np.array([_is_moving(view, y_axis) for view in views]) & ~diverges
    return _Ends(centres, Band(*edges), exact, diverges, is_moving, is_zero)


def _is_moving(view: CurveView, y_axis: YAxis) -> bool:
    if y_axis.is_a_cost or view.is_an_estimator or view.has_stopped.all():
        return False
    is_averaged = bool(view.settings["average"])
    trials = view.measured(y_axis.name)
    if y_axis.is_log:
        is_positive = trials > 0
        if not is_positive[:, -1].any():
            return False
        trials = np.maximum(trials, trials[is_positive].min())  # 0 has no logarithm
    return is_still_moving(view.iteration, trials, is_log=y_axis.is_log, is_averaged=is_averaged)


def _draw(
    lines: list[_SweepLine],
    y_axis: YAxis,
    log_x: bool,
    axes: Axes,
    styles: list[LineStyle],
    bands: bool,
) -> None:
    axes.set(xscale="log" if log_x else "linear", yscale=y_axis.scale)
    if axes.has_data():  # of an earlier sweep, which has fixed the limits
        axes.autoscale(axis="y")
    crossed = 0  # lines
    for line, style in zip(lines, styles, strict=True):
        cross_height = TOP_ROW - _ROW_HEIGHT * (crossed % _MOST_ROWS)
        crossed += bool(line.ends.diverges.any())
        if line.x is None:
            _draw_baseline(axes, line.ends, style, cross_height)
        else:
            x = np.array(line.x, float)
            _draw_points(axes, x, line.ends, style, cross_height)
            if bands:
                draw_band(axes, x, line.ends.band, style["color"])

    if not np.isfinite(axes.dataLim.intervaly).all():
        axes.set_ylim(_EMPTY_RANGE)
    _fix_y_limits(axes, headroom=_ROW_HEIGHT * min(crossed, _MOST_ROWS))
    for line in lines:
        if line.x is not None and np.isfinite(line.ends.exact).any():
            axes.plot(line.x, line.ends.exact, **EXPECTED)
    in_the_data = [line for line in axes.lines if line.get_transform() is axes.transData]
    set_ticks(axes, [x for line in in_the_data for x in np.ravel(line.get_xdata()).tolist()])


def _fix_y_limits(axes: Axes, headroom: float) -> None:
    """Fix the limits before the theory is drawn, so that a horizon of 0 flattens no curve."""
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    top = low + (high - low) / (1 - headroom)
    axes.set_ylim(*scale.inverted().transform(np.array([low, top])))


def _draw_points(
    axes: Axes, x: np.ndarray, ends: _Ends, style: LineStyle, cross_height: float
) -> None:
    axes.plot(x, ends.centre, **style)
    if ends.is_moving.any():
        hollow = _MOVING | {"marker": style["marker"], "color": style["color"]}
        axes.plot(x[ends.is_moving], ends.centre[ends.is_moving], **hollow)
    if ends.diverges.any():
        heights = np.where(ends.diverges, cross_height, np.nan)
        axes.plot(x, heights, transform=axes.get_xaxis_transform(), **_crosses(style))
    if ends.is_zero.any():
        heights = np.where(ends.is_zero, ZERO_HEIGHT, np.nan)
        axes.plot(x, heights, color=style["color"], transform=axes.get_xaxis_transform(), **ZERO)


def _crosses(style: LineStyle) -> LineStyle:
    """The style of the crosses for diverged runs, which their line's dashes join."""
    return DIVERGED | {"color": style["color"], "linestyle": style.get("linestyle", "-")}


def _draw_baseline(axes: Axes, ends: _Ends, style: LineStyle, cross_height: float) -> None:
    """Draw a curve that lacks the swept setting as a horizontal line, or else as two crosses."""
    colour = style["color"]
    if ends.diverges[0]:
        heights = [cross_height] * len(_BASELINE_CROSSES)
        axes.plot(_BASELINE_CROSSES, heights, transform=axes.transAxes, **(style | _crosses(style)))
        return
    if ends.is_zero[0]:
        heights = [ZERO_HEIGHT] * len(_BASELINE_MARKS)
        zeros = style | ZERO | {"linestyle": style.get("linestyle", "-")}
        axes.plot(_BASELINE_MARKS, heights, transform=axes.transAxes, **zeros)
        return
    axes.axhline(ends.centre[0], **style)
    if ends.is_moving[0]:
        heights = [ends.centre[0]] * len(_BASELINE_MARKS)
        across = axes.get_yaxis_transform()
        axes.plot(_BASELINE_MARKS, heights, color=colour, transform=across, **_MOVING)


def is_still_moving(
    steps: np.ndarray, trials: np.ndarray, *, is_log: bool, is_averaged: bool
) -> bool:
    """Whether a curve still rises or falls at its end, judged by a line through its late values."""
    if not np.isfinite(trials[:, 1:]).all():
        return False
    steps, distinct = np.unique(steps, return_index=True)
    values = np.log(trials[:, distinct]) if is_log else trials[:, distinct]
    share = _LAST_SHARE_IF_AVERAGED if is_averaged else _LAST_SHARE
    late = np.count_nonzero(steps >= (1 - share) * steps[-1])
    count = max(int(late), _FEWEST_RECORDS)
    if count >= len(steps):  # too few records to tell
        return False

    time = steps[-count:] - steps[-count:].mean()
    time /= np.ptp(time)
    centred = values[:, -count:] - values[:, -count:].mean(axis=1, keepdims=True)
    drifts = centred @ time / (time @ time)
    scatter = (centred - np.outer(drifts, time)).std(axis=1, ddof=2)
    noise = np.linalg.norm(scatter) / len(trials)  # of the trials' mean

    start = values[:, 0] if np.isfinite(values[:, 0]).all() else values[:, 1]
    change = abs(np.mean(values[:, -1] - start))
    least = _LEAST_DRIFT * (min(change, 1.0) if is_log else change)
    return bool(abs(drifts.mean()) > max(least, _LEAST_DRIFT_IN_NOISES * noise))
