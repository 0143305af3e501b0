"""From results to a trace, and to its file."""

import json
import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pols.choices.masks import OwnMask
from pols.config.bundle import is_copy_of_bundled
from pols.display.text import distinct_notes
from pols.errors import InputError
from pols.host.machine import cpu_name
from pols.problem.source import ProblemSource
from pols.runner.cache import installed
from pols.runner.plan import Curve, Plan
from pols.runner.verdicts import doubt_about_shares
from pols.runner.work import OBSERVED_SHARES, Result, Task
from pols.trace.format import FORMAT, Trace, folder_of, load, trace_of
from pols.trace.paths import FUNCTION_LISTS, absolute_path, stored_path
from pols.usercode.function import UserFunction

log = logging.getLogger(__name__)


class Collector:
    """Puts results into the arrays of a trace as they arrive."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._widest = max(curve.source.n for curve in plan.curves)
        self._arrays: dict[str, np.ndarray] = {}
        self._predictions: dict[str, np.ndarray] = {}  # with an axis for the problems
        self._problems: dict[tuple[int, int], dict[int, str]] = defaultdict(dict)  # by trial
        self._notes: dict[tuple[int, int], set[str]] = defaultdict(set)
        self._breakdowns: dict[tuple[int, int], dict[int, str]] = defaultdict(dict)  # by trial
        self._timings: dict[tuple[int, int], str] = {}  # of the curves that are not simply measured
        self._late_reads: dict[UserFunction, dict[str, str]] = defaultdict(dict)
        for source in plan.inputs.sources():
            self.add_source(source)

    def add_source(self, source: ProblemSource) -> None:
        if source.function:
            self._late_reads[source.function] |= source.digests

    def add(self, task: Task, result: Result) -> None:
        arrays = self._arrays if task.kind == "trials" else self._predictions
        for index in task.curves:
            for name, values in result.arrays.items():
                if name not in arrays:
                    arrays[name] = self._empty(name, task.trials, values.shape)
                filled = tuple(slice(length) for length in values.shape)
                arrays[name][index][result.trial, *filled] = values
            self._problems[index][result.trial] = result.problem
            if result.breakdown:
                self._breakdowns[index][result.trial] = result.breakdown
            if result.timing not in ("", "measured"):
                self._timings[index] = result.timing
        self.add_note(task, result.note)
        if result.reads:
            for function in task.settings.functions():
                self._late_reads[function] |= result.reads.get(function.title, {})

    def add_note(self, task: Task, note: str) -> None:
        for index in task.curves:
            self._notes[index].add(note)

    def _empty(self, name: str, trials: int, shape: tuple[int, ...]) -> np.ndarray:
        """A new array. What no curve fills stays NaN, as does the end of a shorter x."""
        own_axes = (self._widest,) if name == "x" else shape
        panels, curves, _, _ = self._plan.shape
        return np.full((panels, curves, trials, *own_axes), np.nan)

    def trace(self, timings: dict[str, float]) -> Trace:
        plan = self._plan
        iteration = np.array([curve.settings.records() for curve in plan.curves])
        iteration = iteration.reshape(plan.shape.panels, plan.shape.curves, -1)
        software = installed()
        digests = dict(plan.inputs.digests)
        for late_reads in self._late_reads.values():
            digests |= late_reads
        meta = {
            "format": FORMAT,
            "name": plan.experiment.name,
            "config": plan.experiment.config,
            "panels": self._panels(),
            "digests": digests,
            **{key: self._records_of(noun) for noun, key in FUNCTION_LISTS.items()},
            "versions": software.versions,
            "code_digest": software.code_digest,
            "cpu": cpu_name(),
            "timings": timings,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        plain_meta = json.loads(json.dumps(meta))  # just as `load` returns it
        means = {name: values.mean(axis=2) for name, values in self._predictions.items()}
        return trace_of({"iteration": iteration, **self._arrays, **means}, plain_meta)

    def _records_of(self, noun: str) -> list[dict[str, object]]:
        functions = self._plan.inputs.functions()
        return [self._record_of(function) for function in functions if function.role.noun == noun]

    def _record_of(self, function: UserFunction) -> dict[str, object]:
        files = function.files | self._late_reads[function]
        sources = function.loaded.imports.sources.values() if function.loaded else ()
        texts = {Path(source.path): source.text for source in sources}
        return {
            "name": function.name,
            "file": function.file,
            "source": function.source,
            "reads": {file: texts.get(Path(file)) for file in files},
        }

    def _panels(self) -> list[dict[str, Any]]:
        panels: list[dict[str, Any]] = [
            {"label": label.text, "math": label.math, "curves": []}
            for label in self._plan.experiment.panel_labels
        ]
        described: set[str] = set()
        for curve in self._plan.curves:
            source = curve.source
            notes = distinct_notes(sorted(self._notes[curve.index] - {""}))
            if source.accuracy and source.identity not in described:
                described.add(source.identity)
                notes.append(
                    f"A†b was found by LSMR, to a relative error of about {source.accuracy:.0e}"
                )
            rule = curve.settings.rule
            is_oracle = bool(rule and rule.may_read("A_complete", "b_complete"))
            if curve.settings.stop and curve.needs_theory:
                notes.append("the theory is that of trials which do not stop")
            panel, _ = curve.index
            panels[panel]["curves"].append(
                {
                    "label": curve.label.text,
                    "math": curve.label.math,
                    "settings": curve.as_stored(),
                    "notes": notes,
                    "warnings": self._warnings_of(curve),
                    "breakdown": self._breakdown_of(curve),
                    "has_own_x": source.has_own_x,
                    "is_oracle": is_oracle,
                    "problems": len(set(self._problems[curve.index].values())),
                    "tuned": curve.tuned,
                    "timing": self._timings.get(curve.index, "measured"),
                }
            )
        return panels

    def _warnings_of(self, curve: Curve) -> list[str]:
        if not (isinstance(curve.settings.mask, OwnMask) and OBSERVED_SHARES in self._arrays):
            return []
        doubt = doubt_about_shares(curve, self._arrays[OBSERVED_SHARES][curve.index])
        return [doubt] if doubt else []

    def _breakdown_of(self, curve: Curve) -> dict[str, object] | None:
        by_trial = self._breakdowns[curve.index]
        if not by_trial:
            return None
        first = min(by_trial)
        return {"trials": len(by_trial), "first": f"in trial {first}, {by_trial[first]}"}


def save_trace(trace: Trace, config_file: Path | None, path: Path) -> None:
    """Save a trace with its config's file relative to itself, so that both may move together."""
    if config_file is not None:
        recorded = stored_path(str(config_file.resolve()), folder_of(path))
        with suppress(InputError):  # there is no earlier trace
            earlier = load(path).meta.get("config_file")
            if earlier not in (None, recorded):
                other = absolute_path(earlier, path.parent)
                if not is_copy_of_bundled(config_file, original=Path(other)):
                    log.warning(f"{path} came from another config, {other}, and is replaced")
        trace = replace(trace, meta=trace.meta | {"config_file": recorded})
    trace.save(path)
