"""The Python side of a curve that runs by itself: with a user's rule, or on a sparse A."""

from abc import ABC, abstractmethod

import numpy as np

from pols.compilation.layout import aligned_zeros, padded
from pols.solver.group import CurveParameters
from pols.solver.history import History
from pols.solver.state import Iterate, Records, Sampler, System, dense_estimate


class SingleDescent(ABC):
    """One trial of one curve. To its caller it looks like a group with a single curve."""

    def __init__(self, system: System, curve: CurveParameters, sampler: Sampler) -> None:
        self.k = 0
        self.seconds = 0.0
        self._system = system
        self._n = system.n
        self._sampler = sampler
        self._sizes = curve.plan.sizes()
        x = padded(curve.start)
        self._iterate = Iterate(x, aligned_zeros(len(x)), curve.plan.tail_start)

    def run_chunk(self, history: History, until: int) -> None:
        """Take one chunk of steps, at most up to step `until`, and note its records."""
        end = min(self.k + self._chunk_length(), until)
        taken = history.taken[0]
        stops = history.stops[0, taken:]
        reached = np.searchsorted(stops, end, side="right")
        waiting = taken - history.measured[0]
        records = Records(
            stops=np.append(stops[:reached], end),
            target=history.targets[0],
            distances=np.empty(reached + 1),
            estimates=history.estimates[0, waiting : waiting + reached],
        )
        self._advance(records)
        self.k = end

        distances = records.distances[:reached]
        history.distances[0, taken : taken + reached] = distances
        is_sound = np.logical_and.accumulate(distances <= history.largest_distances[0])
        history.taken[0] += is_sound.sum()
        if not is_sound.all():
            history.wanted[0] = history.taken[0]

    def estimate(self, j: int, k: int) -> np.ndarray:
        """The tail average after k steps once it has begun, and before that the iterate."""
        return dense_estimate(self._iterate, k)[: self._n]

    @abstractmethod
    def _chunk_length(self) -> int: ...

    @abstractmethod
    def _advance(self, records: Records) -> None:
        """Take steps up to the last stop, and add their time to `seconds`."""
