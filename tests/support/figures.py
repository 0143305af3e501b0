"""Traces to draw, and what their figures say."""

import numpy as np

from support.common import SMALL

SWEEP = SMALL | {
    "theory": True,
    "curves": {"method": ["debiased", "skip"], "alpha": [0.03, 0.01, 3]},
}


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


LABELS = ["$\\bad{ $5", "_hidden_ 100%", "=SUM(A1)", 'a, "b"\nc']


def extent_at(band, x):
    """The lowest and the highest point of a band at this x."""
    points = np.concatenate([path.vertices for path in band.get_paths()])
    heights = points[points[:, 0] == x, 1]
    return heights.min(), heights.max()


def lines_with_points(axes):
    """Those of a sweep that join final values, without its levels and marks."""
    in_the_data = [line for line in axes.lines if line.get_transform() is axes.transData]
    return [line for line in in_the_data if "None" not in (line.get_marker(), line.get_linestyle())]
