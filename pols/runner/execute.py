"""Carry out a plan: take what is cached, compute the rest, and keep each piece as it finishes."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from pols.display.progress import progress_bar
from pols.errors import InputError, PolsError
from pols.host.machine import cpu_count
from pols.problem.model import Problem
from pols.runner.batch import Batch, Outcomes, batch_size
from pols.runner.cache import Cache
from pols.runner.collect import Collector
from pols.runner.local import run_locally
from pols.runner.plan import KeyedTask, Plan
from pols.runner.tasks import Monitor
from pols.runner.verdicts import bad_endings
from pols.trace.format import Trace

log = logging.getLogger(__name__)

Backend = Callable[[Problem, Sequence[Batch], Monitor], Outcomes]
_MOST_MESSAGES = 20
_BATCHES_A_WORKER = 8  # at least, so that all workers finish at about the same time


def worker_count(jobs: int | None) -> int:
    if jobs is None:
        return cpu_count()
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number, 1 or more, and is {jobs!r}")
    return jobs


@contextmanager
def open_backend(jobs: int, scheduler: str | None) -> Iterator[Backend]:
    if scheduler is None:
        yield partial(run_locally, jobs=jobs)
    else:
        from pols.runner.cluster import connect

        with connect(scheduler) as cluster:
            yield cluster.run


def execute(plan: Plan, cache: Cache, backend: Backend, workers: int, progress: bool) -> Trace:
    started, name = time.perf_counter(), plan.experiment.name
    collector, tasks = Collector(plan), plan.tasks()
    left: list[tuple[KeyedTask, list[int]]] = []
    for keyed, found in cache.look_up(tasks):
        collector.add(keyed, found)
        left.append((keyed, [index for index in range(keyed.pieces) if index not in found]))
    total, pending = sum(keyed.pieces for keyed in tasks), sum(len(rest) for _, rest in left)
    if cached := total - pending:
        log.info(f"{name}: {cached} of {total} pieces of work are cached")

    failures, steps = 0, sum(keyed.task.steps * len(rest) for keyed, rest in left)
    with progress_bar(name, steps, " steps", progress) as advance:
        monitor = Monitor(advance, _once_each(log.warning))
        for owners, batches in _by_problem(left, max(1, pending // (_BATCHES_A_WORKER * workers))):
            with closing(backend(owners[0].curves[0].source.build(), batches, monitor)) as outcomes:
                for position, outcome in outcomes:
                    keyed = owners[position]
                    cache.put(keyed.key, outcome.results)
                    collector.add(keyed, outcome.results)
                    if outcome.rule_error:
                        raise PolsError(outcome.rule_error)
                    for index, why in outcome.failures.items():
                        if (failures := failures + 1) <= _MOST_MESSAGES:
                            piece = keyed.task.describe(index)
                            log.error(f"{name}: {keyed.curves[0].name}: {piece} failed: {why}")
    if failures:
        kept = "; the rest is cached, and the same command continues from it" * cache.keeps
        raise PolsError(f"{name}: {failures} of {total} pieces of work failed{kept}")

    seconds = round(time.perf_counter() - started, 3)
    trace = collector.trace({"seconds": seconds, "computed": pending, "cached": cached})
    _warn_of_bad_curves(plan, trace)
    return trace


def _by_problem(
    left: list[tuple[KeyedTask, list[int]]], largest: int
) -> Iterable[tuple[list[KeyedTask], list[Batch]]]:
    """For each problem, its batches and the task that each belongs to."""
    groups: dict[str, tuple[list[KeyedTask], list[Batch]]] = defaultdict(lambda: ([], []))
    for keyed, indices in left:
        source = keyed.curves[0].source
        size = min(largest, batch_size(keyed.task, source.m, source.row_length))
        for first in range(0, len(indices), size):
            owners, batches = groups[source.identity]
            owners.append(keyed)
            batches.append(Batch(keyed.task, indices[first : first + size]))
    return groups.values()


def _once_each(say: Callable[[str], object]) -> Callable[[str], None]:
    said, lock = set[str](), threading.Lock()

    def notify(text: str) -> None:
        with lock:
            if text not in said:
                said.add(text)
                say(text)

    return notify


def _warn_of_bad_curves(plan: Plan, trace: Trace) -> None:
    name, bad = plan.experiment.name, bad_endings(plan, trace)
    for warning in bad[:_MOST_MESSAGES]:
        log.warning(f"{name}: {warning}")
    if len(bad) > _MOST_MESSAGES:
        log.warning(f"{name}: {len(bad) - _MOST_MESSAGES} more curves end badly")
