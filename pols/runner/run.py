"""A run from start to end: plan it, take what is cached, compute the rest, and collect a trace."""

import logging
import os
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pols.display.progress import Advance, progress_bar
from pols.errors import InputError, PolsError
from pols.host.machine import cpu_count
from pols.problem.source import build_interruptibly
from pols.runner.batching import batches_of
from pols.runner.cache import Cache
from pols.runner.collect import Collector, bad_endings
from pols.runner.local import LocalThreads
from pols.runner.memory import require_room
from pols.runner.plan import Plan, in_python, make_plan, require_fitting_figure
from pols.runner.repeat import Config, checked_loader, read_experiment
from pols.runner.work import Batch, Monitor, Result, Task
from pols.trace import Trace

if TYPE_CHECKING:
    from pols.runner.cluster import Cluster

log = logging.getLogger(__name__)

Backend: TypeAlias = "LocalThreads | Cluster"

_MOST_MESSAGES = 20  # of one kind: a sweep could fill the screen with them
_MOST_MISMATCHES = 3  # said of one rule: each curve of a sweep may have one, and keeps it as a note


def run(
    config: Config,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Trace:
    """Run an experiment and return its trace. Nothing is written, except to `cache`.

    Parameters
    ----------
    config : str, path, mapping or Trace
        A YAML file, a bundled name such as "fig1", a mapping of config keys, or a trace (or its
        file) to run again. In a mapping, `problem`, `mask`, `method` and the items of `metrics`
        may be functions, and `data` and `x0` may hold arrays. A config that names a function runs
        its code.
    overrides : mapping, optional
        Keys to replace, as with `--set`.
    jobs : int, optional
        Threads to use; by default one for each core. The result does not depend on it.
    cache : str or path, optional
        A folder that keeps finished work between calls.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool, default=True
        Draw a bar if standard error is a terminal or a notebook.

    Returns
    -------
    Trace
        The curves of every trial, with the config that made them.

    Raises
    ------
    InputError
        If the config or a data file is at fault.
    PolsError
        If any work failed.

    Examples
    --------
    >>> trace = pols.run({"m": 100, "n": 10, "p": 0.9, "alpha": 0.01, "iterations": 2000})
    >>> trace.error.shape  # panels, curves, trials, points
    (1, 1, 10, 201)
    >>> print(trace.error[0, 0, :, -1].mean() < 0.05)
    True
    """
    study = Study([config], overrides or {}, jobs, None if cache is None else Path(cache))
    with study.runner(scheduler, progress) as run_plan:
        return run_plan(study.plans[0])


class Study:
    """Experiments that are all read and checked before any of them runs."""

    def __init__(
        self,
        configs: Iterable[Config],
        overrides: Mapping[str, object],
        jobs: int | None = None,
        cache: Path | None = None,
        is_dry: bool = False,
    ) -> None:
        """A study that `is_dry` runs none of the user's code, and can only be previewed."""
        if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
            raise InputError(f"jobs must be a whole number, 1 or more, and is {jobs!r}")
        self.jobs = jobs or cpu_count()
        self.cache = Cache(cache)
        experiments = [read_experiment(config, overrides) for config in configs]
        self.plans = [
            make_plan(experiment, self.cache.recall if is_dry else checked_loader(experiment))
            for experiment in experiments
        ]
        for plan in self.plans:
            for source in plan.inputs.sources():
                if not source.is_known:
                    self.cache.recall_problem(source)
            require_fitting_figure(plan, overrides)
            require_room(plan, self.jobs)

    @contextmanager
    def runner(self, scheduler: str | None, progress: bool) -> Iterator[Callable[[Plan], Trace]]:
        """A function that runs one of the plans, on this machine or on the scheduler's cluster."""
        if scheduler is None:
            connection: Any = nullcontext(LocalThreads(self.jobs))
        else:
            from pols.runner.cluster import connect

            connection = connect(scheduler)
        with connection as backend:
            yield lambda plan: _Execution(plan, self.cache, backend, progress).trace()


class _Execution:
    """Carries out one plan, and keeps each result as it arrives."""

    def __init__(self, plan: Plan, cache: Cache, backend: Backend, progress: bool) -> None:
        self._plan = plan
        self._name = plan.experiment.name
        self._sources = plan.sources()
        self._cache = cache
        self._backend = backend
        self._progress = progress
        self._collector = Collector(plan)
        self._tasks: dict[str, Task] = {}  # by their keys, as are the next two
        self._cached = Counter[str]()
        self._mismatches: dict[str, dict[int, str]] = defaultdict(dict)  # by trial
        self._failures = 0
        self._notices: set[str] = set()
        self._notifying = threading.Lock()

    def trace(self) -> Trace:
        started = time.perf_counter()
        tasks = self._plan.tasks()
        total = sum(task.trials for task in tasks)
        self._complete(tasks, total)
        if mismatched := [task for task in tasks if task.key in self._mismatches]:
            self._complete(self._for_python(mismatched), total)
        if self._failures:
            message = f"{self._name}: {self._failures} of {total} pieces of work failed"
            if self._cache.keeps:
                message += "; the rest is cached, and the same command continues from it"
            raise PolsError(message)

        seconds = round(time.perf_counter() - started, 3)
        cached = self._cached.total()
        timings = {"seconds": seconds, "computed": total - cached, "cached": cached}
        trace = self._collector.trace(timings)
        warnings = bad_endings(self._plan, trace)
        for warning in warnings[:_MOST_MESSAGES]:
            log.warning(f"{self._name}: {warning}")
        if len(warnings) > _MOST_MESSAGES:
            log.warning(f"{self._name}: {len(warnings) - _MOST_MESSAGES} more curves end badly")
        return trace

    def _complete(self, tasks: list[Task], total: int) -> None:
        """Collect all trials of these tasks, from the cache or by computing them."""
        self._tasks |= {task.key: task for task in tasks}
        cached_before = self._cached.total()
        by_matrix: dict[str, list[Batch]] = defaultdict(list)
        for task, found in zip(tasks, self._cache.look_up(tasks), strict=True):
            self._collect(list(found.values()))
            if task.key in self._mismatches:
                continue
            self._cached[task.key] += len(found)
            if found:
                self._cache.remember(task.settings.functions(), self._sources[task.problem])
            if trials := [trial for trial in range(task.trials) if trial not in found]:
                matrix = self._sources[task.problem].matrix_identity
                by_matrix[matrix].append(Batch([task], trials))
        if self._cached.total() > cached_before:
            log.info(f"{self._name}: {self._cached.total()} of {total} pieces of work are cached")
        if not by_matrix:
            return

        steps = sum(batch.steps for missing in by_matrix.values() for batch in missing)
        with progress_bar(self._name, steps, " steps", self._progress) as advance:
            monitor = Monitor(advance, self._notify, partial(self._on_compiling, advance))
            for missing in by_matrix.values():
                self._compute(missing, monitor)

    def _compute(self, missing: list[Batch], monitor: Monitor) -> None:
        """Compute the work on one A, which is freed before the next one is built."""
        sources = {task.problem: self._sources[task.problem] for (task,), _ in missing}
        source = next(iter(sources.values()))  # any of them, for the size of A
        batches = batches_of(missing, source, self._backend.threads())
        preload = partial(self._backend.preload, batches[0].tasks[0], source)
        built = build_interruptibly(list(sources.values()), meanwhile=preload)
        problems = dict(zip(sources, built, strict=True))
        with closing(self._backend.run(batches, problems, monitor)) as finished:
            for results in finished:
                for key in self._cache.put(results):
                    task = self._tasks[key]
                    self._cache.remember(task.settings.functions(), sources[task.problem])
                self._collect(results)

    def _collect(self, results: list[Result]) -> None:
        """Take results in. After a failed trial the others go on, unless the user's code failed."""
        for result in results:
            task = self._tasks[result.key]
            if result.is_users_failure:
                raise PolsError(result.failure)
            if result.failure:
                self._failures += 1
                what = f"trial {result.trial}" if task.steps else f"the theory's `{task.kind}`"
                if self._failures <= _MOST_MESSAGES:
                    log.error(f"{self._name}: {task.name}: {what} failed: {result.failure}")
            elif result.mismatch:
                self._mismatches[task.key][result.trial] = result.mismatch
            else:
                self._collector.add(task, result)

    def _for_python(self, mismatched: list[Task]) -> list[Task]:
        """Say that these tasks' machine code is wrong, and give them `compile: false` instead."""
        said = Counter[object]()  # by rule
        for task in mismatched:
            by_trial = self._mismatches[task.key]
            mismatch = by_trial[min(by_trial)]
            self._collector.add_note(task, mismatch)
            del self._cached[task.key]
            said[task.settings.rule] += 1
            if said[task.settings.rule] <= _MOST_MISMATCHES:
                log.warning(f"{self._name}: {task.name}: {mismatch}")
        return [in_python(task) for task in mismatched]

    def _on_compiling(self, advance: Advance, title: str) -> None:
        self._notify(f"{self._name}: compiling {title}", logging.INFO)
        advance(0, f"compiling {title}")  # a program that calls pols may show only the bar

    def _notify(self, text: str, level: int = logging.WARNING) -> None:
        """Say it once, though every trial on every thread may find the same."""
        with self._notifying:
            if text not in self._notices:
                self._notices.add(text)
                log.log(level, text)
