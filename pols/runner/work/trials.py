"""Computing the trials of curves that advance together, and what each of them keeps."""

import json
from functools import partial

import numpy as np

from pols.choices.masks import MASK
from pols.errors import listing
from pols.runner.work.tasks import FINDING, LATE_READS, NOTE, Monitor, Result, Trials, Work
from pols.solver.trial import Simulation, Trial, TrialRecord
from pols.trace.format import array_name
from pols.usercode.calls import Calls
from pols.usercode.function import UserFunction


class TrialsTogether:
    def __init__(self, work: Work, monitor: Monitor) -> None:
        self._tasks: list[Trials] = [task for task, _ in work]
        self._simulation = Simulation([(problem, task.settings) for task, problem in work])
        self._monitor = monitor

    def compute(self, index: int) -> list[Result]:
        trial = self._simulation.start(index, [self._calls(task, index) for task in self._tasks])
        records = self._run(trial)
        first_reads = trial.calls[0].late_reads().items()
        by_the_mask = {function: read for function, read in first_reads if function.role == MASK}
        results = []
        for task, record, calls in zip(self._tasks, records, trial.calls, strict=True):
            result = _of_late_reads(calls.late_reads() | by_the_mask, self._monitor)
            results.append(result | _of_record(task, record))
        if self._tasks[0].settings.mask.is_fixed:
            self._add_limits(trial, results)
        return results

    def _calls(self, task: Trials, index: int) -> Calls:
        params = dict(task.settings.params or ())
        return Calls(params, [task.settings.seed, index], partial(self._monitor.on_steps, 0))

    def _run(self, trial: Trial) -> list[TrialRecord]:
        task = self._tasks[0]
        if not task.rule:
            return self._simulation.run(trial, self._monitor.on_steps)
        from pols.rules.trials import run_trial

        record = run_trial(
            self._simulation,
            trial,
            rule=task.rule,
            terms=task.terms,
            on_steps=self._monitor.on_steps,
            notify=self._monitor.notify,
        )
        return [record]

    def _add_limits(self, trial: Trial, results: list[Result]) -> None:
        """In a group, a limit point depends only on the problem and the method."""
        from pols.theory.fixed import limit_point

        limits = {}
        for (problem, settings), result in zip(self._simulation.curves, results, strict=True):
            if (problem, settings.method) not in limits:
                self._monitor.on_steps(0)
                limits[problem, settings.method] = limit_point(problem, settings, trial.observation)
            limit = limits[problem, settings.method]
            result |= {"limit": np.array(limit.error), NOTE: np.array(limit.note)}


def _of_record(task: Trials, record: TrialRecord) -> Result:
    result = {array_name(metric): values for metric, values in record.metrics.items()}
    result["seconds"] = np.array(record.seconds)
    if task.settings.keep_x:
        result["x"] = record.x
    if task.terms.finding:
        result[FINDING] = np.array(task.terms.finding)
    return result


def _of_late_reads(reads: dict[UserFunction, dict[str, str]], monitor: Monitor) -> Result:
    for function, digests in reads.items():
        if function.is_certain:
            monitor.notify(
                f"{function.title} is not cached, because it reads {listing(digests)} during a "
                "trial; to have it cached, read that outside the function"
            )
    by_title = {function.title: digests for function, digests in reads.items()}
    return {LATE_READS: np.array(json.dumps(by_title))} if reads else {}
