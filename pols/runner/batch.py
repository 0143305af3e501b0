"""Pieces of one task that are computed together, so that short trials share their overhead."""

import threading
from collections.abc import Callable, Generator
from typing import NamedTuple

from pols.errors import reason
from pols.problem.model import Problem
from pols.rules.source import RuleError
from pols.runner.tasks import Monitor, Result, Task
from pols.solver.recipe import rows_cost

_ENTRIES = 2**28  # of A that a batch reads: about a tenth of a second
_TRIAL_OVERHEAD = 2**20
_RULE_SLOWDOWN = 10


class Batch(NamedTuple):
    task: Task
    indices: list[int]


class Outcome(NamedTuple):
    results: dict[int, Result]
    failures: dict[int, str]  # why each of the other pieces failed
    rule_error: str | None = None  # the user's rule is at fault, and the run should end


# Each batch's position with its outcome, as they finish.
Outcomes = Generator[tuple[int, Outcome], None, None]


def batch_size(task: Task, m: int, n: int) -> int:
    cost = task.steps * rows_cost(task.recipe.ell, n) + _TRIAL_OVERHEAD
    if task.recipe.mask == "fixed":
        cost += n * rows_cost(m, n) // 10  # the mask, and its limit point
    return max(1, _ENTRIES // (cost * (_RULE_SLOWDOWN if task.recipe.method == "rule" else 1)))


def attempt(batch: Batch, problem: Problem, monitor: Monitor, stop: threading.Event) -> Outcome:
    def on_steps(steps: int) -> None:
        if stop.is_set():
            raise InterruptedError("the run was stopped")
        monitor.on_steps(steps)

    outcome = Outcome({}, {})
    compute: Callable[[int], Result] | None = None
    for index in batch.indices:
        try:
            on_steps(0)
            compute = compute or batch.task.prepare(problem, Monitor(on_steps, monitor.notify))
            outcome.results[index] = compute(index)
        except RuleError as error:
            return outcome._replace(rule_error=str(error))
        except Exception as error:
            outcome.failures[index] = f"{type(error).__name__}: {reason(error)}"
    return outcome
