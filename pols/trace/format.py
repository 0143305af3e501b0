"""The trace and its file. docs/traces.md describes the format."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pols.errors import InputError, reason
from pols.host.files import atomic_write, open_input

FORMAT = 1
_OPTIONAL = ("expected", "bound", "limit", "x", "seconds", "horizon")
_META_KEYS = ("name", "config", "digests", "versions", "cpu", "timings", "created")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Trace:
    """The curves of one experiment. The first two axes of each array are panel and curve."""

    iteration: np.ndarray
    """Step numbers: panels × curves × points."""
    error: np.ndarray
    """‖xᵏ − A†b‖² / ‖A†b‖²: panels × curves × trials × points; inf once a trial has diverged."""
    meta: dict[str, Any]
    """The resolved config, labels and provenance."""
    expected: np.ndarray | None = None
    """The predicted mean error, shaped like `iteration`; NaN where none applies."""
    bound: np.ndarray | None = None
    """Theorem 3's bound, shaped like `iteration`; NaN where none applies."""
    limit: np.ndarray | None = None
    """With fixed masks, the error of each trial's limit point; inf where it has none."""
    x: np.ndarray | None = None
    """With `keep_x`, the final estimates: panels × curves × trials × n; NaN pads a smaller n."""
    seconds: np.ndarray | None = None
    """The time in steps, without compilation: panels × curves × trials."""
    horizon: np.ndarray | None = None
    """With `theory`, the iterates' limiting expected error: panels × curves; inf if unstable."""

    def __repr__(self) -> str:
        shape = "{} panels × {} curves × {} trials × {} points".format(*self.error.shape)
        return f"<Trace {self.meta['name']!r}: {shape}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file, atomically."""
        meta = self.meta
        if meta["digests"]:  # lets a rerun find data files that moved together with the trace
            meta = meta | {"folder": str(Path(path).resolve().parent)}
        arrays: dict[str, Any] = {
            name: array
            for name in ("iteration", "error", *_OPTIONAL)
            if (array := getattr(self, name)) is not None
        }
        with atomic_write(Path(path)) as file:
            np.savez(file, meta=json.dumps(meta, allow_nan=False), **arrays)


def load(path: str | os.PathLike[str]) -> Trace:
    """Read a trace that `pols run` or `Trace.save` wrote.

    >>> pols.run({"m": 20, "n": 3, "alpha": 0.05, "iterations": 100}).save("small.npz")
    >>> pols.load("small.npz")
    <Trace 'experiment': 1 panels × 1 curves × 10 trials × 201 points>
    """
    with open_input(Path(path)) as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path}: not a pols trace; give a .npz file that `pols run` wrote")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                return _read(archive, path)
        except InputError:
            raise
        except Exception as error:  # zip, zlib and NumPy each have their own
            raise InputError(
                f"{path}: the trace is truncated or damaged ({reason(error)}); run it again"
            ) from error


def _read(archive: Any, path: str | os.PathLike[str]) -> Trace:
    if absent := [name for name in ("iteration", "error", "meta") if name not in archive]:
        raise InputError(f"{path}: not a pols trace: it has no array {absent[0]!r}")
    meta = json.loads(str(archive["meta"]))
    if meta["format"] != FORMAT:
        raise InputError(
            f"{path}: trace format {meta['format']}, and this pols reads {FORMAT}; upgrade pols"
        )
    arrays = {name: archive[name] for name in ("iteration", "error", *_OPTIONAL) if name in archive}
    panels, curves, trials, points = arrays["error"].shape
    last_axes = {"error": (trials, points), "limit": (trials,), "seconds": (trials,), "horizon": ()}
    if "x" in arrays:
        last_axes["x"] = (trials, arrays["x"].shape[-1])
    for name, array in arrays.items():
        shape = (panels, curves, *last_axes.get(name, (points,)))
        if array.shape != shape or array.size == 0 or array.dtype.kind not in "if":
            raise ValueError(f"{name} has the wrong shape or type")
    if [len(panel["curves"]) for panel in meta["panels"]] != [curves] * panels:
        raise ValueError("its labels do not match its curves")
    if absent := [key for key in _META_KEYS if key not in meta]:
        raise ValueError(f"meta has no {absent[0]!r}")
    return Trace(meta=meta, **arrays)
