"""Carry out a plan: take what is cached, compute the rest, and keep each piece as it finishes."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from pols.display.progress import progress_bar
from pols.errors import InputError, PolsError
from pols.problem.model import Problem
from pols.runner.cache import Cache
from pols.runner.collect import Collector
from pols.runner.local import Outcomes, run_locally
from pols.runner.plan import KeyedTask, Plan
from pols.runner.tasks import OnSteps, Task
from pols.trace.curves import curves_of
from pols.trace.format import Trace

log = logging.getLogger(__name__)

Backend = Callable[[Problem, Sequence[Task], OnSteps], Outcomes]
_MOST_MESSAGES = 20


def worker_count(jobs: int | None) -> int:
    if jobs is None:
        from joblib import cpu_count

        return int(cpu_count())
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number, 1 or more, and is {jobs!r}")
    return jobs


@contextmanager
def open_backend(jobs: int, scheduler: str | None) -> Iterator[Backend]:
    if scheduler is None:
        yield partial(run_locally, jobs=jobs)
    else:
        from pols.runner.cluster import connect, run_on_cluster

        with closing(connect(scheduler)) as client:
            yield partial(run_on_cluster, client=client)


def execute(plan: Plan, cache: Cache, backend: Backend, progress: bool) -> Trace:
    started, name = time.perf_counter(), plan.experiment.name
    collector, everything = Collector(plan), plan.work()
    by_problem: dict[str, list[KeyedTask]] = defaultdict(list)
    for work in everything:
        if (result := cache.get(work.key)) is not None:
            collector.add(work, result)
        else:
            by_problem[work.curves[0].source.identity].append(work)
    pending = [work for group in by_problem.values() for work in group]
    if cached := len(everything) - len(pending):
        log.info(f"{name}: {cached} of {len(everything)} pieces of work are cached")

    failures, steps = 0, sum(work.task.steps for work in pending)
    with progress_bar(name, steps, " steps", progress) as advance:
        for group in by_problem.values():
            tasks = [work.task for work in group]
            with closing(backend(group[0].curves[0].source.build(), tasks, advance)) as outcomes:
                for position, outcome in outcomes:
                    work = group[position]
                    if not isinstance(outcome, str):
                        cache.put(work.key, outcome)
                        collector.add(work, outcome)
                    elif (failures := failures + 1) <= _MOST_MESSAGES:
                        log.error(f"{name}: {work.curves[0].name}: {work.task} failed: {outcome}")
    if failures:
        kept = "; the rest is cached, and the same command continues from it" * cache.keeps
        raise PolsError(f"{name}: {failures} of {len(everything)} pieces of work failed{kept}")

    seconds = round(time.perf_counter() - started, 3)
    trace = collector.trace({"seconds": seconds, "computed": len(pending), "cached": cached})
    diverging = [(curve.name, how) for curve in curves_of(trace) if (how := curve.divergence)]
    for curve_name, how in diverging[:_MOST_MESSAGES]:
        log.warning(f"{name}: {curve_name}: {how}")
    if len(diverging) > _MOST_MESSAGES:
        log.warning(f"{name}: {len(diverging) - _MOST_MESSAGES} more curves diverge")
    return trace
