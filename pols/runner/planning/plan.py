"""An experiment's curves, each with its problem and its settings, and the tasks that they need."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pols.config.experiment import Experiment
from pols.config.inputs import Inputs, Load, Scope
from pols.config.load import Section
from pols.config.phrases import Label
from pols.config.settings import KEYS, Settings, source_for
from pols.config.validate import named_inputs
from pols.problem.source import ProblemSource
from pols.runner.planning.params import Usage, require_all_taken, taken_by
from pols.runner.work.identity import TaskKeys
from pols.runner.work.tasks import Prediction, Task, Trials
from pols.theory.limits import require_tractable
from pols.trace.curves import curve_name


@dataclass(frozen=True)
class Curve:
    """One curve in one panel."""

    index: tuple[int, int]
    panel_label: Label
    label: Label
    written: Section
    source: ProblemSource
    settings: Settings

    @property
    def name(self) -> str:
        return curve_name(self.panel_label.text, self.label.text)

    @property
    def needs_theory(self) -> bool:
        return self.written["theory"] or self.written["bound"]

    def as_stored(self) -> dict[str, object]:
        """Its keys as a trace stores them, with every size a number."""
        stored = {key: value for key, value in self.written.items() if key != "label"}
        return stored | self.settings.blocks(self.source.m, self.source.n)._asdict()

    def require_tractable(self) -> None:
        place = self.written.places[self.source.columns_key]
        require_tractable(self.source.m, self.source.n, f"{place.name}: ")


@dataclass
class KeyedTask:
    """A task, and the curves that need it: curves with equal settings share their work."""

    key: str
    task: Task
    pieces: int
    source: ProblemSource
    curves: list[Curve] = field(default_factory=list)


class TraceShape(NamedTuple):
    panels: int
    curves: int
    trials: int
    points: int


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    inputs: Inputs
    curves: list[Curve]

    @property
    def shape(self) -> TraceShape:
        config = self.experiment.config
        panels = self.experiment.written
        return TraceShape(len(panels), len(panels[0]), config["trials"], config["points"])

    def tasks(self) -> list[KeyedTask]:
        keys = TaskKeys()
        tasks: dict[str, KeyedTask] = {}
        for curve in self.curves:
            for task, pieces in self._tasks_of(curve):
                key = keys.of(task, curve.source.identity)
                keyed = tasks.setdefault(key, KeyedTask(key, task, pieces, curve.source))
                keyed.curves.append(curve)
        return list(tasks.values())

    def _tasks_of(self, curve: Curve) -> Iterator[tuple[Task, int]]:
        """Each with its number of pieces."""
        if curve.written["theory"]:
            yield Prediction(curve.settings.for_any_trial(), "expected"), 1
        if curve.written["bound"]:
            yield Prediction(curve.settings.for_any_trial(), "bound"), 1
        yield Trials(curve.settings), self.shape.trials


def make_plan(experiment: Experiment, load: Load | None = None) -> Plan:
    """This reads every file that the experiment names. Only `load` may run the user's code."""
    inputs = Inputs(load)
    shared = {name: value for name, value in experiment.config.items() if KEYS[name].top_level_only}
    usages = _read_functions(experiment, inputs)  # a mistake there should not wait for a matrix
    curves = []
    for i, panel in enumerate(experiment.written):
        for j, written in enumerate(panel):
            source = inputs.source(source_for(written), written, shared["seed"])
            params, functions = usages[i, j]
            in_trials = [function for function in functions if function != source.function]
            with written.placing_errors():
                scope = Scope(source.m, source.n, inputs, is_sparse=source.nonzeros is not None)
                own = {"params": taken_by(in_trials, params)}
                settings = Settings.of(written | shared | own, scope)
            curve = Curve(
                index=(i, j),
                panel_label=experiment.panel_labels[i],
                label=experiment.curve_labels[i][j],
                written=written,
                source=source,
                settings=settings,
            )
            if curve.needs_theory:
                curve.require_tractable()
            curves.append(curve)
    return Plan(experiment, inputs, curves)


def _read_functions(experiment: Experiment, inputs: Inputs) -> dict[tuple[int, int], Usage]:
    """By panel and curve."""
    usages = {}
    for i, panel in enumerate(experiment.written):
        for j, written in enumerate(panel):
            named = named_inputs(written)
            functions = [inputs.function(item.reference, item.role) for item in named if item.role]
            inputs.used_together(functions)
            usages[i, j] = Usage(written.get("params", {}), functions)
    inputs.stop_loading()
    require_all_taken(list(usages.values()))
    return usages
