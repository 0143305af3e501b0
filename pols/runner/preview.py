"""What can be said of a plan without running it: its cost, and its theory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

from pols.config.best_of import ranges_in
from pols.config.labels import method_name
from pols.display.text import text_table
from pols.host.machine import format_bytes, interruptibly
from pols.readers.references import short_name
from pols.runner.cache import Cache
from pols.runner.collect import Collector
from pols.runner.memory import peak_bytes, trace_bytes
from pols.runner.plan import Curve, Plan, make_plan
from pols.runner.repeat import Config, read_experiment
from pols.runner.tuning import sweep_of, tune, with_choices, with_its_values_named
from pols.runner.work import Result, Task
from pols.trace.curves import curve_name
from pols.trace.format import Trace

_COLUMNS = ("m", "n", "rhs", "ell", "tau", "p", "q", "alpha", "iterations", "mask", "method")
_NAMED_IF_SET = ("average", "theory", "bound", "decay", "x0", "stop")
_CONSTANTS = ("alpha", "sigma_min", "rho", "C", "alpha_max", "bound_horizon", "horizon")


@dataclass
class _Tally:
    """Counts the work of one or more plans."""

    total: int = 0  # pieces of work
    cached: int = 0
    steps: int = 0  # that are still needed
    total_by_curve: Counter[tuple[int, int]] = field(default_factory=Counter)
    cached_by_curve: Counter[tuple[int, int]] = field(default_factory=Counter)

    def add(self, task: Task, cached: int, curves: Iterable[tuple[int, int]]) -> None:
        self.total += task.trials
        self.cached += cached
        self.steps += task.steps * (task.trials - cached)
        for index in curves:
            self.total_by_curve[index] += task.trials
            self.cached_by_curve[index] += cached


def dry_run(plan: Plan, cache: Cache, workers: int) -> str:
    """A table of the plan's curves, and of the work and the memory that are still needed."""
    tally = _Tally()
    plans = [plan]
    of_tuning = ""
    if plan.candidates:
        plans.append(sweep_of(plan))
        plan = with_choices(plan, tune(plan, partial(_cached_sweep, cache, tally)))
        of_tuning = f", of which {tally.steps:,} are for tuning,"
    for task, found in _cached_results(plan, cache):
        is_undecided = all(index in plan.candidates for index in task.curves)
        tally.add(task, 0 if is_undecided else len(found), task.curves)

    rows = []
    for curve in plan.curves:
        cached = f"{tally.cached_by_curve[curve.index]}/{tally.total_by_curve[curve.index]}"
        rows.append([*_describe(curve), "?" if _has_own_code(curve) else cached])
    table = text_table(("panel", "curve", *_COLUMNS, "also", "cached"), rows, names=2)
    is_complete = tally.cached == tally.total
    memory = max(trace_bytes(own) if is_complete else peak_bytes(own, workers) for own in plans)
    are_all_known = all(curve.source.is_known for curve in plan.curves)
    caveat = "" if are_all_known else ", beside that of your own problems"
    written = plan.experiment.written
    if any(ranges_in(written[i][j]) for i, j in plan.candidates):
        caveat += "; the search in a range then adds further candidates"
    at_least = "at least " if any(map(_has_own_code, plan.curves)) else ""
    at_most = "at most " if at_least or any(curve.settings.stop for curve in plan.curves) else ""
    return (
        f"{table}\n{plan.experiment.name}: {at_least}{tally.cached} of {tally.total} pieces of "
        f"work are cached; still needed: {at_most}{tally.steps:,} steps{of_tuning} and about "
        f"{format_bytes(memory)} of memory{caveat}"
    )


def _has_own_code(curve: Curve) -> bool:
    """Only running such code shows whether its cached trials still hold."""
    return bool(curve.source.function or curve.settings.functions())


def _cached_results(plan: Plan, cache: Cache) -> Iterator[tuple[Task, list[Result]]]:
    tasks = plan.tasks()
    for task, found in zip(tasks, cache.look_up(tasks), strict=True):
        yield task, list(found.values())


def _cached_sweep(cache: Cache, tally: _Tally, plan: Plan) -> Trace | None:
    """Count the work of one round of tuning, and collect what is cached of it."""
    cached_before = tally.cached
    sweep = sweep_of(plan)
    owners = [index for index, candidates in plan.candidates.items() for _ in candidates]
    collector = Collector(sweep)
    for task, found in _cached_results(sweep, cache):
        tally.add(task, len(found), {owners[place] for _, place in task.curves})
        for result in found:
            collector.add(task, result)
    return collector.trace(timings={}) if tally.cached > cached_before else None


def _describe(curve: Curve) -> list[str]:
    unset = {"alpha": "schedule" if "schedule" in curve.written else "", "rhs": curve.source.rhs}
    tuned = {name: f"best of {len(values)}" for name, values in curve.tuned.items()}
    shown = unset | curve.as_stored() | tuned
    shown |= {"method": method_name(curve.written), "mask": short_name(curve.written["mask"])}
    if curve.source.function:
        shown["rhs"] = curve.source.function.name
    values = [shown.get(key, "") for key in _COLUMNS]
    cells = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values]
    also = [key for key in _NAMED_IF_SET if shown.get(key)]
    if not curve.settings.sampling.is_uniform:
        also.append(curve.settings.sampling.name)
    if curve.settings.has_random_blocks:
        also.append("random blocks")
    also += [f"{name} ({words})" for name, words in tuned.items() if name not in _COLUMNS]
    also += [metric.name for metric in curve.settings.metrics or ()]
    return [curve.panel_label.text, curve.label.text, *cells, " ".join(also)]


def theory_rows(config: Config, overrides: Mapping[str, object]) -> list[dict[str, Any]]:
    """The theory's numbers, panel by panel and curve by curve, and for each candidate."""
    from pols.theory.summary import constants, mean_constants

    plan = make_plan(read_experiment(config, overrides))
    for curve in plan.curves:
        if function := curve.source.function:
            raise curve.written.places[function.role.noun].error(
                f"only `pols run` executes {function.title}; set `theory: true` and run the "
                "config, and the trace holds the exact curve and its horizon"
            )
        curve.require_tractable()
    curves: list[Curve] = []
    for curve in plan.curves:
        candidates = plan.candidates.get(curve.index)
        curves += map(with_its_values_named, candidates) if candidates else [curve]

    rows = []
    for source, group in groupby(curves, key=lambda curve: curve.source):
        on_it = list(group)
        by_problem = []
        for trials in plan.trials_by_problem():
            problem = interruptibly(plan.source_in(trials[0], source).build).densified()
            by_problem.append([constants(problem, curve.settings) for curve in on_it])
        for curve, *found in zip(on_it, *by_problem, strict=True):
            labels = {"panel": curve.panel_label.text, "curve": curve.label.text}
            rows.append(labels | mean_constants(found)._asdict())
    return rows


def theory_table(rows: list[dict[str, Any]]) -> str:
    lines = []
    notes = []
    for row in rows:
        numbers = ["-" if row[name] is None else f"{row[name]:.4g}" for name in _CONSTANTS]
        lines.append([row["panel"], row["curve"], *numbers])
        notes += [f"{curve_name(row['panel'], row['curve'])}: {note}" for note in row["notes"]]
    return "\n".join([text_table(("panel", "curve", *_CONSTANTS), lines, names=2), *notes])
