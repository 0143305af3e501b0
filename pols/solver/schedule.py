"""The step sizes of a whole run, and how a kernel looks up the one for step k."""

from typing import NamedTuple

import numpy as np

from pols.choices.schedule import Decay, Stage
from pols.compilation.jit import inlined
from pols.compilation.layout import padded
from pols.compilation.simd import at
from pols.solver.state import StepSizes

NO_DECAY = Decay(after=1.0, power=0.0)


class StepPlan(NamedTuple):
    """The step sizes of a run, and the step after which its iterates are averaged."""

    stages: tuple[Stage, ...]
    column_scale: np.ndarray  # multiplies α, column by column
    tail_start: int  # the average runs over the iterates after this step
    decay: Decay = NO_DECAY
    seconds: float = 0.0  # that it took to choose all this

    @property
    def steps(self) -> int:
        return sum(stage.iterations for stage in self.stages)

    def sizes(self) -> StepSizes:
        """The step sizes as arrays, for a kernel."""
        alphas, lengths = zip(*self.stages, strict=True)
        return StepSizes(
            ends=np.cumsum(lengths),
            alpha=np.array(alphas, float),
            column_scale=padded(self.column_scale),
            after=self.decay.after,
            power=self.decay.power,
        )


@inlined
def stage_at(sizes: StepSizes, k: int) -> int:
    low = 0
    high = len(sizes.ends) - 1
    while low < high:
        middle = (low + high) // 2
        if at(sizes.ends, middle) <= k:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def decay_at(sizes: StepSizes, k: int) -> float:
    if sizes.power == 0:
        return 1.0
    slowdown = 1 + k / sizes.after
    return 1 / (slowdown if sizes.power == 1 else slowdown**sizes.power)
