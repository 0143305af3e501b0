"""One trial of the paper's experiment: mask complete data, run SGD, and record the metrics."""

import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from pols.choices.masks import Observation, observe
from pols.choices.samplings import BlockChances, Order
from pols.compilation.clock import seconds_since, start_timer
from pols.config.settings import Settings
from pols.problem.model import Problem
from pols.solver.cost import rows_cost
from pols.solver.dense import DenseDescent, kernel_for, preload
from pols.solver.group import CurveParameters, Group
from pols.solver.history import make_recorders
from pols.solver.sampling import (
    UNIFORM,
    alias_table,
    kernel_seed,
    make_sampler,
    mask_generator,
    reseeded,
)
from pols.solver.schedule import NO_DECAY, StepPlan
from pols.solver.single import SingleDescent
from pols.solver.sparse import SparseDescent
from pols.solver.state import BlockTable, Sampler, SharedSystem, SparseRows, System, Times, Timing
from pols.solver.timing import MakeDescent, sampled_seconds
from pols.usercode.function import UserCodeError

if TYPE_CHECKING:
    from pols.usercode.calls import Calls

Curves = Sequence[tuple[Problem, Settings]]
OnSteps = Callable[[int], object]  # hears of progress many times a second; it may raise to stop

# So many are kept for each problem. Trials come group by group, and a table may be as large as A.
_RECENT_PLANS = 100
_RECENT_TABLES = 3

Kept = TypeVar("Kept")


class Trial(NamedTuple):
    """A trial as it starts: its number, its fixed mask, and its copies of the user's functions."""

    number: int
    observation: Observation | None  # if the mask is fixed
    calls: Sequence["Calls"]  # of each curve


class TrialRecord(NamedTuple):
    """What one trial of one curve gave. After its end, each record repeats the last."""

    metrics: dict[str, np.ndarray]  # each at every record; inf from where the trial diverged
    x: np.ndarray  # the final estimate; inf if the trial diverged
    stop_step: int | None  # if it has reached its tolerance
    seconds: np.ndarray  # that its steps take until each record, when it runs alone
    setup_seconds: float  # of planning its step sizes, and of its rule's setup
    timing: Timing
    rows_per_step: float  # on average
    has_column_steps: bool  # `alpha: auto` has given each column a step size of its own
    breakdown: str = ""  # how a single step has lost the trial, or why it has no estimate


class _Workspace(NamedTuple):
    """What the dense kernel runs on. With fresh masks, one trial after another reuses it."""

    system: SharedSystem
    group: Group
    sampler: Sampler
    curves: list[CurveParameters]
    table: BlockTable


class Simulation:
    """Runs the trials of curves that have one A, and draw the same blocks and masks of it.

    A curve with a rule, an estimator or a sparse A comes by itself.
    """

    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        self._problem, self._settings = curves[0]  # for what they have in common
        self._problems = list(dict.fromkeys(problem for problem, _ in curves))
        self._lengths = [settings.iterations for _, settings in curves]
        self._history, self._recorders = make_recorders(curves)
        self._workspace: _Workspace | None = None

        A = self._problem.stored_A
        self._rows: np.ndarray | SparseRows
        if isinstance(A, np.ndarray):
            self._rows = A
            self._longest_row = self._problem.n
        else:
            starts = A.indptr.astype(np.int64)
            self._rows = SparseRows(starts, A.indices.astype(np.int32, copy=False), A.data)
            self._longest_row = int(np.diff(starts).max())

    def start(self, number: int, calls: Sequence["Calls"]) -> Trial:
        """Begin a trial by drawing its mask, if that is fixed. The first curve draws it."""
        settings = self._settings
        observation = None
        if settings.has_fixed_holes:
            rng = mask_generator(settings.seed, number)
            observation = settings.mask.draw(self._problem, settings.p, settings.q, rng, calls[0])
        return Trial(number, observation, calls)

    def run(self, trial: Trial, on_steps: OnSteps = lambda steps: None) -> list[TrialRecord]:
        """Run a trial of built-in methods, on the kernel that suits A."""
        if isinstance(self._rows, SparseRows):
            return [self.run_alone(trial, on_steps, SparseDescent)]
        workspace = self._workspace or self._make_workspace(self._rows, trial)
        if trial.observation is None:
            self._workspace = workspace
        system, group, sampler, curves, table = workspace

        group.restart()
        seed = kernel_seed(self._settings.seed, trial.number)
        descent = DenseDescent(system, group, reseeded(sampler, seed))
        self._descend(descent, trial, on_steps)

        def alone(curve: CurveParameters) -> DenseDescent:
            own_sampler = self._sampler(trial, table, curve.q)
            return DenseDescent(system, Group.of([curve], system.ell), own_sampler)

        return [
            self._record_of(j, descent, self._times(j, curve, alone, on_steps), curve, table)
            for j, curve in enumerate(curves)
        ]

    def run_alone(
        self,
        trial: Trial,
        on_steps: OnSteps,
        make_descent: Callable[[System, CurveParameters, Sampler], SingleDescent],
    ) -> TrialRecord:
        """Run a trial of the only curve, whose steps the result of `make_descent` takes."""
        (curve,), table = self._prepare(trial)
        system = System(
            A=self._rows,
            b=self._problem.b,
            n=self._problem.n,
            ell=self._settings.ell,
            tau=self._settings.tau,
            weight_A=curve.weights.A,
            weight_b=curve.weights.b,
            correction=curve.weights.correction,
            skip=curve.skips_rows,
        )

        def alone(curve: CurveParameters) -> SingleDescent:
            return make_descent(system, curve, self._sampler(trial, table, curve.q))

        descent = alone(curve)
        self._descend(descent, trial, on_steps)
        (recorder,) = self._recorders
        times = descent.times(recorder.steps, recorder.seconds, partial(on_steps, 0))
        times = times or self._times(0, curve, alone, on_steps)
        record = self._record_of(0, descent, times, curve, table)
        breakdown = descent.breakdown(self._problem.x_star) if recorder.has_diverged else ""
        return record._replace(breakdown=breakdown)

    def _make_workspace(self, A: np.ndarray, trial: Trial) -> _Workspace:
        settings = self._settings
        b = np.column_stack([problem.b for problem in self._problems])
        system = SharedSystem(A, b, self._problem.n, settings.ell, settings.tau)
        parameters, table = self._prepare(trial)
        lowest_q = min(curve.q for curve in parameters)
        sampler = self._sampler(trial, table, lowest_q)
        group = Group.of(parameters, settings.ell)
        return _Workspace(system, group, sampler, parameters, table)

    def _prepare(self, trial: Trial) -> tuple[list[CurveParameters], BlockTable]:
        plans, table = prepare(self.curves, trial.observation)
        parameters = []
        for (problem, settings), plan in zip(self.curves, plans, strict=True):
            curve = CurveParameters(
                plan=plan,
                start=settings.start(problem.n),
                weights=settings.method.weights(settings.p, settings.q),
                rhs=self._problems.index(problem),
                q=settings.q,
                skips_rows=settings.method.skips_rows,
            )
            parameters.append(curve)
        return parameters, table

    def _sampler(self, trial: Trial, table: BlockTable, q: float) -> Sampler:
        settings = self._settings
        return make_sampler(
            kernel_seed(settings.seed, trial.number),
            row_length=self._longest_row,
            p=settings.p,
            q=q,
            fixed=trial.observation,
            table=table,
            order=settings.sampling.order,
            s=settings.partition(self._problem.m, self._problem.n).drawn.s,
            random_rows=settings.has_random_blocks,
        )

    def _times(
        self, j: int, curve: CurveParameters, alone: MakeDescent, on_steps: OnSteps
    ) -> Times:
        """Time built-in method j, which has just ended its trial."""
        steps = self._recorders[j].steps
        if self._settings.is_tuning:
            return Times(np.zeros(len(steps)), "estimated")
        step_cost = rows_cost(self._settings.ell, self._problem.stored_A.size // self._problem.m)
        seconds = sampled_seconds(alone, curve, steps, step_cost, partial(on_steps, 0))
        return Times(seconds, "estimated")

    def _descend(
        self, descent: DenseDescent | SingleDescent, trial: Trial, on_steps: OnSteps
    ) -> None:
        history = self._history
        for recorder, calls in zip(self._recorders, trial.calls, strict=True):
            recorder.restart(calls)
        reported = 0
        while running := [r for r in self._recorders if r.last_step is None]:
            try:
                descent.run_chunk(history, min(recorder.window_end for recorder in running))
            except UserCodeError:  # which does not count in a step beyond the trial's end
                (recorder,) = running
                recorder.close_window()
                if not recorder.has_stopped:
                    raise
                break
            done = sum(min(descent.k, length) for length in self._lengths)
            on_steps(done - reported)
            reported = done
            for recorder in running:
                if recorder.is_window_complete:
                    recorder.close_window()
        on_steps(sum(self._lengths) - reported)

    def _record_of(
        self,
        j: int,
        descent: DenseDescent | SingleDescent,
        times: Times,
        curve: CurveParameters,
        table: BlockTable,
    ) -> TrialRecord:
        recorder = self._recorders[j]
        assert recorder.last_step is not None
        x = recorder.last_estimate
        if recorder.has_diverged:
            x = np.full(self._problem.n, np.inf)
        elif x is None:
            x = descent.estimate(j, recorder.last_step)
        records = recorder.step_of_record
        # The clock's noise can make a very short interval negative.
        seconds = np.maximum.accumulate(np.append(0.0, times.seconds[1:]))
        return TrialRecord(
            metrics={name: values[records] for name, values in recorder.values.items()},
            x=x,
            stop_step=recorder.last_step if recorder.has_stopped else None,
            seconds=seconds[records],
            setup_seconds=curve.plan.seconds,
            timing=times.timing,
            rows_per_step=self._rows_per_step(table),
            has_column_steps=bool(np.ptp(curve.plan.column_scale)),
        )

    def _rows_per_step(self, table: BlockTable) -> float:
        """The mean height of the blocks that are drawn. The last block of rows may be short."""
        blocks = self._settings.partition(self._problem.m, self._problem.n)
        if blocks.have_equal_heights:
            return blocks.ell
        if not len(table.block):
            return blocks.m / blocks.s
        first_rows = table.block // blocks.t * blocks.ell
        heights = np.minimum(blocks.ell, blocks.m - first_rows)
        return float(np.average(heights, weights=1 / table.gain))


def load_kernel(settings: Settings, m: int, n: int) -> None:
    """Load the dense kernel that these settings are likely to need, before there is a problem."""
    sampling = settings.sampling
    needs_table = not sampling.has_equal_chances or sampling.order is Order.SHUFFLED
    is_automatic = settings.stages is None
    is_plain = not (needs_table or is_automatic or settings.method.skips_rows)
    preload(kernel_for(settings.partition(m, n), is_plain))


class _Recent(Generic[Kept]):
    """The latest values that were made for each problem, which all its trials share."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._by_problem = WeakKeyDictionary[Problem, tuple[Any, dict[Hashable, Kept]]]()

    def get(self, problem: Problem, key: Hashable, make: Callable[[], Kept]) -> Kept:
        making, recent = self._by_problem.setdefault(problem, (threading.Lock(), {}))
        with making:  # the trials of other problems need not wait
            if key not in recent:
                if len(recent) == self._count:
                    oldest = next(iter(recent))
                    del recent[oldest]
                recent[key] = make()
            return recent[key]


_plans = _Recent[StepPlan](_RECENT_PLANS)
_tables = _Recent[tuple[BlockChances | None, BlockTable]](_RECENT_TABLES)


def prepare(curves: Curves, observation: Observation | None) -> tuple[list[StepPlan], BlockTable]:
    """Settle each curve's step sizes, and the chances of the blocks that they all draw.

    Neither depends on an entry that a fixed mask hides. Fresh masks hide no entry for long, so
    with them the complete data are read.
    """
    problem, settings = curves[0]  # for what they have in common
    chances, table = _block_chances(problem, settings, observation)
    plans = [_step_plan(problem, settings, observation, chances) for problem, settings in curves]
    return plans, table


def _block_chances(
    problem: Problem, settings: Settings, observation: Observation | None
) -> tuple[BlockChances | None, BlockTable]:
    if settings.sampling.has_equal_chances:
        return None, UNIFORM
    blocks = settings.partition(problem.m, problem.n)

    def make() -> tuple[BlockChances | None, BlockTable]:
        chances = settings.sampling.chances(observe(problem.A, observation, settings.ell), blocks)
        return chances, alias_table(chances)

    return make() if observation else _tables.get(problem, (settings.sampling, blocks), make)


def _step_plan(
    problem: Problem,
    settings: Settings,
    observation: Observation | None,
    chances: BlockChances | None,
) -> StepPlan:
    decay = settings.decay or NO_DECAY
    if settings.stages is not None:
        return StepPlan(settings.stages, np.ones(problem.n), settings.tail_start, decay)
    from pols.solver.auto.plan import automatic_plan

    import_module("scipy.sparse.linalg")  # which planning needs, but should not pay for

    def make() -> StepPlan:
        started = start_timer()
        plan = automatic_plan(problem, settings, observation, chances)
        return plan._replace(seconds=seconds_since(started))

    plan = make() if observation else _plans.get(problem, settings.for_any_trial(), make)
    return plan._replace(decay=decay)
