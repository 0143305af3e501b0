"""A curve that runs alone, by a user's rule or on a sparse A, in stretches that can be stopped."""

from abc import ABC, abstractmethod

import numpy as np

from pols.compilation.layout import LANES, aligned_zeros, padded
from pols.host.threads import step_clock
from pols.solver import sparse_kernel
from pols.solver.cost import rows_cost, steps_in_a_stretch
from pols.solver.group import Member
from pols.solver.iterates import dense_estimate
from pols.solver.logbook import Logbook
from pols.solver.state import Iterate, Readings, Sampler, System


class SoloDescent(ABC):
    """One run through a plan of step sizes. To its caller it is a group of one."""

    def __init__(self, system: System, member: Member, sampler: Sampler) -> None:
        self.k = 0
        self.seconds = 0.0
        self._system = system
        self._n = system.n
        self._sampler = sampler
        self._sizes = member.plan.sizes()
        x = padded(member.start)
        self._iterate = Iterate(x, aligned_zeros(len(x)), member.plan.tail_start)

    def stretch(self, logbook: Logbook, until: int) -> None:
        """Go on toward step `until`, and note the records on the way."""
        end = min(self.k + self._stretch_length(), until)
        taken = logbook.taken[0]
        stops = logbook.stops[0, taken:]
        reached = np.searchsorted(stops, end, side="right")
        waiting = taken - logbook.measured[0]
        readings = Readings(
            stops=np.append(stops[:reached], end),
            target=logbook.targets[0],
            distances=np.empty(reached + 1),
            estimates=logbook.estimates[0, waiting : waiting + reached],
        )
        self._advance(readings)
        self.k = end

        distances = readings.distances[:reached]
        logbook.distances[0, taken : taken + reached] = distances
        is_sound = np.logical_and.accumulate(distances <= logbook.largest_distances[0])
        logbook.taken[0] += is_sound.sum()
        if not is_sound.all():
            logbook.wanted[0] = logbook.taken[0]

    def estimate(self, j: int, k: int) -> np.ndarray:
        """After its k steps: the tail average once it has begun, and before that the iterate."""
        return dense_estimate(self._iterate, k)[: self._n]

    @abstractmethod
    def _stretch_length(self) -> int: ...

    @abstractmethod
    def _advance(self, readings: Readings) -> None:
        """Go on to the last stop, and add the time of the steps to `seconds`."""


class SparseDescent(SoloDescent):
    """`longest` is the most entries that a block of rows has."""

    def __init__(self, longest: int, system: System, member: Member, sampler: Sampler) -> None:
        super().__init__(system, member, sampler)
        self._upcoming = sparse_kernel.Upcoming.empty()
        self._g = aligned_zeros(longest)

    def estimate(self, j: int, k: int) -> np.ndarray:
        iterate = self._iterate
        averaged = max(k - iterate.tail_start, 1)
        return (iterate.x - iterate.tail_sum / averaged)[: self._n]

    def _stretch_length(self) -> int:
        system = self._system
        row_length = len(system.A.values) // len(system.b)
        # A scattered entry costs as much as a whole vector of a dense row.
        return steps_in_a_stretch(rows_cost(system.ell, LANES * row_length))

    def _advance(self, readings: Readings) -> None:
        state = self._system, self._sampler, self._iterate, self._sizes
        arguments = *state, self.k, readings, self._upcoming, self._g
        machine_code = sparse_kernel.advance.compile_for(*arguments)
        started = step_clock()
        machine_code(*arguments)
        self.seconds += step_clock() - started
