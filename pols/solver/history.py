"""The history of a trial: the kernels note errors and estimates, and metrics follow from them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from pols.choices.metrics import DIVERGED, ERROR, Estimates
from pols.compilation.layout import padded
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.solver.cost import waiting_estimates

if TYPE_CHECKING:
    from pols.usercode.calls import Calls


class History(NamedTuple):
    """The records of a group's curves. Row j belongs to curve j, and record 0 is the start."""

    stops: np.ndarray  # the step of each record, in rising order
    targets: np.ndarray
    largest_distances: np.ndarray  # beyond which a curve has diverged
    wanted: np.ndarray  # the number of records; a curve that diverges wants no more than it has
    taken: np.ndarray
    distances: np.ndarray  # ‖estimate − target‖² at each record
    measured: np.ndarray  # the number of records whose estimates are no longer needed
    estimates: np.ndarray  # a buffer for those of the next records

    @classmethod
    def of(cls, stops: Sequence[np.ndarray], targets: np.ndarray, room: int = 0) -> Self:
        """An empty history, with a buffer of `room` estimates for each curve."""
        curves, n = targets.shape
        wanted = np.array([len(own) for own in stops])
        all_stops = np.zeros((curves, wanted.max()), np.int64)
        for row, own in zip(all_stops, stops, strict=True):
            row[: len(own)] = own
        return cls(
            stops=all_stops,
            targets=padded(targets),
            largest_distances=DIVERGED * np.square(targets).sum(axis=1),
            wanted=wanted,
            taken=np.ones(curves, np.int64),
            distances=np.empty(all_stops.shape),
            measured=np.zeros(curves, np.int64),
            estimates=np.empty((curves, room, n)),
        )

    @classmethod
    def without_records(cls, steps: int, n: int) -> Self:
        """A history for one curve of which only the end matters."""
        return cls.of([np.array([0, steps])], targets=np.zeros((1, n)))


class _RecordLayout(NamedTuple):
    """Where a curve is recorded and where it starts, which is the same in all its trials."""

    problem: Problem
    start: np.ndarray
    steps: np.ndarray  # the distinct ones that are recorded
    step_of_record: np.ndarray  # an index into them
    first_distance: float
    solution_square: float

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> Self:
        start = settings.start(problem.n)
        steps, step_of_record = np.unique(settings.records(), return_inverse=True)
        return cls(
            problem=problem,
            start=start,
            steps=steps,
            step_of_record=step_of_record,
            first_distance=np.square(start - problem.x_star).sum(),
            solution_square=np.square(problem.x_star).sum(),
        )


class Recorder:
    """Computes the metrics of a group's curves, for one trial after another.

    Estimates are buffered, and measured when the buffer is full. Its size does not depend on other
    curves, so neither does the rounding. Step 0 is measured at once, to show a mistake early.
    """

    def __init__(self, curves: Sequence[tuple[Problem, Settings]]) -> None:
        layouts = [_RecordLayout.of(problem, settings) for problem, settings in curves]
        problem, settings = curves[0]
        self._layouts = layouts
        self._counts = [len(layout.steps) for layout in layouts]
        self._last_step = max(settings.iterations for _, settings in curves)
        self._metrics = settings.metrics or ()
        self._buffer_size = waiting_estimates(problem.n, settings.points) if self._metrics else 0
        targets = np.array([problem.x_star for problem, _ in curves])
        self.history = History.of(
            [layout.steps for layout in layouts], targets, room=self._buffer_size
        )
        self.history.distances[:, 0] = [layout.first_distance for layout in layouts]
        self._values = np.empty((len(self._metrics), *self.history.stops.shape))
        self._calls: Sequence[Calls] = ()

    def restart(self, calls: Sequence["Calls"]) -> None:
        """Begin a new trial."""
        self._calls = calls
        history = self.history
        history.wanted[:] = self._counts
        history.taken[:] = 1
        if self._metrics:
            history.measured[:] = 0
            self._values[:] = np.inf
            for j, layout in enumerate(self._layouts):
                history.estimates[j, 0] = layout.start
                self._measure(j)

    def next_pause(self) -> int | None:
        """The step at which a buffer is next full, or None if no curve is running."""
        history = self.history
        (running,) = (history.taken < history.wanted).nonzero()
        if not len(running):
            return None
        if not self._metrics:
            return self._last_step
        return int(history.stops[running, self._buffer_ends()[running] - 1].min())

    def measure_full_buffers(self) -> None:
        if self._metrics:
            history = self.history
            is_complete = (history.taken == self._buffer_ends()) & (
                history.taken > history.measured
            )
            for j in np.flatnonzero(is_complete).tolist():
                self._measure(j)

    def has_diverged(self, j: int) -> bool:
        return self.history.taken[j] < self._counts[j]

    def steps_taken(self, j: int) -> int:
        """The steps up to the end, or up to the record at which the curve diverged."""
        steps = self._layouts[j].steps
        return int(steps[min(self.history.taken[j], len(steps) - 1)])

    def metrics_of(self, j: int) -> dict[str, np.ndarray]:
        """Each metric of curve j at every record. It is inf from where the curve diverged."""
        records = self._layouts[j].step_of_record
        self.history.distances[j, self.history.taken[j] :] = np.inf
        measured = {ERROR.name: self._errors(j, records)}
        for metric, values in zip(self._metrics, self._values, strict=True):
            measured[metric.name] = values[j, records]
        return measured

    def _buffer_ends(self) -> np.ndarray:
        return np.minimum(self.history.measured + self._buffer_size, self.history.wanted)

    def _errors(self, j: int, records: slice | np.ndarray) -> np.ndarray:
        return self.history.distances[j][records] / self._layouts[j].solution_square

    def _measure(self, j: int) -> None:
        history = self.history
        layout = self._layouts[j]
        buffered = slice(history.measured[j], history.taken[j])
        first_error = layout.first_distance / layout.solution_square
        estimates = Estimates(
            steps=layout.steps[buffered],
            x=history.estimates[j, : buffered.stop - buffered.start],
            growth=self._errors(j, buffered) / max(first_error, 1.0),
        )
        for metric, values in zip(self._metrics, self._values, strict=True):
            values[j, buffered] = metric.measure(estimates, layout.problem, self._calls[j])
        history.measured[j] = buffered.stop
