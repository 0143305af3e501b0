"""The plan of a run: each curve with its problem and settings, and the tasks that they need."""

import copy
import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pols.choices.methods import RULE
from pols.choices.metrics import ERROR
from pols.config.axes import DEFAULT_AXIS, axis_fault, y_axis_fault
from pols.config.best_of import Candidates, candidates_in, combinations, with_values
from pols.config.experiment import Experiment
from pols.config.inputs import Inputs, Load, Scope
from pols.config.load import Section
from pols.config.phrases import Label
from pols.config.settings import KEYS, LABEL_KEYS, NO_STEP_SIZE, Settings, source_for
from pols.config.types import is_tuned
from pols.config.validate import named_inputs
from pols.display.mathematics import math_fault
from pols.display.text import printable
from pols.errors import SettingError, excerpt, suggest
from pols.problem.source import ProblemSource
from pols.runner.cache import key_of
from pols.runner.work import Kind, Task
from pols.theory.limits import require_tractable
from pols.trace.curves import curve_name
from pols.usercode.function import Params, Role, UserCodeError, UserFunction, only

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Curve:
    """One curve in one panel."""

    index: tuple[int, int]
    panel_label: Label
    label: Label
    written: Section
    source: ProblemSource
    settings: Settings
    tuned: Candidates  # of its `best_of`, one combination of which it has written in

    @property
    def name(self) -> str:
        return curve_name(self.panel_label.text, self.label.text)

    @property
    def needs_theory(self) -> bool:
        return bool(self.written.get("theory") or self.written.get("bound"))

    def as_stored(self) -> dict[str, object]:
        """Its keys as a trace stores them, with every size a number."""
        stored = {key: value for key, value in self.written.items() if key not in LABEL_KEYS}
        stored |= {"m": self.source.m, "n": self.source.n}
        if not self.settings.estimator:
            stored |= {"ell": self.settings.ell, "tau": self.settings.tau}
        return stored

    def require_tractable(self) -> None:
        place = self.written.places[self.source.columns_key]
        require_tractable(self.source.m, self.source.n, f"{place.name}: ")


class TraceShape(NamedTuple):
    panels: int
    curves: int
    trials: int
    points: int


@dataclass(frozen=True)
class Plan:
    """An experiment's curves, with all the inputs that they name read and checked."""

    experiment: Experiment
    inputs: Inputs
    curves: list[Curve]
    # The next to try, of each curve that is yet to be tuned. Until then, one of them stands for it.
    candidates: dict[tuple[int, int], list[Curve]] = field(default_factory=dict)

    @property
    def is_tuning(self) -> bool:
        """Whether its curves are the candidates of another plan."""
        return self.curves[0].settings.is_tuning

    @property
    def trials_key(self) -> str:
        return "tuning_trials" if self.is_tuning else "trials"

    @property
    def shape(self) -> TraceShape:
        config = self.experiment.config
        last_panel, last_curve = self.curves[-1].index
        trials = config.get(self.trials_key, KEYS[self.trials_key].default)
        return TraceShape(last_panel + 1, last_curve + 1, trials, config["points"])

    @property
    def has_problem_per_trial(self) -> bool:
        return self.experiment.config.get("problem_per_trial", False)

    def candidate(self, curve: Curve, values: Mapping[str, float]) -> Curve:
        """The curve with other values for the numbers that it tunes."""
        written = with_values(curve.written, values)
        return _curve_of(self.experiment, self.inputs, curve.index, written, curve.tuned)

    def trials_by_problem(self) -> list[range]:
        """The trials, in sets that share their problem."""
        trials = range(self.shape.trials)
        return [range(k, k + 1) for k in trials] if self.has_problem_per_trial else [trials]

    def source_in(self, trial: int, source: ProblemSource) -> ProblemSource:
        """The source of a curve's problem in this trial."""
        seed = self.curves[0].settings.seed
        return source.for_trial(seed, trial) if self.has_problem_per_trial else source

    def sources(self) -> dict[str, ProblemSource]:
        """The curves' distinct sources, by the `problem` of their tasks."""
        return {self._identity_of(curve.source): curve.source for curve in self.curves}

    def _identity_of(self, source: ProblemSource) -> str:
        """A text that stands for the source's problems in all trials."""
        if not self.has_problem_per_trial:
            return source.identity
        # Two functions may agree in the first trial, and not in the next.
        return f"for each trial: {source.identity} {source.recipe}"

    def tasks(self) -> list[Task]:
        """The distinct tasks. Curves with equal settings share theirs."""
        tasks: dict[str, Task] = {}
        for curve in self.curves:
            problem = self._identity_of(curve.source)
            for kind, settings, trials in self._work_of(curve):
                key = key_of(kind, settings, problem)
                task = Task(key, kind, settings, problem, trials, curves=[], name=curve.name)
                tasks.setdefault(key, task).curves.append(curve.index)
        uses = Counter(task.settings.rule for task in tasks.values())
        has_one_trial = self.shape.trials == 1 and not self.is_tuning
        return [
            replace(task, in_place=has_one_trial and uses[task.settings.rule] == 1)
            for task in tasks.values()
        ]

    def _work_of(self, curve: Curve) -> Iterator[tuple[Kind, Settings, int]]:
        """The kind, the settings and the number of trials of each task that a curve needs."""
        problems = self.shape.trials if self.has_problem_per_trial else 1
        if curve.written.get("theory"):
            yield "expected", curve.settings.for_any_trial(), problems
        if curve.written.get("bound"):
            yield "bound", curve.settings.for_any_trial(), problems
        yield "trials", curve.settings, self.shape.trials


def in_python(task: Task) -> Task:
    """The same task with `compile: false`."""
    settings = replace(task.settings, compile=False)
    key = key_of(task.kind, settings, task.problem)
    return replace(task, key=key, settings=settings, in_place=False)


def make_plan(experiment: Experiment, load: Load | None = None) -> Plan:
    """Read every file that the experiment names. Only `load` may run the user's code."""
    inputs = Inputs(load)
    functions = _read_functions(experiment, inputs)  # a mistake there should not wait for a matrix
    curves = []
    candidates = {}
    for i, j in functions:
        written = _without_idle_tuning(experiment.written[i][j], functions[i, j])
        tuned = candidates_in(written)
        own = [
            _curve_of(experiment, inputs, (i, j), with_values(written, values), tuned)
            for values in combinations(tuned)
        ]
        curves.append(own[0])
        if tuned:
            candidates[i, j] = own
    return Plan(experiment, inputs, curves, candidates)


def _curve_of(
    experiment: Experiment,
    inputs: Inputs,
    index: tuple[int, int],
    written: Section,
    tuned: Candidates,
) -> Curve:
    shared = {name: value for name, value in experiment.config.items() if KEYS[name].top_level_only}
    source = inputs.source(source_for(written), written, shared["seed"])
    in_trials = [own for own in _functions_in(written, inputs) if own != source.function]
    with written.placing_errors():
        if shared.get("problem_per_trial"):
            source.require_random()
        scope = Scope(source.m, source.n, inputs, is_sparse=source.nonzeros is not None)
        own_params = {"params": _taken_by(in_trials, written.get("params", {}))}
        settings = Settings.of(written | shared | own_params, scope)
        _require_a_step_size_if_read(settings)
    i, j = index
    curve = Curve(
        index=index,
        panel_label=experiment.panel_labels[i],
        label=experiment.curve_labels[i][j],
        written=written,
        source=source,
        settings=settings,
        tuned=tuned,
    )
    if curve.needs_theory:
        curve.require_tractable()
    return curve


def _functions_in(written: Section, inputs: Inputs) -> list[UserFunction]:
    named = named_inputs(written)
    return [inputs.function(item.reference, item.role) for item in named if item.role]


def _without_idle_tuning(written: Section, functions: list[UserFunction]) -> Section:
    """Drop the `best_of` of params that are meant for other curves, and of an unread step size."""
    rules = [function for function in functions if function.role == RULE]
    if any(not rule.may_read("alpha") for rule in rules):
        tuned_keys = {name.partition(".")[0] for name in candidates_in(written)}
        written = copy.copy(written)
        for key in tuned_keys & {"alpha", "decay"}:
            del written[key]
    params = written.get("params", {})
    taken = _taken_by(functions, params)
    kept = {name: value for name, value in params.items() if name in taken or not is_tuned(value)}
    return with_values(written, {"params": kept}) if params else written


def _require_a_step_size_if_read(settings: Settings) -> None:
    rule = settings.rule
    reads_alpha = rule and rule.loaded and "alpha" in rule.loaded.usage.attributes_of_parameters
    if rule and reads_alpha and not settings.has_step_size:
        raise SettingError(f"{rule.title} reads step.alpha, but {NO_STEP_SIZE}")


def _read_functions(
    experiment: Experiment, inputs: Inputs
) -> dict[tuple[int, int], list[UserFunction]]:
    """Read the user's functions of each panel and curve, and check their params."""
    by_curve = {}
    uses = []
    for i, panel in enumerate(experiment.written):
        for j, written in enumerate(panel):
            functions = _functions_in(written, inputs)
            inputs.warn_of_sharing(functions)
            by_curve[i, j] = functions
            uses.append((written.get("params", {}), functions))
    inputs.stop_loading()
    _require_all_taken(uses)
    return by_curve


def _taken_by(functions: Iterable[UserFunction], params: Mapping[str, float]) -> dict[str, float]:
    taken: dict[str, float] = {}
    for function in functions:
        taken |= only(function.accepted, params)
    return taken


def _require_all_taken(uses: list[tuple[Params, list[UserFunction]]]) -> None:
    """Refuse a param that no function takes, so that a mistyped one does not pass in silence.

    A built-in part ignores what is meant for the functions that stand in its place elsewhere.
    """
    takers: dict[str, set[Role]] = defaultdict(set)
    for params, functions in uses:
        for function in functions:
            for name in only(function.accepted, params):
                takers[name].add(function.role)

    for params, functions in uses:
        own_roles = {function.role for function in functions}
        taken = _taken_by(functions, params)
        for name in params:
            is_for_other_curves = bool(takers[name] - own_roles)
            if name not in taken and not is_for_other_curves:
                raise _not_taken(name, functions, takers[name])


def _not_taken(name: str, functions: list[UserFunction], takers: set[Role]) -> UserCodeError:
    suspects = [function for function in functions if function.role in takers] or functions
    known = [entry for function in suspects for entry in function.accepted or ()]
    remedy = suggest(name, known) if known else "remove it from this curve's params"
    if takers:
        remedy = "move it to the params of the curves that use it"
    first, *others = suspects
    if not others:
        return first.fault(f"has no parameter {name!r}; {remedy}")
    nor = " or ".join(function.name for function in others)
    return first.fault(f"has no parameter {name!r}, and nor has {nor}; {remedy}")


def require_fitting_figure(plan: Plan, overridden: Collection[str]) -> None:
    """Check `math` and the `figure` block, which an override of another key may take away."""
    config = plan.experiment.config
    _require_parsable_math([config, *config["panels"], *config["curves"]])
    if "figure" not in config or not (fault := _figure_fault(plan)):
        return
    place = config.places["figure"]
    keys = {dotted.partition(".")[0] for dotted in overridden}
    if not keys or "figure" in keys:
        raise place.error(fault)
    log.warning(f"{place.name}: {fault}; the usual figure takes its place")
    del config["figure"]


def _require_parsable_math(layers: list[Section]) -> None:
    for layer in layers:
        if "math" in layer and (fault := math_fault(layer["math"])):
            quoted = printable(excerpt(layer["math"]))
            raise layer.places["math"].error(f"math: {quoted} is not valid: {fault}")


def _figure_fault(plan: Plan) -> str | None:
    figure = plan.experiment.config["figure"]
    curves = [curve.as_stored() for curve in plan.curves]
    x = figure.get("x", DEFAULT_AXIS)
    y = figure.get("y", ERROR.name)
    log_x = figure.get("log_x", False)
    metrics = [metric.name for metric in plan.curves[0].settings.metrics or ()]
    if fault := axis_fault(x, log_x, curves):
        return f"figure.x: {fault}"
    if fault := y_axis_fault(x, y, metrics, curves):
        return f"figure.y: the config {fault}"
    return None
