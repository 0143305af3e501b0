"""Which pieces of work go into one batch. No result depends on it.

Curves that see the same rows and masks form a group, and short trials share their overhead. Groups
are cut where that lets all threads finish together.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from pols.arithmetic import ceil_div
from pols.runner.planning.plan import KeyedTask
from pols.solver.cost import cost_together, rows_cost, shared_part, waiting_estimates

# Costs are counted in entries of A, as in `solver/cost.py`.
_BATCH_COST = 2**28  # for each curve: about a tenth of a second
_TRIAL_OVERHEAD = 2**20  # Python's part in a trial
_BLAS_SPEEDUP = 10  # of an entry in a product of matrices, as for a limit point or a metric
_RULE_SLOWDOWN = 10  # of a rule in NumPy expressions, against the kernel
_BATCHES_A_THREAD = 4  # at least, if there are enough trials: costs are only estimates

_WIDEST = 32  # curves in a group; more gain nothing
_LONG_TRIAL = 2**39  # a minute or two
_WIDEST_IF_LONG = 8  # since nothing of a group's trial is kept until it ends
_SLOWEST_STEP = 2**30  # of a whole group, which cannot be interrupted: some tenths of a second
_VECTORS_A_CURVE = 8  # of length n, in the kernel and around it
_GROUP_ENTRIES = 2**21  # of a group's vectors and waiting estimates: 16 MB


class Pieces(NamedTuple):
    """The same pieces of each of these tasks."""

    tasks: list[KeyedTask]
    indices: list[int]


def batches_of(left: Sequence[Pieces], threads: int) -> list[Pieces]:
    """For work on one A."""
    groups = [narrow for group in _groups(left) for narrow in _narrowed(group)]
    pending = sum(len(group.indices) for group in groups)
    most_trials = max(1, pending // (_BATCHES_A_THREAD * threads))
    batches = []
    for tasks, indices in groups:
        size = min(most_trials, max(1, _BATCH_COST // max(map(_cost_of, tasks))))
        for first in range(0, len(indices), size):
            batches.append(Pieces(tasks, indices[first : first + size]))
    return _balanced(batches, threads)


def _groups(left: Sequence[Pieces]) -> Iterator[Pieces]:
    """A piece is computed for those tasks alone that lack it."""
    lacking: dict[Hashable, dict[int, list[KeyedTask]]] = defaultdict(lambda: defaultdict(list))
    for tasks, indices in left:
        for keyed in tasks:
            draws = keyed.task.shared_draws(keyed.source) or keyed.key
            for index in indices:
                lacking[draws][index].append(keyed)
    for tasks_by_index in lacking.values():
        alike: dict[tuple[str, ...], Pieces] = {}
        for index, tasks in sorted(tasks_by_index.items()):
            keys = tuple(keyed.key for keyed in tasks)
            alike.setdefault(keys, Pieces(tasks, [])).indices.append(index)
        yield from alike.values()


def _narrowed(group: Pieces) -> Iterator[Pieces]:
    """Long curves go with long ones, so that none runs on by itself."""
    tasks = sorted(group.tasks, key=lambda keyed: -keyed.task.steps)
    parts = ceil_div(len(tasks), _widest_group(tasks[0]))
    width = ceil_div(len(tasks), parts)
    for first in range(0, len(tasks), width):
        yield Pieces(tasks[first : first + width], group.indices)


def _widest_group(keyed: KeyedTask) -> int:
    settings = keyed.task.settings
    n = keyed.source.n
    vectors = _VECTORS_A_CURVE + (waiting_estimates(n, settings.points) if settings.metrics else 0)
    limits = (
        _WIDEST_IF_LONG if _cost_of(keyed) > _LONG_TRIAL else _WIDEST,
        _SLOWEST_STEP // rows_cost(settings.ell, n),
        _GROUP_ENTRIES // (vectors * n),
    )
    return max(1, min(limits))


def _cost_of(keyed: KeyedTask) -> int:
    """Of one piece, alone."""
    task = keyed.task
    settings = task.settings
    row_length = keyed.source.row_length
    whole_matrix = rows_cost(keyed.source.m, row_length)
    cost = task.steps * rows_cost(settings.ell, row_length) + _TRIAL_OVERHEAD
    if settings.mask.is_fixed:
        cost += row_length * whole_matrix // _BLAS_SPEEDUP
    if task.rule:
        cost *= _RULE_SLOWDOWN
    if settings.metrics:
        cost += settings.points * len(settings.metrics) * whole_matrix // _BLAS_SPEEDUP
    return cost


def _balanced(batches: list[Pieces], threads: int) -> list[Pieces]:
    """Fill each thread up to a common deadline, and pass the curves beyond it to the next one.

    McNaughton, "Scheduling with deadlines and loss functions", 1959,
    https://doi.org/10.1287/mnsc.6.1.1
    """
    waiting = deque((batch, _costs_of(batch)) for batch in batches)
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
        (tasks, indices), costs = waiting.popleft()
        load = loads[0]
        count = _curves_to_fill(deadline - load, costs)
        heapq.heapreplace(loads, load + cost_together(costs[:count]))
        balanced.append(Pieces(tasks[:count], indices))
        if count < len(tasks):
            waiting.appendleft((Pieces(tasks[count:], indices), costs[count:]))
    return balanced


def _costs_of(batch: Pieces) -> list[int]:
    return [_cost_of(keyed) * len(batch.indices) for keyed in batch.tasks]


def _curves_to_fill(room: int, costs: list[int]) -> int:
    """The fewest that take at least this long, or all."""
    count = len(costs)
    while count > 1 and cost_together(costs[: count - 1]) >= room:
        count -= 1
    return count
