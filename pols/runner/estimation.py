"""One trial of an estimator: it is shown the trial's mask, and its x fills every record."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from pols.choices.estimators import SIMPLE_ESTIMATORS, Estimator, NoEstimate
from pols.choices.fitting import MIXTURE, Options
from pols.choices.masks import Observation
from pols.choices.metrics import DIVERGED, ERROR, Estimates
from pols.compilation.clock import seconds_since, start_timer
from pols.config.settings import Settings
from pols.errors import InputError
from pols.fit.pipeline import fit_rows
from pols.problem.model import Problem
from pols.readers.arrays import as_floats
from pols.readers.rows import ArrayRows
from pols.solver.state import Timing
from pols.solver.trial import OnSteps, Simulation, Trial, TrialRecord
from pols.usercode.calls import Calls
from pols.usercode.function import UserFunction, kind_of

Estimate: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


def run_estimator(simulation: Simulation, trial: Trial, on_steps: OnSteps) -> TrialRecord:
    """Run a trial of the simulation's one curve."""
    ((problem, settings),) = simulation.curves
    (calls,) = trial.calls
    estimator = settings.estimator
    assert estimator
    A, b = _with_holes(problem, trial.observation)
    x = np.full(problem.n, np.inf)
    breakdown = ""
    with _ready(estimator, calls, on_steps) as estimate:
        started = start_timer()
        try:
            x = estimate(A, b)
        except NoEstimate as reason:
            breakdown = str(reason)
        seconds = max(seconds_since(started), 0.0)

    timing: Timing = "measured"
    if estimator.function and calls.callee(estimator.function).instance.loaded.may_use_threads:
        timing = "threads"
        seconds = np.nan
    metrics = _metrics_at(x, problem, settings, calls)
    return TrialRecord(
        metrics={name: np.full(settings.points, value) for name, value in metrics.items()},
        x=x,
        stop_step=None,
        seconds=np.full(settings.points, seconds),
        setup_seconds=0.0,
        timing=timing,
        rows_per_step=0.0,
        has_column_steps=False,
        breakdown=breakdown,
    )


def _with_holes(problem: Problem, observation: Observation | None) -> tuple[np.ndarray, np.ndarray]:
    """Copies of A and b, with NaN for what the trial does not see."""
    A = np.array(problem.A)
    b = problem.b.copy()
    if observation:
        A[~observation.of_dense(slice(None), problem.n)] = np.nan
        b[~observation.b_seen] = np.nan
    return A, b


def _metrics_at(
    x: np.ndarray, problem: Problem, settings: Settings, calls: Calls
) -> dict[str, float]:
    metrics = (ERROR, *(settings.metrics or ()))
    with np.errstate(over="ignore"):
        error = ERROR.of(x[None], problem)
    if error > DIVERGED:
        return {metric.name: np.inf for metric in metrics}
    estimates = Estimates(np.zeros(1, int), x[None], growth=error, tolerances=np.full(1, np.nan))
    return {metric.name: metric.measure(estimates, problem, calls).item() for metric in metrics}


@contextmanager
def _ready(estimator: Estimator, calls: Calls, on_steps: OnSteps) -> Iterator[Estimate]:
    """The estimator as a function, once all is done that should not count as its time."""
    if function := estimator.function:
        with calls.callee(function).ready() as call:
            yield lambda A, b: _checked(function, call(A, b, when="in a trial"), A.shape[1])
    elif estimator.name in SIMPLE_ESTIMATORS:
        yield SIMPLE_ESTIMATORS[estimator.name]
    else:
        _load_code_of(MIXTURE.name if estimator.name == "auto" else estimator.name)
        yield partial(_fit, estimator.name, on_steps)


def _checked(function: UserFunction, returned: object, n: int) -> np.ndarray:
    expected = f"it must return x, an array of shape ({n},)"
    try:
        x = np.array(as_floats(returned, "x"))
    except InputError:
        x = np.empty(())
    if x.shape != (n,):
        raise function.fault(f"returns {kind_of(returned)}; {expected}")
    if np.isnan(x).any():
        raise function.fault(f"returns NaN; {expected}, which is inf where there is no estimate")
    if np.isinf(x).any():
        raise NoEstimate(f"{function.title} returns inf")
    return x


def _fit(method: str, on_steps: OnSteps, A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The weights of `pols fit`, without its standard errors and its advice."""

    def advance(amount: float, waiting_for: str = "") -> None:
        on_steps(0)  # which hears Ctrl-C

    options = Options(method, standard_errors=False, has_threads=False)
    names = [*map(str, range(A.shape[1])), "b"]
    try:
        solution = fit_rows(ArrayRows(A, b), names, options, advance)
    except InputError as error:
        cause, _, _ = str(error).partition(";")
        raise NoEstimate(cause) from None
    if solution.status != "converged":
        raise NoEstimate(f"the fit's status is {solution.status!r}")
    if np.isnan(solution.x).any():
        raise NoEstimate("the observed entries do not determine x")
    return solution.x


@cache
def _load_code_of(method: str) -> None:
    """Fit a small table, so that no trial's time includes importing and compiling."""
    rng = np.random.default_rng(0)
    table = rng.standard_normal((200, 3))
    table[rng.random(table.shape) < 0.1] = np.nan
    with suppress(NoEstimate):
        _fit(method, lambda steps: None, table[:, :-1], table[:, -1])
