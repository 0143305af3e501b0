"""The look of the figures."""

import io
import logging
import os
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from cycler import cycler
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from pols.errors import InputError, PolsError, reason
from pols.host.files import atomic_write

log = logging.getLogger(__name__)

# Okabe and Ito's colour-blind-safe palette, with a grey for its yellow, which is faint on white.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
DASHES: list[str | tuple[float, tuple[float, ...]]] = [
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1.2, 1.2)),
    (0, (8, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2.5, 2.5)),
    (0, (7, 1.2, 2.5, 1.2)),
]

POINTS_AN_INCH = 72
UNSET_SIZE = [1.0, 1.0]  # stands for a `figure.figsize` that no style has set
_DEFAULTS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.axisbelow": True,  # the grid lies behind the bands
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "figure.figsize": UNSET_SIZE,
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 11,
    "mathtext.fontset": "stix",
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # journals ask for TrueType
    "savefig.dpi": 200,
}
_SCREEN_DPI = 110  # at which two panels fit a notebook's width

# matplotlib's settings and its typesetting are shared by all threads.
_drawing = threading.RLock()


class ShownFigure(Figure):
    """A figure that any thread may draw, and that a notebook shows without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with _drawing:
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _drawing:
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with styled(None):
            self.savefig(image, format="png", dpi=_SCREEN_DPI)
        return image.getvalue()


@contextmanager
def styled(style: str | os.PathLike[str] | None) -> Iterator[None]:
    with _drawing, matplotlib.rc_context(_DEFAULTS):
        if style is not None:
            try:
                matplotlib.style.use(os.fspath(style))
            except (OSError, UnicodeError):
                raise InputError(
                    f"{style}: not a matplotlib style file (in UTF-8) or style name"
                ) from None
        if matplotlib.rcParams["text.usetex"] and not shutil.which("latex"):
            log.warning(
                "the style sets text.usetex, but LaTeX is not installed; drawing without it"
            )
            matplotlib.rcParams["text.usetex"] = False
        try:
            yield
        except RuntimeError as error:
            if not matplotlib.rcParams["text.usetex"]:
                raise
            raise PolsError(
                f"LaTeX failed, which the style's text.usetex calls: {reason(error)}"
            ) from None


def save(figure: Figure, paths: Iterable[Path], keyword: str | None = None) -> None:
    """Write the figure's files. Call it within `styled`, since saving reads the style again."""
    for path in paths:
        with atomic_write(path) as file:
            kind = path.suffix[1:].lower()
            metadata = {"Keywords": keyword} if keyword else None
            figure.savefig(file, format=kind, metadata=metadata)
        figure.set_layout_engine("none")  # the layout is settled, and computing it is slow
