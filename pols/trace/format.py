"""The trace and its file. docs/traces.md describes the format."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pols.errors import InputError, reason
from pols.host.files import atomic_write, open_input
from pols.trace.paths import FUNCTION_LISTS, absolute_path, stored_path, with_paths

FORMAT = 1
# The axes of each array, after panel and curve. A metric's are those of `error`.
_AXES = {
    "iteration": ("points",),
    "error": ("trials", "points"),
    "expected": ("points",),
    "bound": ("points",),
    "limit": ("trials",),
    "x": ("trials", "n"),
    "seconds": ("trials",),
    "horizon": (),
    "setup_seconds": ("trials",),
    "elapsed": ("trials", "points"),
    "stop_steps": ("trials",),
    "stop_seconds": ("trials",),
    "rows_per_step": ("trials",),
}
_METRIC = "metric_"  # begins the name of a metric's array
_REQUIRED = ("iteration", "error", "meta")
_META_KEYS = ("name", "config", "digests", "versions", "cpu", "timings", "created")


def array_name(metric: str) -> str:
    return metric if metric == "error" else _METRIC + metric


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Trace:
    """The curves of one experiment, as `pols.run` and `pols.load` return them.

    The first two axes of every array are panel and curve, and the shapes below leave them out. An
    array is None if no curve has it, and NaN for a curve that lacks it.

    Attributes
    ----------
    iteration : (points,)
        The numbers of the recorded steps, which may repeat. They are all 0 for an estimator.
    error : (trials, points)
        ‖xᵏ − x*‖² / ‖x*‖², where x* is A†b or the problem's own x. It is inf once a trial has
        diverged or broken down, or if it has no estimate.
    metrics : dict
        Any further metrics by name, each shaped like `error`.
    meta : dict
        The resolved config, labels and provenance.
    expected, bound : (points,)
        The exact mean error, and Theorem 3's bound.
    horizon : ()
        The exact limit of the iterates' mean error; inf if they are unstable.
    limit : (trials,)
        The error of a fixed mask's limit point; inf where there is none.
    x : (trials, n)
        With `keep_x`, the final estimates. NaN pads a smaller n.
    seconds, setup_seconds : (trials,)
        The time of the steps or the estimate, and that of a setup and of planning `alpha: auto`.
    elapsed : (trials, points)
        The time until each record, with the setup.
    stop_steps, stop_seconds : (trials,)
        The step at which a trial stopped, and its `elapsed` time; NaN if it never did.
    rows_per_step : (trials,)
        With `sampling: norm` or `blocks: random`, the mean number of rows in a step.

    Examples
    --------
    >>> trace = pols.run({"m": 20, "n": 3, "alpha": 0.05, "iterations": 100})
    >>> trace.error.mean(axis=2)[0, 0, :1]  # the mean over the trials, at the start
    array([1.])
    """

    iteration: np.ndarray
    error: np.ndarray
    meta: dict[str, Any]
    expected: np.ndarray | None = None
    bound: np.ndarray | None = None
    limit: np.ndarray | None = None
    x: np.ndarray | None = None
    seconds: np.ndarray | None = None
    horizon: np.ndarray | None = None
    metrics: dict[str, np.ndarray] = field(default_factory=dict)
    setup_seconds: np.ndarray | None = None
    elapsed: np.ndarray | None = None
    stop_steps: np.ndarray | None = None
    stop_seconds: np.ndarray | None = None
    rows_per_step: np.ndarray | None = None

    def __repr__(self) -> str:
        shape = "{} panels × {} curves × {} trials × {} points".format(*self.error.shape)
        return f"<Trace {self.meta['name']!r}: {shape}>"

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"metrics": {}} | state)  # which a pickle from release 1.1.0 lacks

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace as a .npz file. An older file is replaced only once that has succeeded.

        The file names your data and functions by their paths from its own folder.
        """
        meta = with_paths(self.meta, partial(stored_path, folder=folder_of(path)))
        if meta["digests"]:
            meta["folder"] = "."
        arrays = {name: getattr(self, name) for name in _AXES if getattr(self, name) is not None}
        arrays |= {array_name(metric): values for metric, values in self.metrics.items()}
        with atomic_write(Path(path)) as file:
            np.savez(file, meta=json.dumps(meta, allow_nan=False), **arrays)


def function_records(trace: Trace) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each of the user's functions, with its role."""
    for noun, key in FUNCTION_LISTS.items():
        for record in trace.meta.get(key, ()):
            yield noun, record


def trace_of(arrays: Mapping[str, np.ndarray], meta: dict[str, Any]) -> Trace:
    """Make a trace from arrays that are named as in the file."""
    metrics = {
        name.removeprefix(_METRIC): array
        for name, array in arrays.items()
        if name.startswith(_METRIC)
    }
    others = {name: array for name, array in arrays.items() if name in _AXES}
    return Trace(meta=meta, metrics=metrics, **others)


def load(path: str | os.PathLike[str]) -> Trace:
    """Read a trace that `pols run` or `Trace.save` wrote.

    The trace's `meta` names your data and functions by their absolute paths.

    Parameters
    ----------
    path : str or path
        A .npz file from this release or an earlier one.

    Examples
    --------
    >>> pols.run({"m": 20, "n": 3, "alpha": 0.05, "iterations": 100}).save("small.npz")
    >>> pols.load("small.npz")
    <Trace 'experiment': 1 panels × 1 curves × 10 trials × 201 points>
    """
    stored = load_as_stored(path)
    meta = with_paths(stored.meta, partial(absolute_path, folder=folder_of(path)))
    return replace(stored, meta=meta)


def folder_of(path: str | os.PathLike[str]) -> Path:
    """The folder from which the paths in a trace's file start, even if that file is a link."""
    return Path(path).parent.resolve()


def load_as_stored(path: str | os.PathLike[str]) -> Trace:
    """Read a trace, and leave its paths as its file has them."""
    with open_input(Path(path)) as file:
        is_zip = file.read(2) == b"PK"
        if not is_zip:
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


GivenTrace = Trace | str | os.PathLike[str]
GivenTraces = GivenTrace | Sequence[GivenTrace]


def traces_of(given: GivenTraces) -> list[Trace]:
    """One or more traces, of which those that are given as files are loaded."""
    items = [given] if isinstance(given, Trace | str | os.PathLike) else list(given)
    if not items:
        raise InputError("give at least one trace")
    return [item if isinstance(item, Trace) else load(item) for item in items]


def distinct_names(traces: Sequence[Trace]) -> list[str]:
    names = []
    seen = Counter[str]()
    for trace in traces:
        name = trace.meta["name"]
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _read(archive: Mapping[str, np.ndarray], path: str | os.PathLike[str]) -> Trace:
    for name in _REQUIRED:
        if name not in archive:
            raise InputError(f"{path}: not a pols trace: it has no array {name!r}")
    meta = json.loads(str(archive["meta"]))
    if meta["format"] != FORMAT:
        raise InputError(
            f"{path}: trace format {meta['format']}, and this pols reads {FORMAT}; upgrade pols"
        )
    arrays = {name: archive[name] for name in archive if name in _AXES or name.startswith(_METRIC)}
    _require_consistent(arrays, meta)
    return trace_of(arrays, meta)


def _require_consistent(arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> None:
    panels, curves, trials, points = arrays["error"].shape
    sizes = {"trials": trials, "points": points}
    if "x" in arrays:
        sizes["n"] = arrays["x"].shape[-1]
    for name, array in arrays.items():
        axes = _AXES.get(name, _AXES["error"])
        shape = (panels, curves, *(sizes[axis] for axis in axes))
        if array.shape != shape or array.size == 0 or array.dtype.kind not in "if":
            raise ValueError(f"{name} has the wrong shape or type")
    if [len(panel["curves"]) for panel in meta["panels"]] != [curves] * panels:
        raise ValueError("its labels do not match its curves")
    for panel in meta["panels"]:
        for part in (panel, *panel["curves"]):
            if not (isinstance(part["label"], str) and isinstance(part["math"], str | None)):
                raise ValueError("a label is no text")
    for key in _META_KEYS:
        if key not in meta:
            raise ValueError(f"meta has no {key!r}")
    with_paths(meta, str)  # it fails unless each path is where it belongs
