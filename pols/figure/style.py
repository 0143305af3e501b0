"""The look of the figures."""

import io
import logging
import os
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from pols.errors import InputError, PolsError, reason
from pols.figure import MARK
from pols.figure.fonts import without_complaints_of_dates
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
_DPI = 200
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
    "ps.fonttype": 42,
    "savefig.dpi": _DPI,
}
_NO_LAYOUT: dict[Any, Any] = {"figure.autolayout": False, "figure.constrained_layout.use": False}
_SCREEN_DPI = 110  # at which two panels fit a notebook's width
_FORMATS_WITH_KEYWORDS = ("png", "pdf", "svg")

# matplotlib's settings and its typesetting are shared by all threads.
_drawing = threading.RLock()


class StyledFigure(Figure):
    """A figure that is always saved in its own style, from any thread. A notebook shows it."""

    def __init__(self) -> None:
        super().__init__(layout="constrained")
        FigureCanvasAgg(self)  # which keeps its renderer, and so the formulas that it has typeset
        self.settings: Mapping[Any, Any] = {}  # of matplotlib: those that `styled` has made
        self._starts: dict[Axes, Bbox] = {}

    def draw(self, renderer: RendererBase) -> None:
        with _drawing:
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        """matplotlib reads its settings again here, such as the resolution and the font type."""
        settings = dict(self.settings)
        if hasattr(fname, "savefig"):  # PdfPages embeds its fonts later, as the user has set
            settings.pop("pdf.fonttype", None)
        with _drawing, matplotlib.rc_context(settings), without_complaints_of_dates():
            if _format_of(fname, options) in _FORMATS_WITH_KEYWORDS:
                options["metadata"] = {"Keywords": MARK} | (options.get("metadata") or {})
            with self._laid_out():
                super().savefig(fname, **options)

    @contextmanager
    def _laid_out(self) -> Iterator[None]:
        """Fix the layout, so that it depends neither on the format nor on earlier files."""
        engine = self.get_layout_engine()
        if not isinstance(engine, ConstrainedLayoutEngine):  # the user has chosen otherwise
            yield
            return
        self._lay_out(engine)
        _drop_layout_engine(self)
        try:
            yield
        finally:
            self.set_layout_engine(engine)

    def _lay_out(self, engine: ConstrainedLayoutEngine) -> None:
        for axes in self.axes:
            if axes.get_in_layout():  # the engine's result depends on where they start
                axes.set_position(self._starts.setdefault(axes, axes.get_position(original=True)))
                axes.set_in_layout(True)
        dpi = self.dpi
        try:
            self.dpi = _DPI  # so that a PNG need not typeset its formulas again
            engine.execute(self)
        finally:
            self.dpi = dpi

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_SCREEN_DPI)
        return image.getvalue()


def _drop_layout_engine(figure: Figure) -> None:
    """The engine "none" would still have matplotlib draw each file twice."""
    with matplotlib.rc_context(_NO_LAYOUT):
        figure.set_layout_engine(None)


def _format_of(file: object, options: Mapping[str, Any]) -> str:
    suffix = Path(file).suffix[1:] if isinstance(file, str | os.PathLike) else ""
    return (options.get("format") or suffix or matplotlib.rcParams["savefig.format"]).lower()


@contextmanager
def styled(style: str | os.PathLike[str] | None) -> Iterator[dict[Any, Any]]:
    """Apply the defaults and then the style. Yield the settings that they have made."""
    with _drawing, matplotlib.rc_context(_DEFAULTS):
        before = matplotlib.rcParams.copy()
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
        current = matplotlib.rcParams.copy()
        keys = [key for key in current if key != "backend"]  # reading that one would import pyplot
        try:
            yield {k: current[k] for k in keys if k in _DEFAULTS or current[k] != before[k]}
        except RuntimeError as error:
            if not matplotlib.rcParams["text.usetex"]:
                raise
            raise PolsError(
                f"LaTeX failed, which the style's text.usetex calls: {reason(error)}"
            ) from None


def save(figure: Figure, paths: Iterable[Path]) -> None:
    """Write the figure's files. Call it within `styled`, since saving reads the style again."""
    for path in paths:
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
        _drop_layout_engine(figure)  # the layout is settled, and computing it is slow
