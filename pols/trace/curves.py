"""One curve of a trace, with its labels and its verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pols.errors import InputError
from pols.trace.format import Trace

MAX_PANELS = 64


@dataclass(frozen=True)
class CurveView:
    trace: Trace
    index: tuple[int, int]  # panel, curve

    @property
    def meta(self) -> dict[str, Any]:
        """Its label, math, settings and notes."""
        return self.trace.meta["panels"][self.index[0]]["curves"][self.index[1]]

    @property
    def panel_label(self) -> str:
        return self.trace.meta["panels"][self.index[0]]["label"]

    @property
    def name(self) -> str:
        return curve_name(self.panel_label, self.meta["label"])

    @property
    def iteration(self) -> np.ndarray:
        return self.trace.iteration[self.index]

    @property
    def error(self) -> np.ndarray:
        return self.trace.error[self.index]

    @property
    def rows_read(self) -> np.ndarray:
        """On average, since the last block may be short."""
        m, ell = self.meta["settings"]["m"], self.meta["settings"]["ell"]
        return self.iteration * (m / -(-m // ell))

    def optional(self, name: str) -> np.ndarray | None:
        """Its part of an array that a trace may lack, if it has one."""
        array = getattr(self.trace, name)
        return None if array is None or np.isnan(array[self.index]).all() else array[self.index]

    @property
    def divergence(self) -> str | None:
        """In words, how the curve diverges, if it does."""
        error, steps = self.error, self.iteration
        if (lost := np.isinf(error[:, -1])).any():
            first = steps[np.isinf(error).any(axis=0).argmax()]
            return f"{lost.sum()} of {len(error)} trials diverged, the first by step {first}"
        # Above the start and still rising: a high but level horizon is not divergence.
        mean, quarter = error.mean(axis=0), max(1, len(steps) // 4)
        start = max(mean[0], 1.0)
        if mean[-1] > start and mean[-quarter:].mean() > 1.3 * mean[-2 * quarter : -quarter].mean():
            return f"diverging: the mean error is {mean[-1]:.2g} and growing"
        late = mean[-2 * quarter :]
        if late.max() > 1e3 * max(late.min(), start):
            return f"unstable: the mean error swings between {late.min():.2g} and {late.max():.2g}"
        return None


def require_drawable(panels: int, place: str = "") -> None:
    if panels > MAX_PANELS:
        raise InputError(
            f"{place}{panels} panels, and a figure holds {MAX_PANELS}; vary these settings under "
            "`curves`, or run with --no-plot and export with `pols show --csv`"
        )


def curve_name(panel_label: str, curve_label: str) -> str:
    return f"curve {curve_label!r}" + (f" in panel {panel_label!r}" if panel_label else "")


def curves_of(trace: Trace) -> Iterator[CurveView]:
    return (CurveView(trace, (i, j)) for i, j in np.ndindex(trace.error.shape[:2]))
