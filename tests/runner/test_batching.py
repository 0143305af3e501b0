"""Which curves go together, and whether the threads are kept busy."""

import heapq
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from pols.runner import batching
from pols.runner.batching import batches_of
from pols.runner.run import Study
from pols.runner.work import Batch
from pols.solver.cost import cost_together
from support.common import SMALL

LONG = SMALL | {"iterations": 1e7}


def tasks_and_source(config):
    (plan,) = Study([config], {}).plans
    return plan.tasks(), plan.curves[0].source


def planned(config, threads=1):
    tasks, source = tasks_and_source(config)
    return batches_of([Batch([task], list(range(task.trials))) for task in tasks], source, threads)


def widths(config, threads=1):
    return [len(batch.tasks) for batch in planned(config | {"trials": 1}, threads)]


def sweep(count):
    return {"curves": {"alpha": {"from": 1e-4, "to": 1e-2, "count": count}}}


def rule(x, step):
    pass


def mask(rng, A, b, p, q, rate=0.5):
    return rng.random(A.shape) < rate, b > 0


@pytest.mark.parametrize(
    ("both", "second", "is_shared"),
    [
        ({}, {"alpha": "auto", "average": True, "iterations": 90, "x0": np.ones(6)}, True),
        ({}, {"method": "skip", "q": 0.5, "decay": {"after": 5, "power": 1}}, True),
        ({}, {"rhs": "inconsistent"}, True),
        ({"mask": "fixed"}, {"rhs": "inconsistent", "method": "naive"}, True),
        ({"mask": mask}, {"alpha": 0.02}, True),
        ({}, {"p": 0.5}, False),
        ({}, {"ell": 2}, False),
        ({}, {"tau": 2}, False),
        ({}, {"sampling": "cyclic"}, False),
        ({}, {"mask": "fixed"}, False),
        ({"mask": "fixed"}, {"q": 0.5}, False),
        ({"mask": mask}, {"rhs": "inconsistent"}, False),
        ({"mask": mask}, {"params": {"rate": 0.9}}, False),
        ({"method": rule}, {"alpha": 0.02}, False),
        ({"data": {"A": sparse.eye_array(6), "sparse": True}}, {"alpha": 0.02}, False),
    ],
)
def test_curves_go_together_if_they_see_the_same_rows_and_masks(both, second, is_shared):
    assert widths(SMALL | {"curves": [both, both | second]}) == ([2] if is_shared else [1, 1])


@pytest.mark.parametrize("seed", range(20))
def test_each_missing_trial_is_computed_once_and_no_other(seed):
    rng = np.random.default_rng(seed)
    curves = {"alpha": [0.01, 0.02, 0.03], "iterations": [10, 1e5, 1e7], "p": [0.5, 0.9]}
    left = []
    tasks, source = tasks_and_source(SMALL | {"curves": curves, "trials": 7, "theory": True})
    for task in tasks:
        is_missing = rng.random(task.trials) < rng.choice([0.3, 0.9, 1])
        left.append(Batch([task], np.flatnonzero(is_missing).tolist()))

    def pieces(batches):
        return Counter((k.key, i) for tasks, indices in batches for k in tasks for i in indices)

    assert pieces(batches_of(left, source, threads=int(rng.integers(1, 40)))) == pieces(left)


@pytest.mark.parametrize(
    ("trials", "threads", "expected"),
    [
        (1, 2, [8, 8]),
        (1, 4, [4] * 4),
        (1, 64, [1] * 16),
        (3, 2, [16, 16, 8, 8]),
        (10, 2, [16] * 10),
    ],
)
def test_a_group_is_cut_only_for_threads_that_would_be_idle(trials, threads, expected):
    batches = planned(LONG | sweep(16) | {"trials": trials}, threads)
    assert [len(batch.tasks) for batch in batches] == expected


@pytest.mark.parametrize("trials", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("threads", [2, 3, 8, 16])
def test_the_threads_finish_together(trials, threads):
    ends = [0] * threads
    for batch in planned(LONG | sweep(32) | {"trials": trials}, threads):
        lone_costs = [1000 * len(batch.trials)] * len(batch.tasks)
        heapq.heapreplace(ends, ends[0] + cost_together(lone_costs))
    assert np.mean(ends) > 0.8 * max(ends)


def test_a_group_is_kept_small_enough(monkeypatch):
    assert widths(SMALL | sweep(70)) == [24, 24, 22]
    assert widths(SMALL | sweep(16) | {"iterations": 1e11}) == [8, 8]
    wide = SMALL | sweep(16) | {"m": 2000, "n": 2000}
    assert widths(wide) == [16]
    assert widths(wide | {"metrics": ["risk"]}) == [6, 6, 4]  # for their waiting estimates
    monkeypatch.setattr(batching, "_SLOWEST_STEP", 2 * 10**7)
    assert widths(wide | {"ell": "m"}) == [4] * 4
