"""Results, as they arrive, put into a trace."""

import json
import platform
from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

import pols
from pols.host.machine import cpu_name, library_versions
from pols.runner.plan import KeyedTask, Plan
from pols.runner.tasks import Result, Trial, record_steps
from pols.theory.limits import MAX_FIXED_COLUMNS
from pols.trace.format import FORMAT, Trace


class Collector:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._arrays: dict[str, np.ndarray] = {}
        self._notes: dict[tuple[int, int], set[str]] = defaultdict(set)

    def add(self, work: KeyedTask, result: Result) -> None:
        panels, curves, trials, _ = self._plan.shape
        trial, trial_axis = (
            ((work.task.index,), (trials,)) if isinstance(work.task, Trial) else ((), ())
        )
        for curve in work.curves:
            for name, values in result.items():
                if name == "note":
                    self._notes[curve.index].add(str(values))
                    continue
                if name not in self._arrays:
                    shape = (panels, curves, *trial_axis, *values.shape)
                    self._arrays[name] = np.full(shape, np.nan)
                self._arrays[name][curve.index + trial] = values
            if np.isnan(result.get("limit", 0)):
                self._notes[curve.index].add(f"limit points need n ≤ {MAX_FIXED_COLUMNS}")

    def trace(self, timings: dict[str, float]) -> Trace:
        plan, experiment = self._plan, self._plan.experiment
        panels: list[dict[str, Any]] = [
            {"label": text, "math": math, "curves": []} for text, math in experiment.panel_labels
        ]
        iteration = np.empty((*plan.shape[:2], plan.shape[3]), np.int64)
        for curve in plan.curves:
            i, j = curve.index
            iteration[i, j] = record_steps(curve.recipe.iterations, plan.shape[3])
            text, math = experiment.curves[i][j].label
            notes = sorted(self._notes[curve.index] - {""})
            panels[i]["curves"].append(
                {"label": text, "math": math, "settings": curve.record(), "notes": notes}
            )
        versions = {"pols": pols.__version__, "python": platform.python_version()}
        meta = {
            "format": FORMAT,
            "name": experiment.name,
            "config": experiment.config,
            "panels": panels,
            "digests": {k: v for curve in plan.curves for k, v in curve.source.digests.items()},
            "versions": versions | library_versions(),
            "cpu": cpu_name(),
            "timings": timings,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        # The round trip leaves plain data, just as `load` returns it.
        return Trace(iteration=iteration, meta=json.loads(json.dumps(meta)), **self._arrays)
