"""Work on this machine's cores. The kernel releases the GIL, so threads share one copy of A."""

import threading
from collections.abc import Generator, Sequence

from pols.errors import reason
from pols.problem.model import Problem
from pols.runner.sources import one_blas_thread
from pols.runner.tasks import OnSteps, Result, Task

# Each task's position, with its result or the reason why it failed, as they finish.
Outcomes = Generator[tuple[int, Result | str], None, None]


def attempt(task: Task, problem: Problem, stop: threading.Event, on_steps: OnSteps) -> Result | str:
    def heartbeat(steps: int) -> None:
        if stop.is_set():
            raise InterruptedError("the run was stopped")
        on_steps(steps)

    try:
        return task.compute(problem, heartbeat)
    except Exception as error:
        return f"{type(error).__name__}: {reason(error)}"


def run_locally(problem: Problem, tasks: Sequence[Task], on_steps: OnSteps, jobs: int) -> Outcomes:
    from joblib import Parallel, delayed

    stop = threading.Event()

    def numbered(position: int) -> tuple[int, Result | str]:
        return position, attempt(tasks[position], problem, stop, on_steps)

    parallel = Parallel(jobs, backend="threading", batch_size=1, return_as="generator_unordered")
    with one_blas_thread():
        try:
            yield from parallel(map(delayed(numbered), range(len(tasks))))
        finally:
            stop.set()
