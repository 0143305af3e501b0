"""One panel: its curves, their spread, the theory, and marks where a curve diverges."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pols.trace.curves import CurveView

EXPECTED: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": "-", "zorder": 3}
BOUND: dict[str, Any] = {"linewidth": 0.9, "marker": "v", "markersize": 4, "markevery": 0.12}
DIVERGED: dict[str, Any] = {"marker": "X", "markersize": 8, "linestyle": "", "clip_on": False}
_HEADROOM = 1e3  # a diverging curve is followed this far, or to the top of the others
_FLOOR = 1e-36  # an error of exactly 0 has no place on a log axis


def draw_panel(
    axes: Axes,
    curves: list[CurveView],
    line_styles: list[dict[str, Any]],
    by_rows: bool,
    bands: bool,
) -> None:
    means = [np.maximum(curve.error.mean(axis=0), _FLOOR) for curve in curves]
    diverging = [curve.divergence is not None for curve in curves]
    steady = [mean.max() for mean, lost in zip(means, diverging, strict=True) if not lost]
    bounds = [bound.max() for curve in curves if (bound := curve.optional("bound")) is not None]
    ceiling = max([_HEADROOM, *(1.01 * top for top in (*steady, *bounds))])

    axes.set_yscale("log")
    for curve, mean, line_style, lost in zip(curves, means, line_styles, diverging, strict=True):
        x = curve.rows_read if by_rows else curve.iteration
        x_shown, y_shown = _until(ceiling, x, mean)
        axes.plot(x_shown, y_shown, **line_style)
        if lost:
            axes.plot(x_shown[-1], y_shown[-1], color=line_style["color"], zorder=4, **DIVERGED)
        if bands and len(curve.error) > 1:
            shown = curve.error[:, : len(x_shown)].clip(_FLOOR, ceiling if lost else None)
            band = {"color": line_style["color"], "alpha": 0.18, "linewidth": 0}
            axes.fill_between(x_shown, shown.min(axis=0), shown.max(axis=0), **band)
        if (expected := curve.optional("expected")) is not None:
            axes.plot(*_until(ceiling, x, np.maximum(expected, _FLOOR)), **EXPECTED)
        if (bound := curve.optional("bound")) is not None:
            axes.plot(x, np.maximum(bound, _FLOOR), **(line_style | BOUND))
    axes.set_xlim(0, max((c.rows_read if by_rows else c.iteration)[-1] for c in curves))


def _until(ceiling: float, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve up to its first point above the ceiling, which is drawn at the ceiling."""
    end = int(np.append(y > ceiling, True).argmax()) + 1
    return x[:end], np.minimum(y[:end], ceiling)
