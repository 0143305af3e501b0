"""Which trials of which tasks go into one batch. No result depends on it.

Curves that see the same rows and masks form a group, and short trials share their overhead. Groups
are cut where that lets all threads finish together.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence

from pols.arithmetic import ceil_div
from pols.choices.masks import OwnMask
from pols.problem.source import ProblemSource
from pols.runner.work import Batch, Task
from pols.solver.cost import cost_together, rows_cost, shared_part, waiting_estimates

# Costs are counted in entries of A, as in `solver/cost.py`.
_BATCH_COST = 2**28  # for each curve: about a tenth of a second
_TRIAL_OVERHEAD = 2**20  # Python's part in a trial
_BLAS_SPEEDUP = 10  # of an entry in a product of matrices, as for a limit point or a metric
_RULE_SLOWDOWN = 10  # of a rule in NumPy expressions, against the kernel
_ESTIMATOR_PASSES = 100  # over A, as EM or an imputer makes them
_BATCHES_A_THREAD = 4  # at least, if there are enough trials: costs are only estimates

_WIDEST = 32  # curves in a group; more gain nothing
_LONG_TRIAL = 2**39  # a minute or two
_WIDEST_IF_LONG = 8  # since nothing of a group's trial is kept until it ends
_SLOWEST_STEP = 2**30  # of a whole group, which cannot be interrupted: some tenths of a second
_VECTORS_A_CURVE = 8  # of length n, in the kernel and around it
_GROUP_ENTRIES = 2**21  # of a group's vectors and waiting estimates: 16 MB


def batches_of(missing: Sequence[Batch], source: ProblemSource, threads: int) -> list[Batch]:
    """Arrange the missing trials of tasks on the source's A into batches for so many threads."""

    groups = [narrow for group in _groups(missing, source) for narrow in _narrowed(group, source)]
    pending = sum(len(group.trials) for group in groups)
    most_trials = max(1, pending // (_BATCHES_A_THREAD * threads))
    batches = []
    for tasks, trials in groups:
        trial_cost = max(_cost_of(task, source) for task in tasks)
        size = min(most_trials, max(1, _BATCH_COST // trial_cost))
        for first in range(0, len(trials), size):
            batches.append(Batch(tasks, trials[first : first + size]))
    return _balanced(batches, source, threads)


def _groups(missing: Sequence[Batch], source: ProblemSource) -> Iterator[Batch]:
    """Join the tasks that share their draws. A trial is computed only for those that lack it."""
    lacking: dict[Hashable, dict[int, list[Task]]] = defaultdict(lambda: defaultdict(list))
    for tasks, trials in missing:
        for task in tasks:
            draws = _draws_of(task, source)
            for trial in trials:
                lacking[draws][trial].append(task)
    for tasks_by_trial in lacking.values():
        alike: dict[tuple[str, ...], Batch] = {}
        for trial, tasks in sorted(tasks_by_trial.items()):
            keys = tuple(task.key for task in tasks)
            alike.setdefault(keys, Batch(tasks, [])).trials.append(trial)
        yield from alike.values()


def _draws_of(task: Task, source: ProblemSource) -> Hashable:
    """A value that is equal for the tasks that see the same rows and masks of the source's A."""
    settings = task.settings
    if not task.steps or settings.rule or source.nonzeros is not None:
        return task.key  # it runs by itself
    draws: tuple[object, ...] = settings.seed, settings.ell, settings.tau, settings.sampling
    draws += settings.blocks, settings.mask, settings.p
    if settings.mask.is_fixed:
        draws += (settings.q,)
    if isinstance(settings.mask, OwnMask):  # it is shown b
        draws += settings.params, task.problem
    return draws


def _narrowed(group: Batch, source: ProblemSource) -> Iterator[Batch]:
    """Cut a group that is too wide. Long curves go with long ones, so that none runs on alone."""
    tasks = sorted(group.tasks, key=lambda task: -task.steps)
    parts = ceil_div(len(tasks), _widest_group(tasks[0], source))
    width = ceil_div(len(tasks), parts)
    for first in range(0, len(tasks), width):
        yield Batch(tasks[first : first + width], group.trials)


def _widest_group(task: Task, source: ProblemSource) -> int:
    settings = task.settings
    n = source.n
    vectors = _VECTORS_A_CURVE + waiting_estimates(settings, n)
    limits = (
        _WIDEST_IF_LONG if _cost_of(task, source) > _LONG_TRIAL else _WIDEST,
        _SLOWEST_STEP // rows_cost(settings.ell, n),
        _GROUP_ENTRIES // (vectors * n),
    )
    return max(1, min(limits))


def _cost_of(task: Task, source: ProblemSource) -> int:
    """The cost of one trial of this task by itself."""

    settings = task.settings
    row_length = source.row_length
    whole_matrix = rows_cost(source.m, row_length)
    cost = task.steps * rows_cost(settings.ell, row_length) + _TRIAL_OVERHEAD
    if settings.mask.is_fixed:
        cost += row_length * whole_matrix // _BLAS_SPEEDUP
    if settings.rule:
        cost *= _RULE_SLOWDOWN
    if settings.estimator:
        cost += _ESTIMATOR_PASSES * row_length * whole_matrix // _BLAS_SPEEDUP
    if settings.metrics:
        cost += settings.points * len(settings.metrics) * whole_matrix // _BLAS_SPEEDUP
    return cost


def _balanced(batches: list[Batch], source: ProblemSource, threads: int) -> list[Batch]:
    """Fill each thread up to a common deadline, and pass the curves beyond it to the next one.

    McNaughton, "Scheduling with deadlines and loss functions", 1959,
    https://doi.org/10.1287/mnsc.6.1.1
    """
    waiting = deque((batch, _costs_of(batch, source)) for batch in batches)
    repeated = [shared_part(max(costs)) for _, costs in waiting if len(costs) > 1]
    if not repeated:
        return batches
    total = sum(cost_together(costs) for _, costs in waiting)
    most_cuts = threads - 1
    longest_curve = max(max(costs) for _, costs in waiting)
    deadline = max((total + most_cuts * max(repeated)) // threads, longest_curve)

    balanced = []
    loads = [0] * threads
    while waiting:
        (tasks, trials), costs = waiting.popleft()
        load = loads[0]
        count = _curves_to_fill(deadline - load, costs)
        heapq.heapreplace(loads, load + cost_together(costs[:count]))
        balanced.append(Batch(tasks[:count], trials))
        if count < len(tasks):
            waiting.appendleft((Batch(tasks[count:], trials), costs[count:]))
    return balanced


def _costs_of(batch: Batch, source: ProblemSource) -> list[int]:
    return [_cost_of(task, source) * len(batch.trials) for task in batch.tasks]


def _curves_to_fill(room: int, costs: list[int]) -> int:
    """The fewest of these curves that together take at least this long, or else all."""
    count = len(costs)
    while count > 1 and cost_together(costs[: count - 1]) >= room:
        count -= 1
    return count
