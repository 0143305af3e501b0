import numpy as np
import pytest

from pols.rules.checkpoints import Checkpoints, fixed_checkpoints


def sampled(end, trial, **budget):
    checkpoints = Checkpoints([], 8, end, trial)
    checkpoints.allow(**budget)
    steps = [7]
    while (k := checkpoints.next_from(steps[-1] + 1)) < end:
        checkpoints.passed(k)
        steps.append(k)
    return steps[1:]


def test_the_fixed_ones():
    assert fixed_checkpoints(8, 1000, [2, 300, 5000]) == [8, 64, 299, 300, 301, 512, 999]


def test_a_short_trial_is_compared_at_every_step():
    assert sampled(100, 0, allowance=0.1, step_seconds=1e-6, cost=1e-4) == [*range(8, 100)]


def test_long_trials_spend_their_share_all_along_and_at_different_steps():
    budget = {"allowance": 0.1, "step_seconds": 1e-6, "cost": 1e-4}
    first, second = (sampled(10**6, trial, **budget) for trial in (0, 1))
    assert len(first) * 1e-4 == pytest.approx(0.02, rel=0.05)
    assert np.histogram(first, bins=10, range=(0, 10**6))[0].min() > 15
    assert len({k % 10 for k in first}) == 10
    assert len(set(first) & set(second)) < 3
