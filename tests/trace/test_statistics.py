"""Intervals are tested on samples whose true mean and gain have closed forms."""

import numpy as np
import pytest
from scipy import stats

from pols.trace.statistics import gain_over, mean_interval, rests_on_one_trial

REPEATS = 2000


@pytest.mark.parametrize("trials", [3, 10])
@pytest.mark.parametrize("spread", [0.2, 4], ids=["at a horizon", "falling"])
def test_a_gains_interval_covers_95_times_in_100(trials, spread):
    covariance = spread**2 * np.array([[1, 0.3], [0.3, 0.25]])
    logs = np.random.default_rng(0).multivariate_normal([2, 0], covariance, (REPEATS, trials))
    gains = [gain_over(*pair.T) for pair in np.exp(logs)]
    covered = np.mean([gain.low < np.exp(2) < gain.high for gain in gains])
    assert covered == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(("spread", "least"), [(0.2, 0.93), (1, 0.93), (3, 0.88)])
def test_a_means_interval_covers_a_log_normal_mean(spread, least):
    """Cox's interval is approximate. At the widest spread, Student's covers in a quarter."""
    values = np.random.default_rng(0).lognormal(0, spread, (10, REPEATS))
    low, high = mean_interval(values)
    true_mean = np.exp(spread**2 / 2)
    assert least < np.mean((low < true_mean) & (true_mean < high)) < 0.97
    assert (low > 0).all()


@pytest.mark.parametrize("other", [[-1, 2, 4], [0, 2, 4]], ids=["signed", "with a zero"])
def test_a_quantity_that_is_not_positive_has_students_interval(other):
    values = np.column_stack([other, [1, 2, 4]])
    students = np.array(stats.ttest_1samp(values, 0).confidence_interval())
    is_students = np.isclose(mean_interval(values), students).all(axis=0)
    assert is_students.tolist() == [True, min(other) < 0]


@pytest.mark.parametrize("value", [0, -1, np.inf, np.nan])
def test_a_pair_that_is_not_positive_and_finite_gives_no_gain(value):
    gain = gain_over(np.array([4, 4, value]), np.array([1, 2, value]))
    assert np.isnan([gain.ratio, gain.low, gain.high]).all()
    assert gain.wins == 2


def test_rounding_wins_no_trial():
    baseline = np.array([0.3, 0.3, 0.3, -0.3])
    own = baseline - [1e-15, 1e-6, 0, 1e-15]
    assert gain_over(baseline, own).wins == 1


@pytest.mark.parametrize(
    ("values", "does"),
    [
        ([1, 1, 1, 1, 5], True),
        ([1, 1, 1, 1, -5], True),
        ([1, 1, 1, 1, 3], False),
        ([1, 1, 3], False),
        ([1, 9], False),
        ([0, 0, 0], False),
        ([1, 1, np.inf], False),
    ],
)
def test_whether_a_mean_rests_on_one_trial(values, does):
    assert rests_on_one_trial(np.array(values)) == does
