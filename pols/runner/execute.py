"""Carry out a plan: take what is cached, compute the rest, and keep each piece as it finishes."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial

from pols.display.progress import progress_bar
from pols.errors import PolsError
from pols.problem.source import build_interruptibly
from pols.runner.backends import Backend
from pols.runner.planning.batching import Pieces, batches_of
from pols.runner.planning.plan import KeyedTask, Plan
from pols.runner.reporting.collect import Collector
from pols.runner.reporting.verdicts import bad_endings
from pols.runner.supervision import RuleSupervisor, cacheable
from pols.runner.work.batch import Batch, Outcome, Part
from pols.runner.work.cache import Cache
from pols.runner.work.tasks import Monitor
from pols.trace.format import Trace

log = logging.getLogger(__name__)

_MOST_MESSAGES = 20  # of one kind: a sweep could fill the screen with them


def execute(plan: Plan, cache: Cache, backend: Backend, progress: bool) -> Trace:
    started = time.perf_counter()
    name = plan.experiment.name
    tasks = plan.tasks()
    execution = _Execution(plan, cache, RuleSupervisor(name, tasks))

    left = execution.take_cached(tasks)
    total = sum(keyed.pieces for keyed in tasks)
    if execution.cached:
        log.info(f"{name}: {execution.cached} of {total} pieces of work are cached")
    while left:
        left = execution.compute(left, backend, progress)
    if failed := execution.failures.count:
        message = f"{name}: {failed} of {total} pieces of work failed"
        if cache.keeps:
            message += "; the rest is cached, and the same command continues from it"
        raise PolsError(message)

    seconds = round(time.perf_counter() - started, 3)
    cached = execution.cached
    timings = {"seconds": seconds, "computed": total - cached, "cached": cached}
    trace = execution.collector.trace(timings)
    _warn_of_bad_curves(plan, trace)
    return trace


class _Execution:
    def __init__(self, plan: Plan, cache: Cache, supervisor: RuleSupervisor) -> None:
        self._name = plan.experiment.name
        self._cache = cache
        self._supervisor = supervisor
        self._notify = _once_each(log.warning)
        self._cached: dict[str, int] = {}  # pieces, by their task's key
        self.collector = Collector(plan)
        self.failures = _Failures(self._name)

    @property
    def cached(self) -> int:
        return sum(self._cached.values())

    def take_cached(self, tasks: list[KeyedTask]) -> list[Pieces]:
        """Collect the pieces that are finished, and return the others."""
        left = []
        finished = self._cache.look_up((keyed.key, keyed.pieces) for keyed in tasks)
        for keyed, found in zip(tasks, finished, strict=True):
            trusted = self._supervisor.trusted(keyed, found)
            self.collector.add(keyed, trusted)
            self._cached[keyed.key] = len(trusted)
            if trusted:
                self._cache.remember(keyed.task.settings.functions(), keyed.source)
            indices = [index for index in range(keyed.pieces) if index not in trusted]
            if indices:
                left.append(Pieces([keyed], indices))
        return left

    def compute(self, left: list[Pieces], backend: Backend, progress: bool) -> list[Pieces]:
        """Return the tasks that must start anew, in Python."""
        again: dict[str, Pieces] = {}
        steps = sum(keyed.task.steps * len(indices) for (keyed,), indices in left)
        with progress_bar(self._name, steps, " steps", progress) as advance:
            monitor = Monitor(advance, self._notify)
            for on_one_matrix in _by_matrix(left):
                with closing(self._outcomes(on_one_matrix, backend, monitor)) as outcomes:
                    for keyed, outcome in outcomes:
                        if keyed.key in again:
                            continue
                        if outcome.finding:
                            again[keyed.key] = self._start_anew(keyed, outcome.finding)
                        else:
                            self._keep(keyed, outcome)
        return list(again.values())

    def _outcomes(
        self, left: list[Pieces], backend: Backend, monitor: Monitor
    ) -> Generator[tuple[KeyedTask, Outcome], None, None]:
        """Of work on one A, which is freed before the next one is built."""
        sources = {keyed.source.identity: keyed.source for (keyed,), _ in left}
        places = {identity: place for place, identity in enumerate(sources)}
        planned = batches_of(left, backend.threads())
        batches = []
        for tasks, indices in planned:
            parts = [
                Part(self._supervisor.task_of(keyed), places[keyed.source.identity])
                for keyed in tasks
            ]
            batches.append(Batch(parts, indices))

        first = planned[0].tasks[0]
        get_ready = partial(backend.get_ready, first.task, first.source)
        problems = build_interruptibly(list(sources.values()), meanwhile=get_ready)
        with closing(backend.run(problems, batches, monitor)) as finished:
            for position, outcomes in finished:
                yield from zip(planned[position].tasks, outcomes, strict=True)

    def _keep(self, keyed: KeyedTask, outcome: Outcome) -> None:
        if results := cacheable(keyed.task, outcome.results):
            self._cache.put(keyed.key, results)
            self._cache.remember(keyed.task.settings.functions(), keyed.source)
        self.collector.add(keyed, outcome.results)
        self.failures.report(keyed, outcome)

    def _start_anew(self, keyed: KeyedTask, finding: str) -> Pieces:
        self._cache.forget(keyed.key)
        self._cached[keyed.key] = 0
        self._supervisor.report(keyed, finding)
        return Pieces([keyed], list(range(keyed.pieces)))


def _by_matrix(left: list[Pieces]) -> Iterable[list[Pieces]]:
    on_each: dict[str, list[Pieces]] = defaultdict(list)
    for pieces in left:
        on_each[pieces.tasks[0].source.matrix_identity].append(pieces)
    return on_each.values()


class _Failures:
    """A failed piece is reported at once and the others go on, unless the user's code failed."""

    def __init__(self, experiment_name: str) -> None:
        self._name = experiment_name
        self.count = 0

    def report(self, keyed: KeyedTask, outcome: Outcome) -> None:
        if outcome.users_error:
            raise PolsError(outcome.users_error)
        for index, why in outcome.failures.items():
            self.count += 1
            if self.count <= _MOST_MESSAGES:
                piece = keyed.task.describe(index)
                log.error(f"{self._name}: {keyed.curves[0].name}: {piece} failed: {why}")


def _once_each(say: Callable[[str], object]) -> Callable[[str], None]:
    said: set[str] = set()
    lock = threading.Lock()

    def notify(text: str) -> None:
        with lock:
            if text not in said:
                said.add(text)
                say(text)

    return notify


def _warn_of_bad_curves(plan: Plan, trace: Trace) -> None:
    name = plan.experiment.name
    warnings = bad_endings(plan, trace)
    for warning in warnings[:_MOST_MESSAGES]:
        log.warning(f"{name}: {warning}")
    if len(warnings) > _MOST_MESSAGES:
        log.warning(f"{name}: {len(warnings) - _MOST_MESSAGES} more curves end badly")
