"""Results, as they arrive, put into a trace."""

import json
import platform
from collections import defaultdict
from datetime import UTC, datetime
from itertools import product
from typing import Any

import numpy as np

import pols
from pols.host.machine import cpu_name, library_versions
from pols.runner.plan import KeyedTask, Plan
from pols.runner.tasks import Result, Trials, record_steps
from pols.trace.format import FORMAT, Trace


class Collector:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._widest = plan, max(curve.source.n for curve in plan.curves)
        self._arrays: dict[str, np.ndarray] = {}
        self._notes: dict[tuple[int, int], set[str]] = defaultdict(set)

    def add(self, keyed: KeyedTask, results: dict[int, Result]) -> None:
        is_trial = isinstance(keyed.task, Trials)
        for curve, (index, result) in product(keyed.curves, results.items()):
            place = (*curve.index, index) if is_trial else curve.index
            for name, values in result.items():
                if name == "note":
                    self._notes[curve.index].add(str(values))
                    continue
                if name not in self._arrays:
                    own_axes = (self._widest,) if name == "x" else values.shape
                    self._arrays[name] = np.full(self._plan.shape[: len(place)] + own_axes, np.nan)
                self._arrays[name][(*place, *map(slice, values.shape))] = values

    def trace(self, timings: dict[str, float]) -> Trace:
        plan, experiment = self._plan, self._plan.experiment
        panels: list[dict[str, Any]] = [
            {"label": text, "math": math, "curves": []} for text, math in experiment.panel_labels
        ]
        iteration = np.empty((*plan.shape[:2], plan.shape[3]), np.int64)
        described = set[str]()
        for curve in plan.curves:
            i, j = curve.index
            iteration[i, j] = record_steps(curve.recipe.iterations, plan.shape[3])
            text, math = experiment.curves[i][j].label
            notes = sorted(self._notes[curve.index] - {""})
            if (accuracy := curve.source.accuracy) and curve.source.identity not in described:
                described.add(curve.source.identity)
                notes.append(f"A†b was found by LSMR, to a relative error of about {accuracy:.0e}")
            panels[i]["curves"].append(
                {"label": text, "math": math, "settings": curve.record(), "notes": notes}
            )
        versions = {"pols": pols.__version__, "python": platform.python_version()}
        meta = {
            "format": FORMAT,
            "name": experiment.name,
            "config": experiment.config,
            "panels": panels,
            "digests": {k: v for curve in plan.curves for k, v in curve.digests.items()},
            "rules": [
                {"name": rule.name, "file": rule.file, "source": rule.source}
                for rule in dict.fromkeys(curve.rule for curve in plan.curves if curve.rule)
            ],
            "versions": versions | library_versions(),
            "cpu": cpu_name(),
            "timings": timings,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        # The round trip leaves plain data, just as `load` returns it.
        return Trace(iteration=iteration, meta=json.loads(json.dumps(meta)), **self._arrays)
