"""The figure of a fit: each weight with its interval, beside its column's holes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from pols.display.text import printable
from pols.figure.style import save, styled

MOST_SHOWN = 60
_LONGEST_NAME = 36
_AS_TYPED = {"parse_math": False, "usetex": False}


class Weights(NamedTuple):
    names: list[str]  # the target is last
    estimates: np.ndarray  # each predictor's weight and the ends of its interval, or NaN
    holes: np.ndarray  # the share missing, for each column and each stripe of rows
    rows: int


def save_weights(weights: Weights, path: Path) -> None:
    with styled(None):
        save(draw_weights(weights), [path])


def draw_weights(weights: Weights) -> Figure:
    names, estimates, holes, rows = weights
    value, low, high = estimates.T
    clarity = np.nan_to_num(abs(value) / np.where(high > low, high - low, 1.0), nan=-1)
    shown = np.sort(np.argsort(-clarity, kind="stable")[:MOST_SHOWN])
    lines = [*shown, -1]
    figure = Figure(figsize=(9, 1.3 + 0.27 * len(lines)), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_intervals(left, estimates[shown])
    _draw_holes(right, holes[lines], rows)

    for axes in (left, right):
        axes.set_ylim(len(lines) - 0.5, -0.5)
    labels = [_shortened(names[j]) for j in shown] + [f"{_shortened(names[-1])} (target)"]
    left.set_yticks(range(len(lines)), labels, **_AS_TYPED)
    if len(shown) < len(estimates):
        left.set_title(f"the {len(shown)} clearest of {len(estimates):,} weights")
    return figure


def _draw_intervals(axes: Axes, estimates: np.ndarray) -> None:
    value, low, high = estimates.T
    places = np.arange(len(value))
    axes.axvline(0, color="0.5", linewidth=0.8)
    axes.hlines(places, low, high, color="C0")
    for without, face in ((False, "C0"), (True, "white")):
        these = np.isnan(low) == without
        axes.plot(value[these], places[these], "o", color="C0", markerfacecolor=face)
    for place in places[np.isnan(value)]:
        axes.text(0, place, " left out", color="0.4", va="center", fontsize="small")
    lacking = np.isnan(low[~np.isnan(value)])
    interval = (
        "" if lacking.all() else ", with its 95% interval" + " (hollow: none)" * bool(lacking.any())
    )
    axes.set_xlabel(f"weight{interval}")


def _draw_holes(axes: Axes, holes: np.ndarray, rows: int) -> None:
    shades = LinearSegmentedColormap.from_list("holes", ["#f2f2f2", "#D55E00"])
    extent = 0.5, rows + 0.5, len(holes) - 0.5, -0.5
    axes.imshow(holes, shades, vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent)
    axes.hlines(np.arange(len(holes) - 1) + 0.5, *extent[:2], color="white", linewidth=2)
    axes.set_yticks(
        range(len(holes)), [f"{share:.0%}" for share in holes.mean(axis=1)], **_AS_TYPED
    )
    axes.tick_params(axis="y", left=False, labelleft=False, labelright=True)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    axes.set_xlabel("holes by row, and the share missing")


def _shortened(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[:20]}…{name[21 - _LONGEST_NAME :]}"
