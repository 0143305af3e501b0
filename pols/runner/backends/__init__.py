"""Where batches run: on this machine's threads, or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from pols.problem.model import Problem
from pols.problem.source import ProblemSource
from pols.runner.backends.local import LocalThreads
from pols.runner.work.batch import Batch, Outcomes
from pols.runner.work.tasks import Monitor, Task


class Backend(Protocol):
    def threads(self) -> int:
        """How many are to be kept busy."""

    def get_ready(self, task: Task, source: ProblemSource) -> None:
        """Do what can be done for this task while its problem is being built."""

    def run(
        self, problems: Sequence[Problem], batches: Sequence[Batch], monitor: Monitor
    ) -> Outcomes:
        """The problems share their A."""


@contextmanager
def open_backend(jobs: int, scheduler: str | None) -> Iterator[Backend]:
    if scheduler is None:
        yield LocalThreads(jobs)
    else:
        from pols.runner.backends.cluster import connect

        with connect(scheduler) as cluster:
            yield cluster
