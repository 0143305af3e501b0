"""The runner's one door, for the command line and for `pols.run` alike."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pols.runner import preview
from pols.runner.cache import Cache
from pols.runner.configs import Config, read_experiment
from pols.runner.execute import execute, open_backend, worker_count
from pols.runner.plan import Plan, make_plan
from pols.trace import Trace


class Study:
    """Experiments that are all read and checked before any of them runs."""

    def __init__(
        self,
        configs: Iterable[Config],
        overrides: Mapping[str, Any],
        jobs: int | None = None,
        cache: Path | None = None,
    ) -> None:
        self._jobs, self._cache = worker_count(jobs), Cache(cache)
        self.plans = [make_plan(read_experiment(config, overrides)) for config in configs]
        for plan in self.plans:
            plan.require_room(self._jobs)

    def dry_run(self) -> str:
        return "\n\n".join(preview.dry_run(plan, self._cache, self._jobs) for plan in self.plans)

    @contextmanager
    def runner(self, scheduler: str | None, progress: bool) -> Iterator[Callable[[Plan], Trace]]:
        """A function that runs one of the plans, on this machine or on the scheduler's cluster."""
        with open_backend(self._jobs, scheduler) as backend:
            yield lambda plan: execute(plan, self._cache, backend, self._jobs, progress)
