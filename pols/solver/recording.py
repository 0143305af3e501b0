"""The metrics of a trial's curves, from what their steps note in a logbook."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, Estimates
from pols.solver.cost import waiting_estimates
from pols.solver.logbook import Logbook
from pols.solver.preparation import Case
from pols.usercode.calls import Calls


class _Course(NamedTuple):
    """What is the same in the records of all trials of a curve."""

    case: Case
    start: np.ndarray
    steps: np.ndarray  # the distinct ones that are recorded
    step_of_record: np.ndarray  # an index into them
    first_distance: float
    solution_square: float

    @classmethod
    def of(cls, case: Case) -> "_Course":
        problem, settings = case
        start = settings.start(problem.n)
        steps, step_of_record = np.unique(settings.records(), return_inverse=True)
        return cls(
            case=case,
            start=start,
            steps=steps,
            step_of_record=step_of_record,
            first_distance=np.square(start - problem.x_star).sum(),
            solution_square=np.square(problem.x_star).sum(),
        )


class Recorder:
    """It serves one trial after another.

    Metrics are measured in lots of records. A curve's lots do not depend on its company, since
    their size can change the rounding. Step 0 is alone, to show a mistake at once.
    """

    def __init__(self, cases: Sequence[Case]) -> None:
        courses = [_Course.of(case) for case in cases]
        problem, settings = cases[0]
        self._courses = courses
        self._counts = [len(course.steps) for course in courses]
        self._last_step = max(case.settings.iterations for case in cases)
        self._metrics = settings.metrics or ()
        self._lot = waiting_estimates(problem.n, settings.points) if self._metrics else 0
        targets = np.array([case.problem.x_star for case in cases])
        self.logbook = Logbook.of([course.steps for course in courses], targets, room=self._lot)
        self.logbook.distances[:, 0] = [course.first_distance for course in courses]
        self._values = np.empty((len(self._metrics), *self.logbook.stops.shape))
        self._calls: Sequence[Calls] = ()

    def restart(self, calls: Sequence[Calls]) -> None:
        """For a new trial."""
        self._calls = calls
        logbook = self.logbook
        logbook.wanted[:] = self._counts
        logbook.taken[:] = 1
        if self._metrics:
            logbook.measured[:] = 0
            self._values[:] = np.inf
            for j, course in enumerate(self._courses):
                logbook.estimates[j, 0] = course.start
                self._measure(j)

    def next_pause(self) -> int | None:
        """The step at which a lot is next complete. None if no curve is running."""
        logbook = self.logbook
        (running,) = (logbook.taken < logbook.wanted).nonzero()
        if not len(running):
            return None
        if not self._metrics:
            return self._last_step
        return int(logbook.stops[running, self._lot_ends()[running] - 1].min())

    def measure_complete_lots(self) -> None:
        if self._metrics:
            logbook = self.logbook
            is_complete = (logbook.taken == self._lot_ends()) & (logbook.taken > logbook.measured)
            for j in np.flatnonzero(is_complete).tolist():
                self._measure(j)

    def has_diverged(self, j: int) -> bool:
        return self.logbook.taken[j] < self._counts[j]

    def steps_taken(self, j: int) -> int:
        """To the end, or to the record that showed the curve to have diverged."""
        steps = self._courses[j].steps
        return int(steps[min(self.logbook.taken[j], len(steps) - 1)])

    def metrics_of(self, j: int) -> dict[str, np.ndarray]:
        """Each at every record; inf from where the curve diverged."""
        records = self._courses[j].step_of_record
        self.logbook.distances[j, self.logbook.taken[j] :] = np.inf
        measured = {ERROR.name: self._errors(j, records)}
        for metric, values in zip(self._metrics, self._values, strict=True):
            measured[metric.name] = values[j, records]
        return measured

    def _lot_ends(self) -> np.ndarray:
        return np.minimum(self.logbook.measured + self._lot, self.logbook.wanted)

    def _errors(self, j: int, records: slice | np.ndarray) -> np.ndarray:
        return self.logbook.distances[j][records] / self._courses[j].solution_square

    def _measure(self, j: int) -> None:
        logbook = self.logbook
        course = self._courses[j]
        lot = slice(logbook.measured[j], logbook.taken[j])
        first_error = course.first_distance / course.solution_square
        estimates = Estimates(
            steps=course.steps[lot],
            x=logbook.estimates[j, : lot.stop - lot.start],
            growth=self._errors(j, lot) / max(first_error, 1.0),
        )
        for metric, values in zip(self._metrics, self._values, strict=True):
            values[j, lot] = metric.measure(estimates, course.case.problem, self._calls[j])
        logbook.measured[j] = lot.stop
