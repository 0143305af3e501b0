"""What can be said of a plan without running it: its cost, and its theory."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from pols.config.inputs import short_name
from pols.display.text import text_table
from pols.host.machine import format_bytes
from pols.runner.cache import Cache
from pols.runner.configs import Config, read_experiment
from pols.runner.plan import Plan, PlannedCurve, make_plan
from pols.trace.curves import curve_name

_COLUMNS = ("m", "n", "rhs", "ell", "tau", "p", "q", "alpha", "iterations", "mask", "method")
_CONSTANTS = ("alpha", "sigma_min", "rho", "C", "alpha_max", "bound_horizon", "horizon")


def dry_run(plan: Plan, cache: Cache, workers: int) -> str:
    tasks, total, done = plan.tasks(), Counter[tuple[int, int]](), Counter[tuple[int, int]]()
    steps = cached = 0
    for keyed, found in cache.look_up(tasks):
        finished = len(found)
        steps, cached = steps + keyed.task.steps * (keyed.pieces - finished), cached + finished
        for curve in keyed.curves:
            total[curve.index] += keyed.pieces
            done[curve.index] += finished
    rows = []
    for curve in plan.curves:
        settings = {"alpha": "schedule", "rhs": "file"} | curve.record()
        settings["method"] = short_name(settings["method"])
        values = [
            f"{v:.4g}" if isinstance(v := settings[key], float) else str(v) for key in _COLUMNS
        ]
        flags = [key for key in ("average", "theory", "bound", "decay", "x0") if settings.get(key)]
        flags += ["norm"] * (settings["sampling"] == "norm")
        share = f"{done[curve.index]}/{total[curve.index]}"
        rows.append([*_labels(plan, curve).values(), *values, " ".join(flags), share])
    pieces = sum(keyed.pieces for keyed in tasks)
    memory = plan.memory(workers) if cached < pieces else plan.trace_bytes()
    return (
        f"{text_table(('panel', 'curve', *_COLUMNS, 'also', 'cached'), rows, names=2)}\n"
        f"{plan.experiment.name}: {cached} of {pieces} pieces of work are cached; "
        f"still needed: {steps:,} steps and about {format_bytes(memory)} of memory"
    )


def theory_rows(config: Config, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The theory's numbers, panel by panel and curve by curve."""
    from pols.theory.summary import constants

    plan = make_plan(read_experiment(config, overrides))
    for curve in plan.curves:
        curve.require_tractable()
    rows, source, problem = [], None, None
    for curve in plan.curves:
        if problem is None or curve.source is not source:
            source, problem = curve.source, curve.source.build().densified()
        rows.append(_labels(plan, curve) | constants(problem, curve.recipe))
    return rows


def theory_table(rows: list[dict[str, Any]]) -> str:
    cells = (
        [
            row["panel"],
            row["curve"],
            *("-" if row[k] is None else f"{row[k]:.4g}" for k in _CONSTANTS),
        ]
        for row in rows
    )
    notes = (f"{curve_name(r['panel'], r['curve'])}: {note}" for r in rows for note in r["notes"])
    return "\n".join([text_table(("panel", "curve", *_CONSTANTS), cells, names=2), *notes])


def _labels(plan: Plan, curve: PlannedCurve) -> dict[str, str]:
    (i, j), experiment = curve.index, plan.experiment
    return {"panel": experiment.panel_labels[i].text, "curve": experiment.curves[i][j].label.text}
