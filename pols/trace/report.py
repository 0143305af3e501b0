"""A trace as JSON or CSV, and its provenance."""

import csv
from typing import Any, TextIO

import numpy as np

from pols.choices.samplings import RANDOM
from pols.display.text import inert, json_numbers, printable
from pols.trace.curves import PREDICTIONS, CurveView, curves_of
from pols.trace.format import Trace, array_name, function_records
from pols.trace.outcomes import reach_of
from pols.trace.versions import Software

_SETTING_COLUMNS = ["m", "n", "rhs", "ell", "tau", "p", "q", "alpha"]
_SETTING_COLUMNS += ["mask", "method", "sampling", "average"]
_UNSET: dict[str, Any] = {"sampling": "uniform"}  # release 1.0.0 had no other


def provenance(trace: Trace) -> str:
    meta = trace.meta
    facts = [
        ("created", meta["created"]),
        ("format", meta["format"]),
        ("seed", meta["config"]["seed"]),
        ("versions", ", ".join(Software.of(meta).described().values())),
        ("cpu", meta["cpu"]),
        ("timings", ", ".join(f"{name} {value:g}" for name, value in meta["timings"].items())),
    ]
    for path, digest in meta["digests"].items():
        facts.append(("data", f"{printable(path)} (sha256 {digest})"))
    for noun, record in function_records(trace):
        facts.append((noun, printable(f"{record['file']}:{record['name']}")))
    return "\n".join(f"{name:<9} {value}" for name, value in facts)


def as_json(trace: Trace, reach: float | None = None) -> dict[str, Any]:
    """The trace's `meta`, with each curve's outcome under `results`. NaN and inf become null."""
    return trace.meta | {"results": [_outcome(curve, reach) for curve in curves_of(trace)]}


def _outcome(curve: CurveView, reach: float | None) -> dict[str, Any]:
    outcome = {
        "panel": curve.panel_label,
        "curve": curve.label,
        "iterations": int(curve.iteration[-1]),
        "error": json_numbers(curve.final("error")),
        **{name: json_numbers(curve.final_prediction(name)) for name in PREDICTIONS},
        "limit": json_numbers(curve.optional("limit")),
        "seconds": json_numbers(curve.optional("seconds")),
        "diverged": curve.divergence is not None,
        **{array_name(name): json_numbers(curve.final(name)) for name in curve.metrics},
    }
    if curve.stop:
        for name in ("stop_steps", "stop_seconds"):
            outcome[name] = json_numbers(getattr(curve.trace, name)[curve.index])
    if reach is not None:
        steps, seconds = reach_of(curve, reach)
        outcome["reach_steps"] = json_numbers(steps.mean())
        outcome["reach_seconds"] = None if seconds is None else json_numbers(seconds.mean())
    return outcome


def write_csv(trace: Trace, file: TextIO) -> None:
    """One row for each panel, curve, trial and point."""
    curves = list(curves_of(trace))
    all_settings = list(map(_setting_cells, curves))
    keys = dict.fromkeys(key for settings in all_settings for key in settings)
    measures = ["error", *PREDICTIONS, *map(array_name, trace.metrics)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["panel", "curve", *keys, "trial", "iteration", "rows_read", *measures])

    for curve, settings in zip(curves, all_settings, strict=True):
        cells = [curve.panel_label, curve.label, *(settings.get(key, "") for key in keys)]
        leading = [inert(cell) if isinstance(cell, str) else cell for cell in cells]
        predictions = [_cells(curve, name) for name in PREDICTIONS]
        last_steps = np.where(curve.has_stopped, curve.steps[:, -1], curve.iteration[-1])
        for trial, errors in enumerate(curve.error.tolist()):
            steps = np.minimum(curve.iteration, last_steps[trial])
            rows_read = curve.rows_read(steps).tolist()
            metrics = [values[trial].tolist() for values in curve.metrics.values()]
            points = zip(steps.tolist(), rows_read, errors, *predictions, *metrics, strict=True)
            writer.writerows((*leading, trial, *point) for point in points)


def _setting_cells(curve: CurveView) -> dict[str, object]:
    """The main settings, and then those that have a column only if some curve has them."""
    settings = _UNSET | curve.settings
    cells = {key: settings.get(key, "") for key in _SETTING_COLUMNS}
    if curve.is_an_estimator:
        cells["sampling"] = ""
    else:
        cells["average"] = bool(settings["average"])
    if "schedule" in settings:
        cells["alpha"] = "schedule"
    cells |= {f"params.{name}": value for name, value in settings.get("params", {}).items()}
    if isinstance(settings.get("average"), dict):
        cells["average.after"] = settings["average"]["after"]
    cells |= {f"stop.{name}": value for name, value in curve.stop.items()}
    if settings.get("blocks") == RANDOM:
        cells["blocks"] = RANDOM
    return cells | {key: settings[key] for key in ("problem", "estimator") if key in settings}


def _cells(curve: CurveView, prediction: str) -> list[Any]:
    values = curve.optional(prediction)
    return [""] * len(curve.iteration) if values is None else values.tolist()
