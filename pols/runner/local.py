"""Computing on this machine. The kernels release the GIL, so threads share one copy of A."""

import threading
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue

from pols.host.machine import LONGEST_WAIT_SECONDS
from pols.problem.source import ProblemSource
from pols.runner.work import Monitor, Result, Task, Workload, compute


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

                if task.steps and not task.settings.rule and source.nonzeros is None:
                    load_kernel(task.settings, source.m, source.n)

        # On this thread, Ctrl-C could be lost in numba or leave it half imported.
        loading = threading.Thread(target=load)
        loading.start()
        while loading.is_alive():
            loading.join(LONGEST_WAIT_SECONDS)

    def run(
        self, workloads: Iterable[Workload], monitor: Monitor
    ) -> Generator[list[Result], None, None]:
        """Yield each batch's results as it finishes. Closing the generator stops the work.

        The next workload is taken only when a thread is free, since that builds its problems.
        """
        stop = threading.Event()

        def on_steps(steps: int) -> None:
            if stop.is_set():
                raise InterruptedError("the run was stopped")
            monitor.on_steps(steps)

        stoppable = monitor._replace(on_steps=on_steps)
        pool = ThreadPoolExecutor(self._jobs, thread_name_prefix="pols")
        finished = SimpleQueue[Future[list[Result]]]()
        pending = 0
        try:
            for problems, batches, _ in workloads:
                for batch in batches:
                    pool.submit(compute, batch, problems, stoppable).add_done_callback(finished.put)
                pending += len(batches)
                del problems  # so that they are freed with their last batch
                while pending >= self._jobs:
                    yield _next_of(finished).result()
                    pending -= 1
            for _ in range(pending):
                yield _next_of(finished).result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)


def _next_of(finished: SimpleQueue[Future[list[Result]]]) -> Future[list[Result]]:
    while True:
        with suppress(Empty):
            return finished.get(timeout=LONGEST_WAIT_SECONDS)
