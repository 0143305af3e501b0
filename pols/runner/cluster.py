"""The same work on a Dask cluster. Workers need pols installed, and no shared files."""

import logging
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pols.compilation.layout import padded
from pols.errors import InputError, PolsError, missing_extra, reason
from pols.host.machine import library_versions
from pols.problem.model import Problem
from pols.runner.local import Outcomes, attempt
from pols.runner.sources import one_blas_thread
from pols.runner.tasks import OnSteps, Result, Task, code_digest

try:
    import distributed
except ImportError:
    raise InputError(missing_extra("--scheduler", "dask")) from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 3


class _Resident(distributed.WorkerPlugin):
    """A problem that lives on every worker.

    The scheduler sends a plugin once to each worker, also to one that joins or restarts later.
    Scattered data would be thinned out to one copy, and lost with the worker that holds it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.build = problem, _build()

    def setup(self, worker: Any) -> None:
        sent = self.problem  # its arrays arrive unaligned, and perhaps read-only
        self.problem = Problem(padded(sent.A), np.array(sent.b), np.array(sent.x_star))
        self.mismatch = self.build != _build()
        self.stop = threading.Event()
        one_blas_thread()

    def teardown(self, worker: Any) -> None:
        self.stop.set()


def _build() -> tuple[str, dict[str, str]]:
    return code_digest(), library_versions()


def _work(task: Task, resident_name: str) -> Result | str:
    worker = distributed.get_worker()
    resident: Any = worker.plugins[resident_name]
    if resident.mismatch:
        return (
            f"worker {worker.address} has another version of pols, numpy, scipy or numba; "
            "install the same ones everywhere"
        )
    return attempt(task, resident.problem, resident.stop, lambda steps: None)


def connect(address: str) -> Any:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({reason(error)}); "
            "check the address, such as tcp://127.0.0.1:8786, or start `dask scheduler`"
        ) from None
    if not client.nthreads():
        log.warning(f"the cluster at {address} has no workers yet; waiting for one")
    return client


def run_on_cluster(
    problem: Problem, tasks: Sequence[Task], on_steps: OnSteps, client: Any
) -> Outcomes:
    name, futures = f"pols-{uuid.uuid4().hex}", []
    try:
        try:
            client.register_plugin(_Resident(problem), name=name)
        except Exception as error:
            raise PolsError(
                f"could not send the problem to the cluster ({reason(error)}); "
                "the scheduler and every worker need pols installed"
            ) from error
        futures = client.map(_work, tasks, resident_name=name, pure=False)
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = f"{type(error).__name__}: {reason(error)}"
            on_steps(tasks[positions[future.key]].steps)
            yield positions[future.key], outcome
    finally:
        if client.status == "running":
            with suppress(Exception):  # the first error is the one to report
                client.cancel(futures)
                client.unregister_worker_plugin(name)
