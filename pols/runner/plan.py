"""An experiment as pieces of work, checked against its problems' sizes and this machine."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pols.config.document import Section
from pols.config.experiment import Experiment
from pols.config.inputs import BUILT_IN
from pols.host.machine import cpu_name, library_versions, require_memory
from pols.rules.source import Rule
from pols.runner.inputs import Inputs
from pols.runner.sources import ProblemSource
from pols.runner.tasks import Prediction, Task, Trials, code_digest
from pols.solver.recipe import Decay, Recipe, Stage, Start, fit_stages
from pols.theory.limits import MAX_FIXED_COLUMNS, require_tractable, working_bytes
from pols.trace.curves import curve_name

_BYTES_A_TRIAL = 1500  # Python's own bookkeeping


@dataclass(frozen=True)
class PlannedCurve:
    """One curve in one panel."""

    index: tuple[int, int]
    name: str
    settings: Section
    source: ProblemSource
    recipe: Recipe
    rule: Rule | None

    def record(self) -> dict[str, Any]:
        """The settings as a trace stores them, with every size a number."""
        sizes = {"m": self.source.m, "n": self.source.n}
        sizes |= {"ell": self.recipe.ell, "tau": self.recipe.tau}
        return {key: value for key, value in self.settings.items() if key != "label"} | sizes

    @property
    def digests(self) -> dict[str, str]:
        """Of each file or array that the curve reads."""
        digests = dict(self.source.digests)
        if self.recipe.start:
            digests[self.settings["x0"]] = self.recipe.start.digest
        if self.rule and self.rule.file_digest:
            digests[self.rule.file] = self.rule.file_digest
        return digests

    def require_tractable(self) -> None:
        places = self.settings.places
        place = places["data" if "data" in self.settings else "n"]
        require_tractable(self.source.m, self.source.n, f"{place.name}: ")


@dataclass
class KeyedTask:
    """A task, and the curves that need it: curves with equal settings share their work."""

    key: str
    task: Task
    pieces: int
    curves: list[PlannedCurve] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    curves: list[PlannedCurve]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        config, panels = self.experiment.config, self.experiment.curves
        return len(panels), len(panels[0]), config["trials"], config["points"]

    def tasks(self) -> list[KeyedTask]:
        """Each key covers all that the result depends on: settings, data, code and machine."""
        context = f"{code_digest()} {library_versions()} {cpu_name()}"
        tasks: dict[str, KeyedTask] = {}
        for curve in self.curves:
            for task, pieces in self._tasks_of(curve):
                described = f"{context} {curve.source.identity} {task!r}"
                key = hashlib.sha256(described.encode()).hexdigest()
                tasks.setdefault(key, KeyedTask(key, task, pieces)).curves.append(curve)
        return list(tasks.values())

    def _tasks_of(self, curve: PlannedCurve) -> Iterator[tuple[Task, int]]:
        (*_, trials, points), config = self.shape, self.experiment.config
        for key, array in (("theory", "expected"), ("bound", "bound")):
            if curve.settings[key]:
                yield Prediction(curve.recipe, points, array), 1
        seed, keep_x = config["seed"], config.get("keep_x", False)
        params = tuple(sorted(curve.settings.get("params", {}).items()))
        yield Trials(curve.recipe, points, seed, keep_x, curve.rule, params), trials

    def trace_bytes(self) -> float:
        *_, trials, points = self.shape
        widest = max(curve.source.n for curve in self.curves)
        kept = 8.0 * widest * self.experiment.config.get("keep_x", False)
        return len(self.curves) * (8.0 * points * (trials + 3) + (_BYTES_A_TRIAL + kept) * trials)

    def memory(self, workers: int) -> float:
        """Bytes at the peak. Generated problems are held one at a time."""
        sources = {curve.source.identity: curve.source for curve in self.curves}.values()
        held = sum(source.matrix_bytes for source in sources if source.digests)
        return (
            held + self.trace_bytes() + max(_curve_bytes(curve, workers) for curve in self.curves)
        )

    def require_room(self, workers: int) -> None:
        config = self.experiment.config
        place = config.places["points" if config["points"] > config["trials"] else "trials"]
        shape = " × ".join(f"{size:,}" for size in self.shape)
        require_memory(
            self.trace_bytes(),
            f"{place.name}: a trace of {shape} (panels, curves, trials, points)",
            "lower points or trials",
        )
        curve = max(self.curves, key=lambda curve: _curve_bytes(curve, workers))
        place = curve.settings.places["data" if "data" in curve.settings else "m"]
        what = f"{place.name}: a run on a {curve.source.m:,} × {curve.source.n:,} problem"
        require_memory(self.memory(workers), what, "lower m or n, or --jobs")


def make_plan(experiment: Experiment) -> Plan:
    inputs, curves = Inputs(experiment.config["seed"]), []
    for i, panel in enumerate(experiment.curves):
        for j, resolved in enumerate(panel):
            settings = resolved.settings
            rule, source = inputs.rule(settings), inputs.source(settings)
            recipe = _recipe(settings, source, inputs.start(settings, source.n))
            name = curve_name(experiment.panel_labels[i].text, resolved.label.text)
            curves.append(PlannedCurve((i, j), name, settings, source, recipe, rule))
            if settings["theory"] or settings["bound"]:
                curves[-1].require_tractable()
    return Plan(experiment, curves)


def _recipe(settings: Section, source: ProblemSource, start: Start | None) -> Recipe:
    def block_size(key: str, whole: str, limit: int) -> int:
        size = limit if settings[key] == whole else settings[key]
        if size > limit:
            raise settings.places[key].error(
                f"{key} = {size} is more than {whole} = {limit}; write `{key}: {whole}` for all"
            )
        return size

    iterations, stages = settings["iterations"], None
    if settings.get("alpha") != "auto":
        schedule = settings.get("schedule", [settings])
        stages = fit_stages((Stage(s["alpha"], s["iterations"]) for s in schedule), iterations)
    return Recipe(
        ell=block_size("ell", "m", source.m),
        tau=block_size("tau", "n", source.n),
        iterations=iterations,
        stages=stages,
        method=settings["method"] if settings["method"] in BUILT_IN else "rule",
        decay=Decay(**settings["decay"]) if "decay" in settings else None,
        start=start,
        **{key: settings[key] for key in ("p", "q", "mask", "average", "sampling")},
    )


def _curve_bytes(curve: PlannedCurve, workers: int) -> float:
    source, recipe = curve.source, curve.recipe
    each = 0.0
    if recipe.mask == "fixed" or recipe.stages is None:
        each += source.matrix_bytes / 32 + 32 * min(source.n, MAX_FIXED_COLUMNS) ** 2
    if recipe.sampling == "norm":
        each += 64.0 * min(math.prod(recipe.blocks(source.m, source.n)), source.matrix_bytes / 8)
    if curve.rule:
        each += 27.0 * recipe.ell * source.n
    if curve.settings["theory"] or curve.settings["bound"]:
        each += working_bytes(source.m, source.n)
    return source.copies * source.matrix_bytes + workers * each
