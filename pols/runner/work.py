"""The work of a run: tasks, batches of their trials, and the computing of a batch."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from pols.choices.masks import MASK, OwnMask
from pols.config.settings import Settings
from pols.errors import describe_failure
from pols.problem.model import Problem
from pols.readers.references import array_digest
from pols.trace.format import array_name
from pols.usercode.calls import Calls
from pols.usercode.function import UserCodeError

if TYPE_CHECKING:  # the solver is imported late, since numba is slow to load
    from pols.solver.trial import Simulation, Trial, TrialRecord

Kind = Literal["trials", "expected", "bound"]
OBSERVED_SHARES = "observed_shares"  # a result's array, which only a warning in the trace tells of
COLUMN_STEPS = "column_steps"  # a result has this array if each column had its own step size
_TIMES = ("elapsed", "seconds", "setup_seconds", "stop_seconds")


@dataclass(frozen=True)
class Task:
    """The trials of a curve, or a prediction for it, which counts as one trial for each problem.

    Each trial depends only on its number, so that they can run anywhere and in any order.
    """

    key: str  # in the cache: a digest of the next three, of pols and of the machine
    kind: Kind
    settings: Settings
    problem: str  # its identity; in a batch, that of the problem of the batch's trials
    trials: int
    curves: list[tuple[int, int]]  # the panel and the place of each curve that has these settings
    name: str  # of the first of them
    in_place: bool = False  # it is its rule's only trial, and so needs no copy of the rule
    first_digest: int = 0  # of its first trial, if it has a user's functions and that has run

    @property
    def steps(self) -> int:
        """The number of steps in one trial."""
        return self.settings.iterations if self.kind == "trials" else 0

    @property
    def may_use_scipy(self) -> bool:
        """Whether it may call SciPy's BLAS, whose threads must then be limited beforehand."""
        settings = self.settings
        is_automatic = settings.stages is None
        has_own_code = bool(settings.functions())
        return self.kind != "trials" or is_automatic or settings.mask.is_fixed or has_own_code


class Batch(NamedTuple):
    """The same trials of each of these tasks, which advance together if there are several."""

    tasks: list[Task]
    trials: list[int]

    @property
    def steps(self) -> int:
        return sum(task.steps for task in self.tasks) * len(self.trials)


class Workload(NamedTuple):
    """Problems that share their A, by their identities, and the batches that run on them."""

    problems: dict[str, Problem]
    batches: list[Batch]
    later_batches: int = 0  # roughly, on the problems of further trials


@dataclass
class Result:
    """What one trial of one task gave: its arrays, or a mismatch, or a failure."""

    key: str  # of the task
    trial: int
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # by their names in a trace
    note: str = ""  # for the trace
    breakdown: str = ""  # how a single step of a rule has lost the trial, or why it has no estimate
    timing: str = ""  # how its seconds were found
    mismatch: str = ""  # how the rule's machine code differs from Python
    problem: str = ""  # its identity
    failure: str = ""
    is_users_failure: bool = False  # which ends the run, since every trial would meet it
    # By a function's title, the digests of the files that it read during the trial.
    reads: dict[str, dict[str, str]] = field(default_factory=dict)

    def digest(self) -> int:
        """A digest of all that it has recorded and read, apart from times."""
        values = [(name, array_digest(a)) for name, a in self.arrays.items() if name not in _TIMES]
        files = [sorted(digests.values()) for digests in self.reads.values()]
        return int.from_bytes(hashlib.sha256(repr((values, files)).encode()).digest()[:16])


class Monitor(NamedTuple):
    """How running work reports to whoever started it."""

    on_steps: Callable[[int], object]  # it raises InterruptedError to stop the work
    notify: Callable[[str], object]
    on_compiling: Callable[[str], object]  # is given the title of a rule


def compute(batch: Batch, problems: Mapping[str, Problem], monitor: Monitor) -> list[Result]:
    """Compute a batch. A failure is a result too, so that the other trials are kept."""
    results = []
    compute_trial = None
    for trial in batch.trials:
        try:
            monitor.on_steps(0)
            compute_trial = compute_trial or prepare(batch.tasks, problems, monitor)
            for task, result in zip(batch.tasks, compute_trial(trial), strict=True):
                results.append(replace(result, problem=task.problem))
        except UserCodeError as error:
            failure = Result(batch.tasks[0].key, trial, failure=str(error), is_users_failure=True)
            return [*results, failure]
        except Exception as error:
            if len(batch.tasks) == 1:
                results.append(Result(batch.tasks[0].key, trial, failure=describe_failure(error)))
                continue
            for task in batch.tasks:  # one of them may have failed them all
                results += compute(Batch([task], [trial]), problems, monitor)
    return results


def prepare(
    tasks: list[Task], problems: Mapping[str, Problem], monitor: Monitor
) -> Callable[[int], list[Result]]:
    """Make the function from a trial's number to its result for each of these tasks."""
    if tasks[0].kind != "trials":
        (task,) = tasks
        return lambda trial: [_predict(task, trial, problems[task.problem])]
    from pols.solver.trial import Simulation

    simulation = Simulation([(problems[task.problem], task.settings) for task in tasks])
    return partial(_simulate, tasks, simulation, monitor)


def _predict(task: Task, trial: int, problem: Problem) -> Result:
    from pols.theory.summary import predict_bound, predict_expected

    predict = predict_expected if task.kind == "expected" else predict_bound
    prediction = predict(problem.densified(), task.settings)
    return Result(task.key, trial, prediction.arrays, prediction.note)


def _simulate(
    tasks: list[Task], simulation: "Simulation", monitor: Monitor, number: int
) -> list[Result]:
    """Run one trial of curves that advance together."""
    first = tasks[0]
    check_for_stop = partial(monitor.on_steps, 0)
    entropy = [first.settings.seed, number]
    calls = [Calls(dict(task.settings.params or ()), entropy, check_for_stop) for task in tasks]
    trial = simulation.start(number, calls)
    if rule := first.settings.rule:
        from pols.rules.driver import run_rule
        from pols.rules.verify import Mismatch

        calls[0].callee(rule, first.in_place)
        try:
            records = [run_rule(simulation, trial, *monitor)]
        except Mismatch as mismatch:
            return [Result(first.key, number, mismatch=str(mismatch))]
    elif first.settings.estimator:
        from pols.runner.estimation import run_estimator

        records = [run_estimator(simulation, trial, monitor.on_steps)]
    else:
        records = simulation.run(trial, monitor.on_steps)

    results = []
    for task, record, own_calls in zip(tasks, records, calls, strict=True):
        result = Result(
            task.key,
            number,
            _arrays_of(record, task.settings),
            breakdown=record.breakdown,
            timing=record.timing,
        )
        if isinstance(task.settings.mask, OwnMask) and trial.observation:
            result.arrays[OBSERVED_SHARES] = trial.observation.dense_shares(len(record.x))
        for function in task.settings.functions():
            caller = calls[0] if function.role == MASK else own_calls  # a group draws one mask
            if callee := caller.callees.get(function):
                result.reads[function.title] = callee.instance.late_reads()
        results.append(result)
    if first.steps and first.settings.mask.is_fixed and not first.settings.is_tuning:
        _add_limits(results, simulation, trial, monitor)
    return results


def _arrays_of(record: "TrialRecord", settings: Settings) -> dict[str, np.ndarray]:
    arrays = {array_name(metric): values for metric, values in record.metrics.items()}
    elapsed = record.setup_seconds + record.seconds
    arrays["elapsed"] = elapsed
    arrays["seconds"] = np.array(record.seconds[-1])
    arrays["setup_seconds"] = np.array(record.setup_seconds)
    if settings.stop:
        has_stopped = record.stop_step is not None
        arrays["stop_steps"] = np.array(record.stop_step if has_stopped else np.nan, float)
        arrays["stop_seconds"] = np.array(elapsed[-1] if has_stopped else np.nan)
    if settings.has_random_blocks or not settings.sampling.has_equal_chances:
        arrays["rows_per_step"] = np.array(record.rows_per_step)
    if record.has_column_steps:
        arrays[COLUMN_STEPS] = np.array(True)
    if settings.keep_x:
        arrays["x"] = record.x
    return arrays


def _add_limits(
    results: list[Result], simulation: "Simulation", trial: "Trial", monitor: Monitor
) -> None:
    """Add the error of the limit point, which in a group depends only on problem and method."""
    from pols.theory.fixed import limit_point

    limits = {}
    for (problem, settings), result in zip(simulation.curves, results, strict=True):
        if (problem, settings.method) not in limits:
            monitor.on_steps(0)
            limits[problem, settings.method] = limit_point(problem, settings, trial.observation)
        limit = limits[problem, settings.method]
        result.arrays["limit"] = np.array(limit.error)
        result.note = limit.note
