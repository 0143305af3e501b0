"""The size of a figure, in inches, and its grid of panels.

The panels are small beside their lettering, so that it can still be read in a journal's column.
"""

import math
from typing import NamedTuple

import matplotlib

from pols.arithmetic import ceil_div
from pols.figure.style import POINTS_AN_INCH, UNSET_SIZE

_PANEL_WIDTH = 3.0
_PANEL_HEIGHT = 2.7
_LEAST_WIDTH = 4.0  # which leaves a single panel room for its legend
_COLOUR_BAR_WIDTH = 2.0
_HEIGHT_TO_WIDTH = 0.65  # of a panel whose width a style has set
_MOST_IN_A_ROW = 3  # panels; more are laid out in a square

# In units of the font's size.
_NARROWEST_PANEL = 16
_LOWEST_PANEL = 16
_CHARACTER_WIDTH = 0.52  # with room for the axis beside a title


class Page(NamedTuple):
    rows: int
    columns: int
    width: float
    height: float
    characters_a_panel: int  # that fit into one line above it


def page_for(panels: int, has_colour_bar: bool) -> Page:
    """A style's `figure.figsize` sets the width, and the panels are stacked as far as need be."""
    columns = panels if panels <= _MOST_IN_A_ROW else math.ceil(math.sqrt(panels))
    beside = _COLOUR_BAR_WIDTH if has_colour_bar else 0.0
    em = matplotlib.rcParams["font.size"] / POINTS_AN_INCH
    width = max(_PANEL_WIDTH * columns, _LEAST_WIDTH) + beside
    panel_height = _PANEL_HEIGHT
    if asked := _width_of_the_style():
        width = asked
        fitting = int((width - beside) / (_NARROWEST_PANEL * em))
        columns = min(columns, max(fitting, 1))
        panel_height = max(_HEIGHT_TO_WIDTH * (width - beside) / columns, _LOWEST_PANEL * em)
    panel_width = max((width - beside) / columns, _NARROWEST_PANEL * em)
    rows = ceil_div(panels, columns)
    characters = int(panel_width / (_CHARACTER_WIDTH * em))
    return Page(rows, columns, width, panel_height * rows, characters_a_panel=characters)


def _width_of_the_style() -> float | None:
    size = matplotlib.rcParams["figure.figsize"]
    return None if list(size) == UNSET_SIZE else size[0]
