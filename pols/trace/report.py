"""A trace as text, JSON or CSV."""

import csv
from typing import Any, TextIO

import numpy as np

from pols.display.text import inert, json_numbers, printable, text_table
from pols.errors import listing
from pols.trace.curves import CurveView, curves_of
from pols.trace.format import Trace

_SETTING_COLUMNS = ("m", "n", "rhs", "ell", "tau", "p", "q", "alpha", "mask", "method", "average")


def summary(trace: Trace) -> str:
    rows, remarks = [], []
    for curve in curves_of(trace):
        final = curve.error[:, -1]
        numbers = (final.mean(), final.min(), final.max())
        numbers += tuple(_final(curve, name) for name in ("expected", "bound"))
        rows.append(
            [curve.panel_label, curve.meta["label"], str(curve.iteration[-1])]
            + ["" if number is None else f"{number:.2e}" for number in numbers]
        )
        notes = (curve.divergence, _describe_limits(curve), *curve.meta["notes"])
        remarks += [f"{curve.name}: {note}" for note in notes if note]
    header = ("panel", "curve", "steps", "mean", "min", "max", "expected", "bound")
    title = f"{trace.meta['name']}: final relative squared error over {trace.error.shape[2]} trials"
    return "\n".join([title, text_table(header, rows, names=2), *remarks])


def provenance(trace: Trace) -> str:
    meta = trace.meta
    facts = [
        ("created", meta["created"]),
        ("format", meta["format"]),
        ("seed", meta["config"]["seed"]),
        ("versions", ", ".join(f"{name} {number}" for name, number in meta["versions"].items())),
        ("cpu", meta["cpu"]),
        ("timings", ", ".join(f"{name} {value:g}" for name, value in meta["timings"].items())),
        *(
            ("data", f"{printable(path)} (sha256 {digest})")
            for path, digest in meta["digests"].items()
        ),
        *(("rule", printable(f"{rule['file']}:{rule['name']}")) for rule in meta.get("rules", ())),
    ]
    return "\n".join(f"{name:<9} {value}" for name, value in facts)


def as_json(trace: Trace) -> dict[str, Any]:
    """`meta`, and under `results` each curve's outcome. Null stands for none, NaN and inf."""
    results = [
        {
            "panel": curve.panel_label,
            "curve": curve.meta["label"],
            "iterations": int(curve.iteration[-1]),
            "error": json_numbers(curve.error[:, -1].mean()),
            "expected": json_numbers(_final(curve, "expected")),
            "bound": json_numbers(_final(curve, "bound")),
            "limit": json_numbers(curve.optional("limit")),
            "seconds": json_numbers(curve.optional("seconds")),
            "diverged": curve.divergence is not None,
        }
        for curve in curves_of(trace)
    ]
    return trace.meta | {"results": results}


def write_csv(trace: Trace, file: TextIO) -> None:
    """One row for each panel, curve, trial and point."""
    writer = csv.writer(file, lineterminator="\n")
    measures = ("trial", "iteration", "rows_read", "error", "expected", "bound")
    named = (curve.meta["settings"].get("params", ()) for curve in curves_of(trace))
    params = {f"params.{name}": name for names in named for name in names}
    writer.writerow(("panel", "curve", *_SETTING_COLUMNS, *measures, "sampling", *params))
    for curve in curves_of(trace):
        settings = {"alpha": "schedule"} | curve.meta["settings"]
        lead = [inert(curve.panel_label), inert(curve.meta["label"])]
        lead += [inert(str(settings.get(key, ""))) for key in _SETTING_COLUMNS]
        tail = [settings.get("sampling", "uniform")]
        tail += [settings.get("params", {}).get(name, "") for name in params.values()]
        steps, rows = curve.iteration.tolist(), curve.rows_read.tolist()
        predictions = [
            [""] * len(steps) if (values := curve.optional(name)) is None else values.tolist()
            for name in ("expected", "bound")
        ]
        for trial, errors in enumerate(curve.error.tolist()):
            points = zip(steps, rows, errors, *predictions, strict=True)
            writer.writerows((*lead, trial, *point, *tail) for point in points)


def _final(curve: CurveView, name: str) -> float | None:
    values = curve.optional(name)
    return None if values is None else values[-1]


def _describe_limits(curve: CurveView) -> str | None:
    if (limits := curve.optional("limit")) is None:
        return None
    if np.isinf(limits).all():
        return "no trial has a limit point: the masked normal matrix is not positive definite"
    each = listing((f"{e:.2g}" if np.isfinite(e) else "none" for e in limits), most=20)
    return f"error of each trial's limit point: {each}"
