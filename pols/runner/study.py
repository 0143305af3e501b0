"""The runner's one door, for the command line and for `pols.run` alike."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pols.config.experiment import Experiment
from pols.config.inputs import Load
from pols.errors import InputError
from pols.host.machine import cpu_count
from pols.runner.backends import open_backend
from pols.runner.execute import execute
from pols.runner.planning import preview
from pols.runner.planning.configs import Config, read_experiment, require_former_reads
from pols.runner.planning.figure import require_fitting_figure
from pols.runner.planning.memory import require_room
from pols.runner.planning.plan import Plan, make_plan
from pols.runner.work.cache import Cache
from pols.trace import Trace
from pols.usercode.function import UserFunction
from pols.usercode.loading import Executions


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
        """A study that `is_dry` runs none of the user's code, and serves for `dry_run` alone."""
        self._jobs = _worker_count(jobs)
        self._cache = Cache(cache)
        experiments = [read_experiment(config, overrides) for config in configs]
        self.plans = [
            make_plan(experiment, self._cache.recall if is_dry else _loader(experiment))
            for experiment in experiments
        ]
        for plan in self.plans:
            for source in plan.inputs.sources():
                if not source.is_known:
                    self._cache.recall_problem(source)
            require_fitting_figure(plan, overrides)
            require_room(plan, self._jobs)

    def dry_run(self) -> str:
        return "\n\n".join(preview.dry_run(plan, self._cache, self._jobs) for plan in self.plans)

    @contextmanager
    def runner(self, scheduler: str | None, progress: bool) -> Iterator[Callable[[Plan], Trace]]:
        """A function that runs one of the plans, on this machine or on the scheduler's cluster."""
        with open_backend(self._jobs, scheduler) as backend:
            yield lambda plan: execute(plan, self._cache, backend, progress)


def _loader(experiment: Experiment) -> Load:
    executions = Executions()

    def load(function: UserFunction) -> UserFunction:
        loaded = function.load(executions)
        require_former_reads(experiment, loaded)
        return loaded

    return load


def _worker_count(jobs: int | None) -> int:
    if jobs is None:
        return cpu_count()
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number, 1 or more, and is {jobs!r}")
    return jobs
