"""Carrying out a plan: take what is cached, compute the rest, and collect it all in a trace.

A user's function may depend on more than its key shows, such as the environment. So the first trial
of such a task always runs, and the others are cached under a digest of that trial.
"""

import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from pols.arithmetic import ceil_div
from pols.display.progress import Advance, progress_bar
from pols.errors import PolsError, listing
from pols.host.machine import one_blas_thread, result_of
from pols.problem.source import ProblemSource
from pols.runner.batching import batches_of
from pols.runner.cache import Cache
from pols.runner.collect import Collector
from pols.runner.local import LocalThreads
from pols.runner.plan import Plan, in_python
from pols.runner.refusals import automatic_rules, unequal_steps
from pols.runner.work import COLUMN_STEPS, Batch, Monitor, Result, Task, Workload
from pols.trace import Trace

if TYPE_CHECKING:
    from pols.runner.cluster import Cluster

log = logging.getLogger(__name__)

Backend: TypeAlias = "LocalThreads | Cluster"

MOST_MESSAGES = 20  # of one kind: a sweep could fill the screen with them
_MOST_MISMATCHES = 3  # said of one rule: each curve of a sweep may have one, and keeps it as a note


class Execution:
    """Carries out one plan, and keeps each result as it arrives."""

    def __init__(
        self, plan: Plan, cache: Cache, backend: Backend, progress: bool, notices: set[str]
    ) -> None:
        """It gives none of the `notices` again, and adds its own to them."""
        self._plan = plan
        name = plan.experiment.name
        self._name = f"{name} (tuning)" if plan.is_tuning else name
        self._sources = plan.sources()
        self._automatic_rules = automatic_rules(plan)
        self._cache = cache
        self._backend = backend
        self._progress = progress
        self._collector = Collector(plan)
        self._tasks: dict[str, Task] = {}  # by their keys, as are the next three
        self._cached: dict[str, dict[int, str]] = {}  # the problem of each cached trial
        self._unstored: dict[str, list[list[Result]]] = defaultdict(list)  # until the first trial
        self._mismatches: dict[str, dict[int, str]] = defaultdict(dict)  # by trial
        self._failures = 0
        self._notices = notices
        self._notifying = threading.Lock()
        # The main thread must hear Ctrl-C. Just one other builds all problems, because malloc
        # keeps freed memory for each thread apart.
        self._builder = ThreadPoolExecutor(1, thread_name_prefix="pols-problems")

    def trace(self) -> Trace:
        started = time.perf_counter()
        tasks = self._plan.tasks()
        total = sum(task.trials for task in tasks)
        try:
            self._check_and_complete(tasks, total)
            if mismatched := [task for task in tasks if task.key in self._mismatches]:
                self._check_and_complete(self._for_python(mismatched), total)
        finally:
            self._builder.shutdown(wait=False)
        if self._failures:
            message = f"{self._name}: {self._failures} of {total} pieces of work failed"
            if self._cache.keeps and not self._unstored:
                message += "; the rest is cached, and the same command continues from it"
            raise PolsError(message)

        seconds = round(time.perf_counter() - started, 3)
        cached = self._count_cached()
        timings = {"seconds": seconds, "computed": total - cached, "cached": cached}
        return self._collector.trace(timings)

    def _check_and_complete(self, tasks: list[Task], total: int) -> None:
        """Collect all trials of these tasks. Cached ones wait until their first has run again."""
        self._tasks |= {task.key: task for task in tasks}
        with_functions = {task.key for task in tasks if task.settings.functions()}
        names = self._cache.names() if with_functions else set()
        to_check = with_functions.intersection(key for key, _ in names)
        if not to_check:
            self._complete(tasks, total)
            return

        first_trials = [replace(task, trials=1) for task in tasks if task.key in to_check]
        others = [task for task in tasks if task.key not in to_check]
        # The others need not wait, unless each trial's problem would then be made in both rounds.
        early, late = ([], others) if self._plan.has_problem_per_trial else (others, [])
        self._complete(first_trials + early)

        checked = [self._tasks[task.key] for task in first_trials]
        checked = [task for task in checked if task.first_digest]  # it may have failed
        if changed := [task.name for task in checked if (task.key, task.first_digest) not in names]:
            log.info(
                f"note: {self._name}: {listing(changed, most=1)}: the first trial differs from the "
                "cached one, so all trials are computed again; a function reads something that has "
                "changed, or draws without a seed"
            )
        self._complete(checked + late, total)

    def _count_cached(self) -> int:
        return sum(map(len, self._cached.values()))

    def _complete(self, tasks: list[Task], total: int | None = None) -> None:
        """Compute the trials that the cache lacks. With the run's `total`, say how many it has."""
        by_matrix: dict[str, list[Task]] = defaultdict(list)
        steps = 0
        for task, found in zip(tasks, self._cache.look_up(tasks), strict=True):
            found = {trial: found[trial] for trial in _trials_left(task) if trial in found}
            self._collect(list(found.values()))
            self._cached[task.key] = {trial: result.problem for trial, result in found.items()}
            source = self._sources[task.problem]
            lacking = len(_trials_left(task)) - len(found)
            steps += task.steps * lacking
            if self._plan.has_problem_per_trial and source.recipe:
                # Only running the function shows a trial's A, and whether its results still hold.
                by_matrix[source.recipe].append(task)
            elif lacking:
                by_matrix[source.matrix_identity].append(task)
        if total and not self._plan.is_tuning and (cached := self._count_cached()):
            log.info(f"{self._name}: {cached} of {total} pieces of work are cached")
        if not by_matrix:
            return

        with progress_bar(self._name, steps, " steps", self._progress) as advance:
            monitor = Monitor(advance, self._notify, partial(self._on_compiling, advance))
            for on_one_matrix in by_matrix.values():
                self._compute(on_one_matrix, monitor)

    def _compute(self, tasks: list[Task], monitor: Monitor) -> None:
        """Compute tasks that have the same A in each trial. It is freed before the next tasks'."""
        may_use_scipy = any(
            task.may_use_scipy or self._sources[task.problem].may_use_scipy for task in tasks
        )
        finished = self._backend.run(self._workloads(tasks), monitor)
        with one_blas_thread(may_use_scipy), closing(finished):
            for results in finished:
                self._store(results)
                self._collect(results)

    def _store(self, results: list[Result]) -> None:
        """Put a batch's results into the cache, as soon as their first trial is known."""
        by_key = defaultdict(list)
        for result in results:
            if not (result.failure or result.mismatch):
                by_key[result.key].append(result)
        for key, own in by_key.items():
            task = self._tasks[key]
            has_functions = bool(task.settings.functions())
            if has_functions and own[0].trial == 0:
                task = self._tasks[key] = replace(task, first_digest=own[0].digest())
            self._unstored[key].append(own)
            if task.first_digest or not has_functions:
                for waiting in self._unstored.pop(key):
                    self._cache.put(task, waiting)

    def _workloads(self, tasks: list[Task]) -> Iterator[Workload]:
        """The work that is left, on one A after another. Each is built when it is asked for."""
        most_trials = max(task.trials for task in tasks)
        trial_sets = [own for own in self._plan.trials_by_problem() if own[0] < most_trials]
        for position, trials in enumerate(trial_sets):
            yield from self._workload(tasks, trials, later=len(trial_sets) - position - 1)

    def _workload(self, tasks: list[Task], trials: range, later: int) -> Iterator[Workload]:
        """The work on these trials' problems, if any is left. So many `later` ones follow."""
        problems = dict.fromkeys(task.problem for task in tasks)
        sources = {problem: self._source_in(trials[0], problem) for problem in problems}
        missing = []
        needed = {}
        for task in tasks:
            source = sources[task.problem]
            if lacking := self._lacking(task, trials, source.identity):
                missing.append(Batch([replace(task, problem=source.identity)], lacking))
                needed[source.identity] = source
        if not missing:
            return

        family = list(needed.values())
        source = family[0]  # any of them, for the size of A
        threads = ceil_div(self._backend.threads(), 1 + later)
        batches = batches_of(missing, source, threads)
        building = self._builder.submit(source.build_family, family)
        if trials[0] == 0 and not source.function:  # no import should run beside a user's function
            self._backend.preload(tasks[0], source)
        built = dict(zip(needed, result_of(building), strict=True))
        yield Workload(built, batches, later * len(batches))

    def _source_in(self, trial: int, problem: str) -> ProblemSource:
        drawing = self._builder.submit(self._plan.source_in, trial, self._sources[problem])
        try:
            source = result_of(drawing)
        except PolsError as error:
            raise type(error)(f"{error} (for the problem of trial {trial})") from None
        self._plan.inputs.announce(source)
        self._collector.add_source(source)
        return source

    def _lacking(self, task: Task, trials: range, problem: str) -> list[int]:
        """Those of these trials that the cache did not have, or had for another problem."""
        cached = self._cached[task.key]
        lacking = [k for k in trials if k in _trials_left(task) and cached.get(k) != problem]
        for trial in lacking:
            cached.pop(trial, None)
        return lacking

    def _collect(self, results: list[Result]) -> None:
        """Take results in. After a failed trial the others go on, unless the user's code failed."""
        for result in results:
            task = self._tasks[result.key]
            if result.is_users_failure:
                raise PolsError(result.failure)
            if result.failure:
                self._failures += 1
                is_a_trial = task.kind == "trials"
                what = f"trial {result.trial}" if is_a_trial else f"the theory's `{task.kind}`"
                if self._failures <= MOST_MESSAGES:
                    log.error(f"{self._name}: {task.name}: {what} failed: {result.failure}")
            elif result.mismatch:
                self._mismatches[task.key][result.trial] = result.mismatch
            else:
                self._collector.add(task, result)
            problem = self._sources[task.problem].identity
            if COLUMN_STEPS in result.arrays and problem in self._automatic_rules:
                raise unequal_steps(self._automatic_rules[problem], built_in=task)

    def _for_python(self, mismatched: list[Task]) -> list[Task]:
        """Say that these tasks' machine code is wrong, and give them `compile: false` instead."""
        said = Counter[object]()  # by rule
        for task in mismatched:
            by_trial = self._mismatches[task.key]
            mismatch = by_trial[min(by_trial)]
            self._collector.add_note(task, mismatch)
            self._cached.pop(task.key, None)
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


def _trials_left(task: Task) -> range:
    return range(1 if task.first_digest else 0, task.trials)
