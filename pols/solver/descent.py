"""The Python side of the kernel: its state, and stretches short enough to interrupt."""

from itertools import accumulate

import numpy as np

from pols.compilation.layout import aligned_zeros, padded, vectors
from pols.solver.kernel import advance
from pols.solver.state import Iterate, Sampler, System
from pols.solver.steps import StepPlan

_STRETCH = 2**26  # matrix entries read between two returns to Python: some tens of milliseconds
_STOCK = 1024  # bytes of fresh mask drawn at a time
_ROW_OVERHEAD = 100  # a row's fixed cost, in entries


def make_sampler(
    seed: np.random.SeedSequence,
    n: int,
    *,
    p: float = 1.0,
    q: float = 1.0,
    fixed_bits: np.ndarray | None = None,
    in_order: bool = False,
) -> Sampler:
    """Random blocks with fresh masks at rates p and q, or with A's mask given by `fixed_bits`."""
    words = seed.generate_state(34, np.uint64)
    state = aligned_zeros(32, dtype=np.uint64)
    state[:] = words[2:]
    if fixed_bits is None:
        size = 2 * vectors(n) * max(1, _STOCK // (2 * vectors(n)))
        bits = aligned_zeros(64 * -(-size // 64), dtype=np.uint8)
    else:
        bits = fixed_bits.reshape(-1)
    digits = np.uint64(int(p * 2**64) % 2**64).view(np.int64)
    unused, fixed = aligned_zeros(1, dtype=np.int64), fixed_bits is not None
    complete = bool(p == 1) and not fixed
    return Sampler(
        words[0], in_order, complete, bits, fixed, digits, state, unused, words[1], float(q)
    )


class Descent:
    """One run through a plan of step sizes. Callers may hand it other rows at each stretch."""

    def __init__(self, start: np.ndarray, ell: int, plan: StepPlan, sampler: Sampler) -> None:
        self.k = 0
        self._n, self._plan, self._sampler = len(start), plan, sampler
        self._stage_ends = list(accumulate(stage.iterations for stage in plan.stages))
        self._stretch = max(1, _STRETCH // (ell * (self._n + _ROW_OVERHEAD)))
        x = padded(start)
        x_next = x if ell <= 2 else padded(start)
        self._iterate = Iterate(x, x_next, aligned_zeros(len(x)), plan.tail_start)

    @property
    def estimate(self) -> np.ndarray:
        """The tail average once it has begun; before that, the iterate."""
        averaged = self.k - self._plan.tail_start
        x = self._iterate.tail_sum / averaged if averaged > 0 else self._iterate.x
        return x[: self._n].copy()

    def stretch(
        self, system: System, stops: np.ndarray, target: np.ndarray | None = None
    ) -> np.ndarray:
        """Go on toward the last of `stops`; return ‖estimate − target‖² at those reached."""
        stage = int(np.searchsorted(self._stage_ends, self.k, side="right"))
        end = min(self._stage_ends[stage], self.k + self._stretch, int(stops[-1]))
        visits = np.append(stops[: np.searchsorted(stops, end, side="right")], end)
        distances = np.empty(len(visits))
        alpha = padded(self._plan.stages[stage].alpha * self._plan.column_scale)
        target = padded(np.zeros(self._n) if target is None else target)
        advance(system, self._sampler, self._iterate, alpha, self.k, visits, target, distances)
        self.k = end
        return distances[:-1]
