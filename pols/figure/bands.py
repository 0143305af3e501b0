"""What a line and the band around it show of the trials, which are the first axis."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pols.trace.statistics import mean_interval, mean_of, median_of, quartiles_of

_OPACITY = 0.18
_BEYOND_THE_TRIALS = 10  # a factor: from a few trials, an interval can span hundreds of decades


class Band(NamedTuple):
    """The edges of a band, which are NaN where there is none."""

    low: np.ndarray
    high: np.ndarray
    bottom: np.ndarray  # from here to `top`, the axis makes room for it
    top: np.ndarray


def centre_name(kind: str) -> str:
    return "median" if kind == "quartiles" else "mean"


def centre_of(trials: np.ndarray, kind: str) -> np.ndarray:
    return median_of(trials) if kind == "quartiles" else mean_of(trials)


def band_of(trials: np.ndarray, kind: str) -> Band:
    least = trials.min(axis=0)
    most = trials.max(axis=0)
    if kind == "none" or len(trials) == 1:
        edges = np.full((2, *least.shape), np.nan)
    elif kind == "range":
        edges = np.array([least, most])
    else:
        edges = mean_interval(trials) if kind == "ci" else quartiles_of(trials)
    shown = np.where(
        least > 0, edges.clip(least / _BEYOND_THE_TRIALS, most * _BEYOND_THE_TRIALS), edges
    )
    return Band(*edges, *shown)


def draw_band(axes: Axes, x: np.ndarray, band: Band, colour: object) -> None:
    is_drawn = np.isfinite(band).all(axis=0)
    if axes.get_xscale() == "log":
        is_drawn &= x > 0
    if not is_drawn.any():
        return
    limits = axes.dataLim.frozen()
    axes.fill_between(x, band.low, band.high, is_drawn, color=colour, alpha=_OPACITY, linewidth=0)
    axes.dataLim = limits
    for edge in (band.bottom, band.top):
        axes.update_datalim(np.column_stack([x, edge])[is_drawn])
