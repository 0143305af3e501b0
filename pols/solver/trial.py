"""Trials of the paper's experiment: mask complete data, descend, and record the metrics."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pols.choices.masks import Observation
from pols.choices.samplings import Order
from pols.config.settings import Settings
from pols.solver.descent import Descent, kernel_for, load
from pols.solver.draws.sampler import make_sampler
from pols.solver.group import Group, Member
from pols.solver.preparation import Case, prepare
from pols.solver.recording import Course, Recorder
from pols.solver.solo import SoloDescent, SparseDescent
from pols.solver.state import BlockTable, Sampler, SharedSystem, SparseRows, System
from pols.solver.stopwatch import Stopwatch
from pols.usercode.calls import Calls

OnSteps = Callable[[int], object]  # hears of progress many times a second; it may raise to stop
MakeDescent = Callable[[System, Member, Sampler], SoloDescent]


def kernel_seed(seed: int, trial: int) -> np.random.SeedSequence:
    """Spawn key 0 belongs to the problem, and 1 to the trials."""
    return np.random.SeedSequence(seed, spawn_key=(1, trial, 0))


def mask_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 1)))


def rule_generator(seed: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, trial, 2)))


def _stopwatch_seed(seed: int, trial: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(1, trial, 3))


class Trial(NamedTuple):
    """One trial as it starts."""

    number: int
    observation: Observation | None  # if the mask is fixed
    calls: Sequence[Calls]  # of each curve


class TrialRecord(NamedTuple):
    metrics: dict[str, np.ndarray]  # each at every record; inf from where the trial diverged
    x: np.ndarray  # the final estimate; inf if the trial diverged
    seconds: float  # that its steps take when it runs alone


class Simulation:
    """The trials of curves that have one A, and draw the same blocks and masks of it.

    Those with a rule or a sparse A come one at a time.
    """

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases
        self._courses = [Course.of(case) for case in cases]
        self._problems = list(dict.fromkeys(case.problem for case in cases))
        problem, settings = cases[0]

        A = problem.stored_A
        self._rows: np.ndarray | SparseRows
        self._on_sparse_rows: MakeDescent | None = None
        if isinstance(A, np.ndarray):
            self._rows = A
            self._longest_row = problem.n
            b = np.column_stack([problem.b for problem in self._problems])
            self._shared = SharedSystem(A, b, problem.n, settings.ell, settings.tau)
            self._stopwatch = Stopwatch(self._shared)
        else:
            starts = A.indptr.astype(np.int64)
            self._rows = SparseRows(starts, A.indices.astype(np.int32, copy=False), A.data)
            self._longest_row = int(np.diff(starts).max())
            longest_block = np.diff(starts[:: settings.ell], append=starts[-1]).max()
            self._on_sparse_rows = partial(SparseDescent, int(longest_block))

    def start(self, number: int, calls: Sequence[Calls]) -> Trial:
        """The first curve draws the mask."""
        problem, settings = self.cases[0]
        observation = None
        if settings.has_fixed_holes:
            rng = mask_generator(settings.seed, number)
            observation = settings.mask.draw(problem, settings.p, settings.q, rng, calls[0])
        return Trial(number, observation, calls)

    def run(self, trial: Trial, on_steps: OnSteps = lambda steps: None) -> list[TrialRecord]:
        """On the kernel that suits A."""
        if self._on_sparse_rows:
            return self.run_alone(trial, on_steps, self._on_sparse_rows)
        settings = self.cases[0].settings
        members, table = self._prepare(trial)
        lowest_q = min(member.q for member in members)
        sampler = self._sampler(kernel_seed, trial, table, lowest_q)
        descent = Descent(self._shared, Group.of(members, settings.ell), sampler)
        stopwatch = self._stopwatch
        stopwatch.watch(members, partial(self._sampler, _stopwatch_seed, trial, table))

        recorder = self._descend(descent, trial, on_steps, after_stretch=stopwatch.tick)
        records = []
        for j, member in enumerate(members):
            seconds = stopwatch.seconds(member, recorder.steps_taken(j))
            records.append(_record_of(j, recorder, descent, seconds))
        return records

    def run_alone(
        self, trial: Trial, on_steps: OnSteps, make_descent: MakeDescent
    ) -> list[TrialRecord]:
        ((problem, settings),) = self.cases
        (member,), table = self._prepare(trial)
        system = System(
            A=self._rows,
            b=problem.b,
            n=problem.n,
            ell=settings.ell,
            tau=settings.tau,
            weight_A=member.weights.A,
            weight_b=member.weights.b,
            correction=member.weights.correction,
            skip=member.skips_rows,
        )
        descent = make_descent(system, member, self._sampler(kernel_seed, trial, table, member.q))
        recorder = self._descend(descent, trial, on_steps)
        return [_record_of(0, recorder, descent, descent.seconds)]

    def _prepare(self, trial: Trial) -> tuple[list[Member], BlockTable]:
        plans, table = prepare(self.cases, trial.observation)
        members = []
        for course, plan in zip(self._courses, plans, strict=True):
            problem, settings = course.case
            member = Member(
                plan=plan,
                start=course.start,
                weights=settings.method.weights(settings.p, settings.q),
                side=self._problems.index(problem),
                q=settings.q,
                skips_rows=settings.method.skips_rows,
            )
            members.append(member)
        return members, table

    def _sampler(
        self,
        seed_of: Callable[[int, int], np.random.SeedSequence],
        trial: Trial,
        table: BlockTable,
        q: float,
    ) -> Sampler:
        problem, settings = self.cases[0]
        return make_sampler(
            seed_of(settings.seed, trial.number),
            self._longest_row,
            p=settings.p,
            q=q,
            fixed=trial.observation,
            table=table,
            order=settings.sampling.order,
            s=settings.blocks(problem.m, problem.n).s,
        )

    def _descend(
        self,
        descent: Descent | SoloDescent,
        trial: Trial,
        on_steps: OnSteps,
        after_stretch: Callable[[], object] = lambda: None,
    ) -> Recorder:
        lengths = [case.settings.iterations for case in self.cases]
        recorder = Recorder(self._courses, trial.calls)
        reported = 0
        while (pause := recorder.next_pause()) is not None:
            descent.stretch(recorder.logbook, pause)
            after_stretch()
            done = sum(min(descent.k, length) for length in lengths)
            on_steps(done - reported)
            reported = done
            recorder.measure_complete_lots()
        on_steps(sum(lengths) - reported)
        return recorder


def _record_of(
    j: int, recorder: Recorder, descent: Descent | SoloDescent, seconds: float
) -> TrialRecord:
    if recorder.has_diverged(j):
        x = np.full(recorder.logbook.estimates.shape[-1], np.inf)
    else:
        x = descent.estimate(j, recorder.steps_taken(j))
    return TrialRecord(recorder.metrics_of(j), x, seconds)


def load_kernel(settings: Settings, m: int, n: int) -> None:
    """The dense one that these settings are likely to need, before there is a problem."""
    is_plain = settings.stages is not None and not settings.method.skips_rows
    is_plain &= (
        settings.sampling.has_equal_chances and settings.sampling.order is not Order.SHUFFLED
    )
    load(kernel_for(settings.blocks(m, n), is_plain))
