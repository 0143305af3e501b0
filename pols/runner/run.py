"""A run from start to end: read and check its configs, tune, carry out the plans, and warn."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from pols.errors import InputError
from pols.host.machine import cpu_count
from pols.runner.cache import Cache
from pols.runner.execution import MOST_MESSAGES, Backend, Execution
from pols.runner.local import LocalThreads
from pols.runner.memory import require_room
from pols.runner.plan import Plan, make_plan, require_fitting_figure
from pols.runner.refusals import require_fitting_rules
from pols.runner.repeat import Config, checked_loader, read_experiment
from pols.runner.tuning import doubt_about, require_stable, sweep_of, tune, with_choices
from pols.runner.verdicts import warnings_about
from pols.trace import Trace

log = logging.getLogger(__name__)


def run(
    config: Config,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Trace:
    """Run an experiment and return its trace. Nothing is written, except to `cache`.

    Parameters
    ----------
    config : str, path, mapping or Trace
        A YAML file, a bundled name such as "fig1", a mapping of config keys, or a trace (or its
        file) to run again. In a mapping, `problem`, `mask`, `method`, `estimator` and the items of
        `metrics` may be functions, and `data` and `x0` may hold arrays. A config that names a
        function runs its code.
    overrides : mapping, optional
        Keys to replace, as with `--set`.
    jobs : int, optional
        Threads to use; by default one for each core. The result does not depend on it.
    cache : str or path, optional
        A folder that keeps finished work between calls.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool, default=True
        Draw a bar if standard error is a terminal or a notebook.

    Returns
    -------
    Trace
        The curves of every trial, with the config that made them.

    Examples
    --------
    >>> trace = pols.run({"m": 100, "n": 10, "p": 0.9, "alpha": 0.01, "iterations": 2000})
    >>> trace.error.shape  # panels, curves, trials, points
    (1, 1, 10, 201)
    >>> print(trace.error[0, 0, :, -1].mean() < 0.05)
    True
    """
    study = Study([config], overrides or {}, jobs, None if cache is None else Path(cache))
    with study.runner(scheduler, progress) as run_plan:
        return run_plan(study.plans[0])


class Study:
    """Experiments that are all read and checked before any of them runs."""

    def __init__(
        self,
        configs: Iterable[Config],
        overrides: Mapping[str, object],
        jobs: int | None = None,
        cache: Path | None = None,
        is_dry: bool = False,
    ) -> None:
        """A study that `is_dry` runs none of the user's code, and can only be previewed."""
        if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
            raise InputError(f"jobs must be a whole number, 1 or more, and is {jobs!r}")
        self.jobs = jobs or cpu_count()
        self.cache = Cache(cache)
        experiments = [read_experiment(config, overrides) for config in configs]
        self.plans = [
            make_plan(experiment, None if is_dry else checked_loader(experiment))
            for experiment in experiments
        ]
        for plan in self.plans:
            require_fitting_figure(plan, overrides)
            require_room(plan, self.jobs)
            if plan.candidates:
                require_room(sweep_of(plan), self.jobs)
            require_fitting_rules(plan)

    def files(self) -> list[str]:
        """The configs, traces, data and code that have been read."""
        files = []
        for plan in self.plans:
            origins = (plan.experiment.file, plan.experiment.repeated_trace)
            files += [str(origin) for origin in origins if origin]
            files += plan.inputs.digests
        return files

    @contextmanager
    def runner(self, scheduler: str | None, progress: bool) -> Iterator[Callable[[Plan], Trace]]:
        """A function that runs one of the plans, on this machine or on the scheduler's cluster."""
        if scheduler is None:
            connection: Any = nullcontext(LocalThreads(self.jobs))
        else:
            from pols.runner.cluster import connect

            connection = connect(scheduler)
        with connection as backend:
            yield partial(self._run, backend, progress)

    def _run(self, backend: Backend, progress: bool, plan: Plan) -> Trace:
        name = plan.experiment.name
        notices: set[str] = set()

        def trace_of(plan: Plan) -> Trace:
            return Execution(plan, self.cache, backend, progress, notices).trace()

        of_tuning = Counter[str]()

        def tuning_trace_of(plan: Plan) -> Trace:
            sweep = trace_of(sweep_of(plan))
            of_tuning.update(sweep.meta["timings"])
            return sweep

        choices = tune(plan, tuning_trace_of)
        if cached := of_tuning["cached"]:
            total = cached + of_tuning["computed"]
            log.info(f"{name} (tuning): {cached} of {total} pieces of work were cached")
        for choice in choices:
            require_stable(choice, name)
        _warn(name, [doubt for doubt in map(doubt_about, choices) if doubt])
        plan = with_choices(plan, choices)

        trace = trace_of(plan)
        for key, amount in of_tuning.items():
            trace.meta["timings"][key] += amount
        _warn(name, warnings_about(plan, trace))
        return trace


def _warn(name: str, warnings: list[str]) -> None:
    for warning in warnings[:MOST_MESSAGES]:
        log.warning(f"{name}: {warning}")
    if len(warnings) > MOST_MESSAGES:
        log.warning(f"{name}: {len(warnings) - MOST_MESSAGES} more curves end badly")
