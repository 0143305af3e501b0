"""The Python side of the kernel: its state, and stretches short enough to interrupt."""

import time
from typing import Any

import numpy as np

from pols.compilation.layout import LANES, aligned_zeros, padded, vectors
from pols.solver import kernel, sparse_kernel
from pols.solver.recipe import rows_cost
from pols.solver.state import Iterate, Sampler, StepSizes
from pols.solver.steps import StepPlan

_STRETCH = 2**26  # matrix entries read between two returns to Python: some tens of milliseconds


class Descent:
    """One run through a plan of step sizes. Callers may hand it other rows at each stretch."""

    def __init__(self, start: np.ndarray, ell: int, plan: StepPlan, sampler: Sampler) -> None:
        self.k, self.seconds = 0, 0.0
        self._n, self._ell, self._sampler = len(start), ell, sampler
        alpha, lengths = zip(*plan.stages, strict=True)
        after, power = plan.decay or (1.0, 0.0)
        scales = padded(plan.column_scale), aligned_zeros(LANES * vectors(self._n))
        self._sizes = StepSizes(np.cumsum(lengths), np.array(alpha, float), *scales, after, power)
        x = padded(start)
        x_next = x if ell <= 2 else padded(start)
        self._iterate = Iterate(x, x_next, aligned_zeros(len(x)), plan.tail_start)

    @property
    def estimate(self) -> np.ndarray:
        """The tail average once it has begun; before that, the iterate."""
        return self._estimate_at(self.k)

    def _estimate_at(self, k: int) -> np.ndarray:
        averaged = k - self._iterate.tail_start
        x = self._iterate.tail_sum / averaged if averaged > 0 else self._iterate.x
        return x[: self._n].copy()

    def stretch(
        self, system: Any, stops: np.ndarray, target: np.ndarray | None = None
    ) -> np.ndarray:
        """Go on toward the last of `stops`; return ‖estimate − target‖² at those reached."""
        end = min(self.k + self._stretch_length(system), int(stops[-1]))
        visits = np.append(stops[: np.searchsorted(stops, end, side="right")], end)
        distances = np.empty(len(visits))
        target = padded(np.zeros(self._n) if target is None else target)
        self._advance(system, visits, target, distances)
        self.k = end
        return distances[:-1]

    def _stretch_length(self, system: Any) -> int:
        return max(1, _STRETCH // rows_cost(self._ell, self._n))

    def _advance(
        self, system: Any, stops: np.ndarray, target: np.ndarray, distances: np.ndarray
    ) -> None:
        state = system, self._sampler, self._iterate, self._sizes
        plain = kernel.is_plain(system, self._sampler, self._sizes)
        advance = kernel.advance_plain if plain else kernel.advance_any
        self._timed(advance, *state, self.k, stops, target, distances)

    def _timed(self, function: Any, *arguments: Any) -> None:
        """Call a compiled function, and count its time without that of its compilation."""
        machine_code, started = function.compile_for(*arguments), time.perf_counter()
        machine_code(*arguments)
        self.seconds += time.perf_counter() - started


class SparseDescent(Descent):
    """The same on `SparseRows`. `longest` is the most entries that a block of rows has."""

    def __init__(
        self, longest: int, start: np.ndarray, ell: int, plan: StepPlan, sampler: Sampler
    ) -> None:
        super().__init__(start, ell, plan, sampler)
        ahead = sparse_kernel.AHEAD
        upcoming = aligned_zeros(2, ahead, dtype=np.int64), aligned_zeros(ahead)
        self._scratch = upcoming, aligned_zeros(longest)

    def _estimate_at(self, k: int) -> np.ndarray:
        x, _, taken_off, tail_start = self._iterate
        return (x - taken_off / max(k - tail_start, 1))[: self._n]

    def _stretch_length(self, system: Any) -> int:
        row_length = len(system.A.values) // len(system.b)
        return max(1, _STRETCH // rows_cost(self._ell, LANES * row_length))

    def _advance(
        self, system: Any, stops: np.ndarray, target: np.ndarray, distances: np.ndarray
    ) -> None:
        state = system, self._sampler, self._iterate, self._sizes
        self._timed(sparse_kernel.advance, *state, self.k, stops, target, distances, *self._scratch)
