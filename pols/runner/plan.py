"""An experiment as pieces of work, checked against its problems' sizes and this machine."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pols.config.document import Section
from pols.config.experiment import Experiment
from pols.runner.sources import Source, file_source, gaussian_source
from pols.runner.tasks import Prediction, Task, Trial, code_digest
from pols.solver.recipe import Recipe, Stage, fit_stages
from pols.support.machine import cpu_name, library_versions, require_memory
from pols.theory.limits import MAX_FIXED_COLUMNS, require_tractable, working_bytes
from pols.trace.curves import curve_name

_BYTES_A_TASK = 1500  # Python's own bookkeeping


@dataclass(frozen=True)
class Cell:
    """One curve in one panel."""

    index: tuple[int, int]
    name: str
    settings: Section
    source: Source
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
class Work:
    """A task, and the curves that need it: curves with equal settings share their work."""

    key: str
    task: Task
    cells: list[Cell] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    cells: list[Cell]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        config, curves = self.experiment.config, self.experiment.curves
        return len(curves), len(curves[0]), config["trials"], config["points"]

    def work(self) -> list[Work]:
        """Each key covers all that the result depends on: settings, data, code and machine."""
        context = f"{code_digest()} {library_versions()} {cpu_name()}"
        pieces: dict[str, Work] = {}
        for cell in self.cells:
            for task in self._tasks(cell):
                key = hashlib.sha256(f"{context} {cell.source.identity} {task!r}".encode())
                pieces.setdefault(key.hexdigest(), Work(key.hexdigest(), task)).cells.append(cell)
        return list(pieces.values())

    def _tasks(self, cell: Cell) -> Iterator[Task]:
        *_, trials, points = self.shape
        for key, array in (("theory", "expected"), ("bound", "bound")):
            if cell.settings[key]:
                yield Prediction(cell.recipe, points, array)
        for index in range(trials):
            yield Trial(cell.recipe, points, self.experiment.config["seed"], index)

    def trace_bytes(self) -> float:
        *_, trials, points = self.shape
        return len(self.cells) * (8.0 * points * (trials + 3) + _BYTES_A_TASK * trials)

    def memory(self, workers: int) -> float:
        """Bytes at the peak. Generated problems are held one at a time."""
        sources = {cell.source.identity: cell.source for cell in self.cells}.values()
        held = sum(source.matrix_bytes for source in sources if source.digests)
        return held + self.trace_bytes() + max(_cell_bytes(cell, workers) for cell in self.cells)

    def require_room(self, workers: int) -> None:
        config = self.experiment.config
        place = config.places["points" if config["points"] > config["trials"] else "trials"]
        shape = " × ".join(f"{size:,}" for size in self.shape)
        require_memory(
            self.trace_bytes(),
            f"{place.name}: a trace of {shape} (panels, curves, trials, points)",
            "lower points or trials",
        )
        cell = max(self.cells, key=lambda cell: _cell_bytes(cell, workers))
        place = cell.settings.places["data" if "data" in cell.settings else "m"]
        what = f"{place.name}: a run on a {cell.source.m:,} × {cell.source.n:,} problem"
        require_memory(self.memory(workers), what, "lower m or n, or --jobs")


def make_plan(experiment: Experiment) -> Plan:
    from_files, from_seed = cache(file_source), cache(gaussian_source)
    cells = []
    for i, panel in enumerate(experiment.curves):
        for j, curve in enumerate(panel):
            s = curve.settings
            if "data" in s:
                source = from_files(s["data"]["A"], s["data"]["b"])
            else:
                source = from_seed(experiment.config["seed"], s["m"], s["n"], s["rhs"])
            name = curve_name(experiment.panel_labels[i].text, curve.label.text)
            cells.append(Cell((i, j), name, s, source, _recipe(s, source)))
            if s["theory"] or s["bound"]:
                cells[-1].require_tractable()
    return Plan(experiment, cells)


def _recipe(settings: Section, source: Source) -> Recipe:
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


def _cell_bytes(cell: Cell, workers: int) -> float:
    source, recipe = cell.source, cell.recipe
    each = 0.0
    if recipe.mask == "fixed" or recipe.stages is None:
        each += source.matrix_bytes / 32 + 32 * min(source.n, MAX_FIXED_COLUMNS) ** 2
    if cell.settings["theory"] or cell.settings["bound"]:
        each += working_bytes(source.m, source.n)
    return source.copies * source.matrix_bytes + workers * each
