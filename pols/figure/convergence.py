"""The error along the run: means, their spread, the theory, and marks where a curve diverges."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pols.errors import InputError
from pols.figure.panels import (
    DIVERGED,
    EXPECTED,
    FLOOR,
    Chart,
    LineStyle,
    Panel,
    Subplot,
    as_one,
    joined,
)
from pols.trace.curves import CurveView

AXES = {"iterations": "iteration $k$", "rows": "rows read", "seconds": "seconds"}
_BOUND: LineStyle = {"linewidth": 0.9, "marker": "v", "markersize": 4, "markevery": 0.12}
_UNLISTED: LineStyle = {"label": None}
_HEADROOM = 1e3  # a diverging curve is followed this far, or to the top of the others


def chart(panels: list[Panel], x: str, log_x: bool, all_in_one: bool) -> Chart:
    panels = as_one(panels) if all_in_one else panels
    subplots = [
        Subplot(
            panel.title,
            [joined([curve.origin, curve.label], ": ") for curve in panel.curves],
            partial(_draw, [(c.view, _abscissa(c.view, x)) for c in panel.curves], log_x),
        )
        for panel in panels
    ]
    views = [curve.view for panel in panels for curve in panel.curves]
    marks = (
        (EXPECTED, "exact expectation", any(c.optional("expected") is not None for c in views)),
        (_BOUND, "Theorem 3's bound", any(c.optional("bound") is not None for c in views)),
        (DIVERGED, "diverges", any(c.divergence for c in views)),
    )
    return Chart(subplots, AXES[x], [(style, text) for style, text, used in marks if used])


def _abscissa(curve: CurveView, x: str) -> np.ndarray:
    if x != "seconds":
        return curve.rows_read if x == "rows" else curve.iteration
    if (seconds := curve.optional("seconds")) is None:
        raise InputError(f"{curve.trace.meta['name']}: this trace has no times; run it again")
    finished = np.isfinite(curve.error[:, -1])  # the others stopped early
    return curve.iteration / curve.iteration[-1] * seconds[finished | ~finished.any()].mean()


def _draw(
    curves: list[tuple[CurveView, np.ndarray]],
    log_x: bool,
    axes: Axes,
    styles: list[LineStyle],
    bands: bool,
) -> None:
    views, was_empty = [curve for curve, _ in curves], not axes.has_data()
    means = [np.maximum(curve.error.mean(axis=0), FLOOR) for curve in views]
    diverging = [curve.divergence is not None for curve in views]
    tops = [mean[0] if lost else mean.max() for mean, lost in zip(means, diverging, strict=True)]
    tops += [bound.max() for curve in views if (bound := curve.optional("bound")) is not None]
    ceiling = max([_HEADROOM, *(1.01 * top for top in tops)])

    axes.set_yscale("log")
    if log_x:
        axes.set_xscale("log", nonpositive="mask")  # which leaves out step 0
    for (curve, x), mean, style, lost in zip(curves, means, styles, diverging, strict=True):
        x_shown, y_shown = _until(ceiling, x, mean)
        axes.plot(x_shown, y_shown, **style)
        if lost:
            axes.plot(x_shown[-1], y_shown[-1], color=style["color"], zorder=4, **DIVERGED)
        if bands and len(curve.error) > 1:
            shown = curve.error[:, : len(x_shown)].clip(FLOOR, ceiling if lost else None)
            band = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
            drawn = (x_shown > 0) | (not log_x)
            axes.fill_between(x_shown, shown.min(axis=0), shown.max(axis=0), drawn, **band)
        if (expected := curve.optional("expected")) is not None:
            axes.plot(*_until(ceiling, x, np.maximum(expected, FLOOR)), **EXPECTED)
        if (bound := curve.optional("bound")) is not None:
            axes.plot(x, np.maximum(bound, FLOOR), **(style | _BOUND | _UNLISTED))
    everywhere = np.concatenate([x for _, x in curves])
    start, end = everywhere[everywhere > 0].min() if log_x else 0, everywhere.max()
    if not was_empty:
        start, end = min(start, axes.get_xlim()[0]), max(end, axes.get_xlim()[1])
    if start < end:
        axes.set_xlim(start, end)


def _until(ceiling: float, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve up to its first point above the ceiling, which is drawn at the ceiling."""
    end = int(np.append(y > ceiling, True).argmax()) + 1
    return x[:end], np.minimum(y[:end], ceiling)
