"""The figure of a fit: each weight with its interval, beside its column's holes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from pols.display.text import printable
from pols.figure.style import StyledFigure, save, styled

MOST_SHOWN = 60  # weights, which fill a page
_WIDTH_INCHES = 6.2  # without the names
_CHARACTER_INCHES = 0.07
_MARGIN_INCHES = 1.3
_LINE_INCHES = 0.27
# A longer name keeps its start and its end, where a survey's questions differ.
_LONGEST_NAME = 36
_KEPT_START = 20
_AS_TYPED = {"parse_math": False, "usetex": False}


class WeightsAndHoles(NamedTuple):
    names: list[str]  # the target is last
    value: np.ndarray  # each weight times its column's standard deviation, or NaN
    left_out: tuple[int, ...]  # the other weights that are NaN are undetermined
    low: np.ndarray  # of its interval, or NaN
    high: np.ndarray
    holes: np.ndarray  # the share missing, for each column and each stripe of rows
    rows: int


def save_weights(weights: WeightsAndHoles, path: Path) -> None:
    with styled(None):
        save(draw_weights(weights), [path])


def draw_weights(weights: WeightsAndHoles) -> Figure:
    shown = _clearest(weights)
    lines = [*shown, -1]
    height = _MARGIN_INCHES + _LINE_INCHES * len(lines)
    labels = [_shortened(weights.names[j]) for j in lines]
    labels[-1] += " (target)"
    width = _WIDTH_INCHES + _CHARACTER_INCHES * max(map(len, labels))
    figure = StyledFigure()
    figure.set_size_inches(width, height)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_intervals(left, weights.value[shown], weights.low[shown], weights.high[shown])
    for place in np.flatnonzero(np.isnan(weights.value[shown])):
        reason = "left out" if shown[place] in weights.left_out else "undetermined"
        left.text(0, place, f" {reason}", color="0.4", va="center", fontsize="small")
    _draw_holes(right, weights.holes[lines], weights.rows)

    for axes in (left, right):
        axes.set_ylim(len(lines) - 0.5, -0.5)
    left.set_yticks(range(len(lines)), labels, **_AS_TYPED)
    if len(shown) < len(weights.value):
        left.set_title(f"the {len(shown)} clearest of {len(weights.value):,} weights")
    return figure


def _clearest(weights: WeightsAndHoles) -> np.ndarray:
    """The columns whose weights are largest beside their intervals, in the table's order."""
    width = np.where(weights.high > weights.low, weights.high - weights.low, 1.0)
    clarity = np.nan_to_num(abs(weights.value) / width, nan=-1)
    return np.sort(np.argsort(-clarity, kind="stable")[:MOST_SHOWN])


def _draw_intervals(axes: Axes, value: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    places = np.arange(len(value))
    has_interval = ~np.isnan(low)
    axes.axvline(0, color="0.5", linewidth=0.8)
    axes.hlines(places, low, high, color="C0")
    for these, face in ((has_interval, "C0"), (~has_interval, "white")):
        axes.plot(value[these], places[these], "o", color="C0", markerfacecolor=face)

    label = "weight × the column's standard deviation"
    if has_interval.any():
        label += ",\nwith its 95% interval"
        if not has_interval[~np.isnan(value)].all():
            label += " (hollow: none)"
    axes.set_xlabel(label)


def _draw_holes(axes: Axes, holes: np.ndarray, rows: int) -> None:
    shades = LinearSegmentedColormap.from_list("holes", ["#f2f2f2", "#D55E00"])
    left = 0.5
    right = rows + 0.5
    extent = left, right, len(holes) - 0.5, -0.5
    axes.imshow(holes, shades, vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent)
    axes.hlines(np.arange(len(holes) - 1) + 0.5, left, right, color="white", linewidth=2)
    shares = [f"{share:.0%}" for share in holes.mean(axis=1)]
    axes.set_yticks(range(len(holes)), shares, **_AS_TYPED)
    axes.tick_params(axis="y", left=False, labelleft=False, labelright=True)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    axes.set_xlabel("holes by row, and the share missing")


def _shortened(name: str) -> str:
    name = printable(name)
    if len(name) <= _LONGEST_NAME:
        return name
    kept_end = _LONGEST_NAME - _KEPT_START - 1
    return f"{name[:_KEPT_START]}…{name[-kept_end:]}"
