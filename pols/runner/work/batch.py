"""Work that is handed out as one: the same pieces of one task, or of several that share them."""

import threading
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from pols.errors import describe_failure
from pols.problem.model import Problem
from pols.rules.terms import Difference
from pols.runner.work.tasks import Monitor, Result, Task
from pols.usercode.function import UserCodeError


class Part(NamedTuple):
    task: Task
    problem: int  # its place among the problems that share an A


class Batch(NamedTuple):
    parts: list[Part]
    indices: list[int]

    @property
    def steps(self) -> int:
        return sum(part.task.steps for part in self.parts) * len(self.indices)


class Outcome(NamedTuple):
    """Of one part."""

    results: dict[int, Result]
    failures: dict[int, str]  # why each of the other pieces failed
    users_error: str | None = None  # the user's code is at fault, and the run should end
    finding: str | None = None  # the rule's machine code is at fault, and the task must start anew


# Each batch's position with the outcome of each of its parts, as they finish.
Outcomes = Generator[tuple[int, list[Outcome]], None, None]


def attempt(
    batch: Batch, problems: Sequence[Problem], monitor: Monitor, stop: threading.Event
) -> list[Outcome]:
    def on_steps(steps: int) -> None:
        if stop.is_set():
            raise InterruptedError("the run was stopped")
        monitor.on_steps(steps)

    outcomes = _attempt(batch, problems, Monitor(on_steps, monitor.notify))
    if len(batch.parts) > 1 and not outcomes[-1].users_error:
        # One curve may have failed them all, so each tries again by itself.
        for place, (part, outcome) in enumerate(zip(batch.parts, outcomes, strict=True)):
            if outcome.failures:
                (alone,) = attempt(Batch([part], list(outcome.failures)), problems, monitor, stop)
                outcomes[place] = alone._replace(results=outcome.results | alone.results)
    return outcomes


def _attempt(batch: Batch, problems: Sequence[Problem], monitor: Monitor) -> list[Outcome]:
    work = [(part.task, problems[part.problem]) for part in batch.parts]
    kind = type(batch.parts[0].task)
    outcomes = [Outcome(results={}, failures={}) for _ in batch.parts]
    compute: Callable[[int], list[Result]] | None = None
    for index in batch.indices:
        try:
            monitor.on_steps(0)
            compute = compute or kind.prepare(work, monitor)
            for outcome, result in zip(outcomes, compute(index), strict=True):
                outcome.results[index] = result
        except UserCodeError as error:
            # It is told last, so that the results of the other parts are kept first.
            return [*outcomes[:-1], outcomes[-1]._replace(users_error=str(error))]
        except Difference as difference:
            return [Outcome(results={}, failures={}, finding=str(difference))]
        except Exception as error:
            for outcome in outcomes:
                outcome.failures[index] = describe_failure(error)
    return outcomes
