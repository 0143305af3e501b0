"""Trials of the paper's experiment: mask complete data, descend, and record the metrics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pols.choices.masks import Observation
from pols.choices.samplings import Order
from pols.config.settings import Settings
from pols.solver.descent import Descent, kernel_for, load
from pols.solver.draws.sampler import make_sampler, reseeded
from pols.solver.draws.seeds import kernel_seed, mask_generator
from pols.solver.group import Group, Member
from pols.solver.preparation import Case, prepare
from pols.solver.recording import Recorder
from pols.solver.solo import SoloDescent, SparseDescent
from pols.solver.state import BlockTable, Sampler, SharedSystem, SparseRows, System
from pols.solver.stopwatch import Stopwatch
from pols.usercode.calls import Calls

OnSteps = Callable[[int], object]  # hears of progress many times a second; it may raise to stop
MakeDescent = Callable[[System, Member, Sampler], SoloDescent]


class Trial(NamedTuple):
    """One trial as it starts."""

    number: int
    observation: Observation | None  # if the mask is fixed
    calls: Sequence[Calls]  # of each curve


class TrialRecord(NamedTuple):
    metrics: dict[str, np.ndarray]  # each at every record; inf from where the trial diverged
    x: np.ndarray  # the final estimate; inf if the trial diverged
    seconds: float  # that its steps take when it runs alone


class _Lineup(NamedTuple):
    """What the dense kernel runs on. Without a fixed mask it serves one trial after another."""

    system: SharedSystem
    group: Group
    sampler: Sampler
    stopwatch: Stopwatch


class Simulation:
    """The trials of curves that have one A, and draw the same blocks and masks of it.

    Those with a rule or a sparse A come one at a time.
    """

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases
        self._problem, self._settings = cases[0]  # for what they have in common
        self._problems = list(dict.fromkeys(case.problem for case in cases))
        self._lengths = [case.settings.iterations for case in cases]
        self._recorder = Recorder(cases)
        self._lineup: _Lineup | None = None

        A = self._problem.stored_A
        self._rows: np.ndarray | SparseRows
        if isinstance(A, np.ndarray):
            self._rows = A
            self._longest_row = self._problem.n
        else:
            starts = A.indptr.astype(np.int64)
            self._rows = SparseRows(starts, A.indices.astype(np.int32, copy=False), A.data)
            self._longest_row = int(np.diff(starts).max())
            block_lengths = np.diff(starts[:: self._settings.ell], append=starts[-1])
            self._on_sparse_rows = partial(SparseDescent, int(block_lengths.max()))

    def start(self, number: int, calls: Sequence[Calls]) -> Trial:
        """The first curve draws the mask."""
        settings = self._settings
        observation = None
        if settings.has_fixed_holes:
            rng = mask_generator(settings.seed, number)
            observation = settings.mask.draw(self._problem, settings.p, settings.q, rng, calls[0])
        return Trial(number, observation, calls)

    def run(self, trial: Trial, on_steps: OnSteps = lambda steps: None) -> list[TrialRecord]:
        """On the kernel that suits A."""
        if isinstance(self._rows, SparseRows):
            return [self.run_alone(trial, on_steps, self._on_sparse_rows)]
        lineup = self._lineup or self._line_up(self._rows, trial)
        if trial.observation is None:
            self._lineup = lineup
        system, group, sampler, stopwatch = lineup

        group.restart()
        seed = kernel_seed(self._settings.seed, trial.number)
        descent = Descent(system, group, reseeded(sampler, seed))
        self._descend(descent, trial, on_steps, after_stretch=stopwatch.tick)
        records = []
        for j in range(len(self.cases)):
            seconds = stopwatch.seconds(j, self._recorder.steps_taken(j))
            records.append(self._record_of(j, descent, seconds))
        return records

    def run_alone(self, trial: Trial, on_steps: OnSteps, make_descent: MakeDescent) -> TrialRecord:
        (member,), table = self._prepare(trial)
        system = System(
            A=self._rows,
            b=self._problem.b,
            n=self._problem.n,
            ell=self._settings.ell,
            tau=self._settings.tau,
            weight_A=member.weights.A,
            weight_b=member.weights.b,
            correction=member.weights.correction,
            skip=member.skips_rows,
        )
        seed = kernel_seed(self._settings.seed, trial.number)
        sampler = self._samplers(trial, table)(seed, q=member.q)
        descent = make_descent(system, member, sampler)
        self._descend(descent, trial, on_steps)
        return self._record_of(0, descent, descent.seconds)

    def _line_up(self, A: np.ndarray, trial: Trial) -> _Lineup:
        settings = self._settings
        b = np.column_stack([problem.b for problem in self._problems])
        system = SharedSystem(A, b, self._problem.n, settings.ell, settings.tau)
        members, table = self._prepare(trial)
        make = self._samplers(trial, table)
        hides_A = trial.observation.hides_A if trial.observation else settings.p < 1
        stopwatch = Stopwatch(self.cases[0], system, members, make, hides_A)
        lowest_q = min(member.q for member in members)
        sampler = make(kernel_seed(settings.seed, trial.number), q=lowest_q)
        return _Lineup(system, Group.of(members, settings.ell), sampler, stopwatch)

    def _prepare(self, trial: Trial) -> tuple[list[Member], BlockTable]:
        plans, table = prepare(self.cases, trial.observation)
        members = []
        for (problem, settings), plan in zip(self.cases, plans, strict=True):
            member = Member(
                plan=plan,
                start=settings.start(problem.n),
                weights=settings.method.weights(settings.p, settings.q),
                side=self._problems.index(problem),
                q=settings.q,
                skips_rows=settings.method.skips_rows,
            )
            members.append(member)
        return members, table

    def _samplers(self, trial: Trial, table: BlockTable) -> Callable[..., Sampler]:
        """From a seed and q. It does not hold `self`, since a cycle would keep A in memory."""
        settings = self._settings
        return partial(
            make_sampler,
            row_length=self._longest_row,
            p=settings.p,
            fixed=trial.observation,
            table=table,
            order=settings.sampling.order,
            s=settings.blocks(self._problem.m, self._problem.n).s,
        )

    def _descend(
        self,
        descent: Descent | SoloDescent,
        trial: Trial,
        on_steps: OnSteps,
        after_stretch: Callable[[int], object] = lambda steps: None,
    ) -> None:
        recorder = self._recorder
        recorder.restart(trial.calls)
        reported = 0
        while (pause := recorder.next_pause()) is not None:
            descent.stretch(recorder.logbook, pause)
            done = sum(min(descent.k, length) for length in self._lengths)
            after_stretch(done - reported)
            on_steps(done - reported)
            reported = done
            recorder.measure_complete_lots()
        on_steps(sum(self._lengths) - reported)

    def _record_of(self, j: int, descent: Descent | SoloDescent, seconds: float) -> TrialRecord:
        recorder = self._recorder
        if recorder.has_diverged(j):
            x = np.full(self._problem.n, np.inf)
        else:
            x = descent.estimate(j, recorder.steps_taken(j))
        return TrialRecord(recorder.metrics_of(j), x, seconds)


def load_kernel(settings: Settings, m: int, n: int) -> None:
    """The dense one that these settings are likely to need, before there is a problem."""
    sampling = settings.sampling
    needs_table = not sampling.has_equal_chances or sampling.order is Order.SHUFFLED
    is_automatic = settings.stages is None
    is_plain = not (needs_table or is_automatic or settings.method.skips_rows)
    load(kernel_for(settings.blocks(m, n), is_plain))
