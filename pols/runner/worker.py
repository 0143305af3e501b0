"""The functions that run on a Dask worker."""

import threading

import distributed
import numpy as np

from pols.host.machine import library_versions
from pols.problem.model import Problem
from pols.runner.batch import Batch, Outcome, attempt
from pols.runner.sources import one_blas_thread
from pols.runner.tasks import Monitor, code_digest


def build() -> tuple[str, dict[str, str]]:
    """What must be the same on the client and on a worker for their results to agree."""
    return code_digest(), library_versions()


def assemble(arrays: dict[str, np.ndarray], full_rank: bool) -> Problem:
    one_blas_thread()
    return Problem.from_arrays(arrays, full_rank)


def work(batch: Batch, problem: Problem) -> tuple[Outcome, list[str]]:
    """The outcome, and the notices for the client's user."""
    worker, stop, notices = distributed.get_worker(), threading.Event(), list[str]()
    state = worker.state.tasks[worker.get_current_task()]

    def on_steps(steps: int) -> None:
        # Dask cannot stop a thread. It only marks the task, for instance when its client has gone.
        if state.state == "cancelled":
            stop.set()

    return attempt(batch, problem, Monitor(on_steps, notices.append), stop), notices
