"""Computing on this machine. The kernels release the GIL, so threads share one copy of A."""

import threading
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from pols.host.machine import one_blas_thread
from pols.problem.model import Problem
from pols.problem.source import ProblemSource
from pols.runner.work import Batch, Monitor, Result, Task, compute


class LocalThreads:
    """A pool of threads. `cluster.Cluster` has the same methods."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs

    def threads(self) -> int:
        return self._jobs

    def preload(self, task: Task, source: ProblemSource) -> None:
        """Load the code that a task needs, which can be done while its problem is being built."""

        def load() -> None:
            with suppress(Exception):  # the trials meet it again, and report it
                if task.kind != "trials":
                    import pols.theory.summary  # noqa: F401

                    return
                from pols.solver.trial import load_kernel

                if not task.settings.rule and source.nonzeros is None:
                    load_kernel(task.settings, source.m, source.n)

        # On this thread, Ctrl-C could be lost in numba or leave it half imported.
        loading = threading.Thread(target=load)
        loading.start()
        loading.join()

    def run(
        self, batches: Sequence[Batch], problems: Mapping[str, Problem], monitor: Monitor
    ) -> Generator[list[Result], None, None]:
        """Yield each batch's results as it finishes. Closing the generator stops the work."""
        stop = threading.Event()

        def on_steps(steps: int) -> None:
            if stop.is_set():
                raise InterruptedError("the run was stopped")
            monitor.on_steps(steps)

        stoppable = monitor._replace(on_steps=on_steps)
        pool = ThreadPoolExecutor(self._jobs, thread_name_prefix="pols")
        with one_blas_thread(any(task.may_use_scipy for tasks, _ in batches for task in tasks)):
            try:
                # No list of the futures is kept, so that each one's results are freed in turn.
                submitted = (pool.submit(compute, batch, problems, stoppable) for batch in batches)
                for future in as_completed(submitted):
                    yield future.result()
            finally:
                stop.set()
                pool.shutdown(wait=False, cancel_futures=True)
