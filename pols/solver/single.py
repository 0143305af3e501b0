"""The Python side of a curve that runs by itself: with a user's rule, or on a sparse A."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pols.choices.metrics import DIVERGED
from pols.compilation.layout import aligned_zeros, padded
from pols.solver.group import CurveParameters
from pols.solver.history import History
from pols.solver.state import Iterate, Records, Sampler, System, Times, estimate_of


class SingleDescent(ABC):
    """One trial of one curve. To its caller it looks like a group with a single curve."""

    def __init__(self, system: System, curve: CurveParameters, sampler: Sampler) -> None:
        self.k = 0
        self.seconds = 0.0  # of its steps
        self._system = system
        self._n = system.n
        self._sampler = sampler
        self._sizes = curve.plan.sizes()
        x = padded(curve.start)
        self._iterate = Iterate(x, aligned_zeros(len(x)), curve.plan.tail_start, is_sparse=False)

    def run_chunk(self, history: History, until: int) -> None:
        """Take one chunk of steps, at most up to step `until`, and note its records."""
        end = min(self.k + self._chunk_length(), until)
        taken = history.taken[0]
        stops = history.stops[0, taken : history.wanted[0]]
        reached = int(np.searchsorted(stops, end, side="right"))
        records = Records(
            stops=np.append(stops[:reached], end),
            errors=np.full(reached + 1, np.inf),
            estimates=history.estimates[0, taken:],
            seconds=np.zeros(reached + 1),
            target=history.targets[0],
            target_square=history.target_squares[0],
            tolerance=history.tolerances[0],
            every=history.every[0],
        )
        try:
            self._advance(records)
        finally:  # the trial may have stopped before the step that failed
            self._note(records, reached, history)

    def _note(self, records: Records, reached: int, history: History) -> None:
        """Copy a chunk's records. Its last stop is none, unless the trial has stopped there."""
        arrival = records.first_arrival()
        last = reached if arrival is None else arrival
        count = reached if arrival is None else arrival + 1
        seconds = self.seconds + records.seconds.cumsum()
        self.k = int(records.stops[last])
        self.seconds = seconds[last]

        slots = slice(history.taken[0], history.taken[0] + count)
        history.stops[0, slots] = records.stops[:count]
        history.errors[0, slots] = records.errors[:count]
        history.seconds[0, slots] = seconds[:count]
        is_sound = np.logical_and.accumulate(records.errors[:count] <= DIVERGED)
        history.taken[0] += is_sound.sum()
        if arrival is not None or not is_sound.all():
            history.wanted[0] = history.taken[0]

    def estimate(self, j: int, k: int) -> np.ndarray:
        """The tail average after k steps once it has begun, and before that the iterate."""
        return estimate_of(self._iterate, k)[: self._n]

    def times(
        self, steps: np.ndarray, seconds: np.ndarray, between_chunks: Callable[[], object]
    ) -> Times | None:
        """The times of the finished trial, or None if a sample of its steps can stand for all.

        It has noted `seconds` at these steps.
        """
        return None

    def breakdown(self, solution: np.ndarray) -> str:
        """If the trial was lost in one step and not to a divergence, a phrase that says so."""
        return ""

    @abstractmethod
    def _chunk_length(self) -> int: ...

    @abstractmethod
    def _advance(self, records: Records) -> None:
        """Take steps up to the last stop, or until the error arrives at its tolerance."""
