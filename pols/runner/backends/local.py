"""Work on this machine's cores. The kernel releases the GIL, so threads share one copy of A."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from pols.host.machine import one_blas_thread
from pols.problem.model import Problem
from pols.problem.source import ProblemSource
from pols.runner.work.batch import Batch, Outcomes, attempt
from pols.runner.work.tasks import Monitor, Task


class LocalThreads:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs

    def threads(self) -> int:
        return self._jobs

    def get_ready(self, task: Task, source: ProblemSource) -> None:
        def load() -> None:
            with suppress(Exception):  # the trials meet it again, and report it
                task.load_code(source)

        # On this thread, Ctrl-C could be lost in numba or leave it half imported.
        loading = threading.Thread(target=load)
        loading.start()
        loading.join()

    def run(
        self, problems: Sequence[Problem], batches: Sequence[Batch], monitor: Monitor
    ) -> Outcomes:
        stop = threading.Event()
        pool = ThreadPoolExecutor(self._jobs, thread_name_prefix="pols")
        may_use_scipy = any(part.task.may_use_scipy for batch in batches for part in batch.parts)
        with one_blas_thread(may_use_scipy):
            try:
                positions = {
                    pool.submit(attempt, batch, problems, monitor, stop): position
                    for position, batch in enumerate(batches)
                }
                for future in as_completed(positions):
                    yield positions.pop(future), future.result()
            finally:
                stop.set()
                pool.shutdown(wait=False, cancel_futures=True)
