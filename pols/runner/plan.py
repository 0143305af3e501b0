"""An experiment as pieces of work, checked against its problems' sizes and this machine."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pols.config.document import Section
from pols.config.experiment import Experiment
from pols.host.machine import cpu_name, library_versions, require_memory
from pols.runner.sources import ProblemSource, file_source, gaussian_source
from pols.runner.tasks import Prediction, Task, Trial, code_digest
from pols.solver.recipe import Recipe, Stage, fit_stages
from pols.theory.limits import MAX_FIXED_COLUMNS, require_tractable, working_bytes
from pols.trace.curves import curve_name

_BYTES_A_TASK = 1500  # Python's own bookkeeping


@dataclass(frozen=True)
class PlannedCurve:
    """One curve in one panel."""

    index: tuple[int, int]
    name: str
    settings: Section
    source: ProblemSource
    recipe: Recipe

    def record(self) -> dict[str, Any]:
        """The settings as a trace stores them, with every size a number."""
        sizes = {"m": self.source.m, "n": self.source.n}
        sizes |= {"ell": self.recipe.ell, "tau": self.recipe.tau}
        return {key: value for key, value in self.settings.items() if key != "label"} | sizes

    def require_tractable(self) -> None:
        places = self.settings.places
        place = places["data" if "data" in self.settings else "n"]
        require_tractable(self.source.m, self.source.n, f"{place.name}: ")


@dataclass
class KeyedTask:
    """A task, and the curves that need it: curves with equal settings share their work."""

    key: str
    task: Task
    curves: list[PlannedCurve] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    curves: list[PlannedCurve]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        config, panels = self.experiment.config, self.experiment.curves
        return len(panels), len(panels[0]), config["trials"], config["points"]

    def work(self) -> list[KeyedTask]:
        """Each key covers all that the result depends on: settings, data, code and machine."""
        context = f"{code_digest()} {library_versions()} {cpu_name()}"
        pieces: dict[str, KeyedTask] = {}
        for curve in self.curves:
            for task in self._tasks(curve):
                key = hashlib.sha256(f"{context} {curve.source.identity} {task!r}".encode())
                pieces.setdefault(key.hexdigest(), KeyedTask(key.hexdigest(), task)).curves.append(
                    curve
                )
        return list(pieces.values())

    def _tasks(self, curve: PlannedCurve) -> Iterator[Task]:
        *_, trials, points = self.shape
        for key, array in (("theory", "expected"), ("bound", "bound")):
            if curve.settings[key]:
                yield Prediction(curve.recipe, points, array)
        for index in range(trials):
            yield Trial(curve.recipe, points, self.experiment.config["seed"], index)

    def trace_bytes(self) -> float:
        *_, trials, points = self.shape
        return len(self.curves) * (8.0 * points * (trials + 3) + _BYTES_A_TASK * trials)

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
    from_files, from_seed = cache(file_source), cache(gaussian_source)
    curves = []
    for i, panel in enumerate(experiment.curves):
        for j, resolved in enumerate(panel):
            s = resolved.settings
            if "data" in s:
                source = from_files(s["data"]["A"], s["data"]["b"])
            else:
                source = from_seed(experiment.config["seed"], s["m"], s["n"], s["rhs"])
            name = curve_name(experiment.panel_labels[i].text, resolved.label.text)
            curves.append(PlannedCurve((i, j), name, s, source, _recipe(s, source)))
            if s["theory"] or s["bound"]:
                curves[-1].require_tractable()
    return Plan(experiment, curves)


def _recipe(settings: Section, source: ProblemSource) -> Recipe:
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
        **{key: settings[key] for key in ("p", "q", "mask", "method", "average")},
    )


def _curve_bytes(curve: PlannedCurve, workers: int) -> float:
    source, recipe = curve.source, curve.recipe
    each = 0.0
    if recipe.mask == "fixed" or recipe.stages is None:
        each += source.matrix_bytes / 32 + 32 * min(source.n, MAX_FIXED_COLUMNS) ** 2
    if curve.settings["theory"] or curve.settings["bound"]:
        each += working_bytes(source.m, source.n)
    return source.copies * source.matrix_bytes + workers * each
