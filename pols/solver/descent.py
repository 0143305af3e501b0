"""The Python side of the dense kernel: a group's run, in stretches short enough to interrupt."""

import numpy as np

from pols.choices.methods import Weights
from pols.choices.schedule import Stage
from pols.compilation.jit import compiled
from pols.compilation.layout import padded
from pols.problem.pieces import Blocks
from pols.solver.cost import cost_together, rows_cost, steps_in_a_stretch
from pols.solver.draws.sampler import make_sampler
from pols.solver.group import Group, Member
from pols.solver.iterates import dense_estimate
from pols.solver.legs import advance_any, advance_plain
from pols.solver.logbook import Logbook
from pols.solver.state import Iterate, Sampler, SharedSystem
from pols.solver.steps import StepPlan


class Descent:
    """A group on its way through one system, from step k on."""

    def __init__(self, system: SharedSystem, group: Group, sampler: Sampler, k: int = 0) -> None:
        self.k = k
        self._system = system
        self._group = group
        self._sampler = sampler
        lone_step = rows_cost(system.ell, system.n)
        self._length = steps_in_a_stretch(cost_together([lone_step] * len(group.x)))

        blocks = Blocks(len(system.A), system.n, system.ell, system.tau)
        needs_table = len(sampler.table.block) > 0 or len(sampler.shuffled.row_blocks) > 0
        self._kernel = kernel_for(blocks, not (needs_table or group.some_skip or group.by_column))

    def stretch(self, logbook: Logbook, until: int) -> None:
        """Go on toward step `until`, and note the records on the way."""
        end = min(self.k + self._length, until)
        self._kernel(self._system, self._sampler, self._group, logbook, self.k, end)
        self.k = end

    def estimate(self, j: int, k: int) -> np.ndarray:
        """Of curve j, which has taken k steps."""
        group = self._group
        iterate = Iterate(group.x[j], group.tail_sum[j], group.numbers["tail_start"][j])
        return dense_estimate(iterate, k)[: self._system.n]


def kernel_for(blocks: Blocks, is_plain: bool) -> compiled:
    """Plain steps skip no row, draw from no table, and treat all columns alike."""
    has_whole_rows = blocks.ell <= 2 and blocks.m % blocks.ell == 0 and blocks.tau == blocks.n
    return advance_plain if is_plain and has_whole_rows else advance_any


def load(kernel: compiled) -> None:
    """Its machine code depends only on the types of its arguments, so the smallest will do."""
    one = np.ones(1)
    plan = StepPlan((Stage(0.0, 1),), column_scale=one, tail_start=1)
    kernel.compile_for(
        SharedSystem(padded(one[None]), one[None], n=1, ell=1, tau=1),
        make_sampler(np.random.SeedSequence(0), row_length=1),
        Group.of([Member(plan, start=one, weights=Weights(1.0, 1.0, 0.0))], ell=1),
        Logbook.without_records(steps=1, n=1),
        0,
        0,
    )
