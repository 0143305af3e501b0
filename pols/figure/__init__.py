"""Figures, from traces alone. They are drawn without pyplot, so no display is needed."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from matplotlib.figure import Figure

from pols.errors import InputError
from pols.figure.layout import draw
from pols.figure.style import styled
from pols.host.files import atomic_write
from pols.trace import Trace, load

XAxis = Literal["iterations", "rows"]


def plot(
    trace: Trace | str | os.PathLike[str],
    *,
    x: XAxis = "iterations",
    style: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a trace, or the trace in a file: one subplot a panel, the mean of each curve's trials.

    `x="rows"` puts the rows read on the x axis, so that block shapes compare fairly. `style` is a
    matplotlib style file or name, applied on top of the defaults.

    >>> trace = pols.run({"m": 20, "n": 3, "alpha": 0.05, "iterations": 100})
    >>> pols.plot(trace).savefig("small.pdf")
    """
    if x not in ("iterations", "rows"):
        raise InputError(f"x is 'iterations' or 'rows', not {x!r}")
    with styled(style):
        return draw(trace if isinstance(trace, Trace) else load(trace), by_rows=x == "rows")


def save_figures(
    trace: Trace, paths: Iterable[Path], x: XAxis = "iterations", style: str | None = None
) -> None:
    with styled(style):  # fonts and resolution are read again when saving
        figure = draw(trace, by_rows=x == "rows")
        for path in paths:
            with atomic_write(path) as file:
                figure.savefig(file, format=path.suffix[1:])
            figure.set_layout_engine("none")  # once is enough
