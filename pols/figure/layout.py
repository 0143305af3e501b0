"""The whole figure: a grid of panels, and a legend or, for many curves, a colour bar."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from pols.display.text import printable
from pols.errors import InputError
from pols.figure.panel import BOUND, DIVERGED, EXPECTED, draw_panel
from pols.figure.style import DASHES
from pols.trace import Trace
from pols.trace.curves import CurveView

MAX_PANELS = 64
_MOST_IN_LEGEND = len(DASHES)
_PANEL_INCHES = (4.2, 3.3)
_ERROR = (
    r"$\|\mathbf{x}^k - \mathbf{A}^\dagger \mathbf{b}\|_2^2"
    r" \,/\, \|\mathbf{A}^\dagger \mathbf{b}\|_2^2$"
)

Labelled = dict[str, Any]  # `label`, and `math` unless the label holds a user's words


def draw(trace: Trace, by_rows: bool) -> Figure:
    panels, count = trace.error.shape[:2]
    if panels > MAX_PANELS:
        raise InputError(
            f"{trace.meta['name']}: {panels} panels, and a figure holds {MAX_PANELS}; "
            "vary these settings under `curves`, or export with `pols show --csv`"
        )
    columns = panels if panels <= 3 else int(np.ceil(np.sqrt(panels)))
    rows = -(-panels // columns)
    figure = Figure(layout="constrained")
    crowded = count > _MOST_IN_LEGEND
    width = max(_PANEL_INCHES[0] * columns, 5.6) + 2.0 * crowded
    figure.set_size_inches(width, _PANEL_INCHES[1] * rows)

    line_styles = _gradient_line_styles(count) if crowded else _distinct_line_styles(count)
    grid = [[CurveView(trace, (i, j)) for j in range(count)] for i in range(panels)]
    for i, curves in enumerate(grid):
        axes = figure.add_subplot(rows, columns, i + 1)
        draw_panel(axes, curves, line_styles, by_rows, bands=not crowded)
        _write(axes.title, trace.meta["panels"][i])
        axes.set_xlabel("rows read" if by_rows else "iteration $k$")
        if i % columns == 0:
            axes.set_ylabel(_ERROR)
    _align_scales(figure.axes)
    if title := trace.meta["config"].get("label"):
        _write(figure.suptitle(""), {"label": title, "math": None}, width=80)

    labels = [_common_label([curves[j].meta for curves in grid], j) for j in range(count)]
    entries = _keys([curve for curves in grid for curve in curves])
    if crowded:
        _colour_bar(figure, labels)
    else:
        entries = [*zip(line_styles, labels, strict=True), *entries]
    _legend(figure, entries)
    return figure


def _align_scales(panels: list[Axes]) -> None:
    """One error scale for all panels, unless that would flatten the curves of one."""
    limits = np.log10([axes.get_ylim() for axes in panels])
    low, high = limits.min(), limits.max()
    if high - low < 3 * np.ptp(limits, axis=1).min() and high - low < 8:
        for axes in panels:
            axes.set_ylim(10**low, 10**high)


def _distinct_line_styles(count: int) -> list[dict[str, Any]]:
    cycle = matplotlib.rcParams["axes.prop_cycle"]()
    return [{"color": "black", "linestyle": DASHES[j]} | next(cycle) for j in range(count)]


def _gradient_line_styles(count: int) -> list[dict[str, Any]]:
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 1, count))
    thin = {"linewidth": 1.0} if count <= 50 else {"linewidth": 0.5, "alpha": 0.7}
    return [{"color": colour, **thin} for colour in colours]


def _common_label(metas: list[Labelled], position: int) -> Labelled:
    """A curve's label in all panels. It differs between them if it shows a panel's setting."""
    distinct = list({meta["label"]: meta for meta in metas}.values())
    if len(distinct) > 3:
        return {"label": f"curve {position + 1}", "math": None}
    typeset = all(meta["math"] for meta in distinct) and " | ".join(m["math"] for m in distinct)
    return {"label": " | ".join(meta["label"] for meta in distinct), "math": typeset}


def _keys(curves: list[CurveView]) -> list[tuple[dict[str, Any], Labelled]]:
    """Legend entries for the marks that are in use."""
    marks = (
        (EXPECTED, "exact expectation", any(c.optional("expected") is not None for c in curves)),
        (BOUND, "Theorem 3's bound", any(c.optional("bound") is not None for c in curves)),
        (DIVERGED, "diverges", any(c.divergence for c in curves)),
    )
    return [({"color": "0.3"} | m, {"label": s, "math": None}) for m, s, used in marks if used]


def _legend(figure: Figure, entries: list[tuple[dict[str, Any], Labelled]]) -> None:
    if not entries:
        return
    width, height = figure.get_size_inches()
    for columns in range(min(len(entries), 5), 0, -1):
        if columns > 1 and -(-len(entries) // (columns - 1)) == -(-len(entries) // columns):
            continue  # fewer columns need no more rows
        handles = [Line2D([], [], **line_style) for line_style, _ in entries]
        legend = figure.legend(
            handles, ["-"] * len(entries), loc="outside lower center", ncols=columns
        )
        for text, (_, labelled) in zip(legend.get_texts(), entries, strict=True):
            _write(text, labelled)
        extent = legend.get_window_extent()
        if extent.width < 0.98 * figure.bbox.width or columns == 1:
            figure.set_size_inches(width, height + extent.height / figure.dpi)
            return
        legend.remove()


def _colour_bar(figure: Figure, labels: list[Labelled]) -> None:
    shades = ScalarMappable(Normalize(0, len(labels) - 1), "viridis")
    bar = figure.colorbar(shades, ax=figure.axes, aspect=30)
    ticks = np.linspace(0, len(labels) - 1, _MOST_IN_LEGEND + 1).round().astype(int)
    # Tick labels are set anew at each drawing, so users' words are escaped instead.
    texts = [
        labels[j]["math"] or _wrapped(labels[j]["label"], 30).replace("$", r"\$") for j in ticks
    ]
    bar.set_ticks(ticks.tolist(), labels=texts, fontsize="small")
    bar.ax.set_title(f"{len(labels):,} curves", fontsize="small", loc="left", pad=12)


def _write(text: Text, labelled: Labelled, width: int = 50) -> None:
    if labelled["math"]:
        text.set_text(labelled["math"])
    else:
        text.set(text=_wrapped(labelled["label"], width), parse_math=False, usetex=False)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width)
