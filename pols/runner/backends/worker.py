"""The functions that run on a Dask worker."""

import threading

import distributed
import numpy as np

from pols.host.machine import one_blas_thread
from pols.problem.model import Problem, from_arrays
from pols.runner.work.batch import Batch, Outcome, attempt
from pols.runner.work.tasks import Monitor


def assemble(arrays: dict[str, np.ndarray], facts: list[dict[str, bool]]) -> list[Problem]:
    one_blas_thread()
    return from_arrays(arrays, facts)


def work(batch: Batch, problems: list[Problem]) -> tuple[list[Outcome], list[str]]:
    """The outcomes, and the notices for the client's user."""
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    stop = threading.Event()
    notices: list[str] = []

    def on_steps(steps: int) -> None:
        # Dask cannot stop a thread. It only marks the task, for instance when its client has gone.
        if task.state == "cancelled":
            stop.set()

    return attempt(batch, problems, Monitor(on_steps, notices.append), stop), notices
