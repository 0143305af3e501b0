"""From a config to a trace: plan the work, run it here or on a cluster, and collect it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pols.runner.cache import Cache
from pols.runner.execute import execute, open_backend, worker_count
from pols.runner.intake import Config, read_experiment
from pols.runner.plan import make_plan
from pols.trace import Trace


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
    config
        A YAML file, a bundled name such as "fig1", a mapping of config keys, or a trace (or its
        file) to run again.
    overrides
        Keys to replace, as with `--set`.
    jobs
        Threads to use; by default one for each core. The result does not depend on it.
    cache
        A folder that keeps finished work between calls.
    scheduler
        The address of a Dask scheduler to run on.
    progress
        Draw a bar if standard error is a terminal.

    Raises InputError for a bad config or data file, and PolsError if any work failed.
    """
    plan, jobs = make_plan(read_experiment(config, overrides or {})), worker_count(jobs)
    plan.require_room(jobs)
    with open_backend(jobs, scheduler) as backend:
        return execute(plan, Cache(None if cache is None else Path(cache)), backend, progress)
