"""Means, intervals and gains over the trials, which are always the first axis.

While a curve still falls, its trials' errors are about log-normal. Student's interval on the errors
themselves then seldom covers, so the intervals here come from their logarithms.
"""

from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95
_ROUNDING = 1e-9  # relative: two forms of one method may end this far apart
_MOST_LOG = 700  # beyond it, exp overflows

# A diverged trial is inf, and a metric may be −inf in one trial and inf in another.
_quietly = np.errstate(all="ignore")


@_quietly
def mean_of(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0)


@_quietly
def median_of(values: np.ndarray) -> np.ndarray:
    return np.median(values, axis=0)


@_quietly
def quartiles_of(values: np.ndarray) -> np.ndarray:
    """The lower and the upper quartile."""
    return np.quantile(values, [0.25, 0.75], axis=0)


@_quietly
def standard_error(values: np.ndarray) -> np.ndarray:
    """That of the mean. It is NaN for a single trial."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


@_quietly
def rests_on_one_trial(values: np.ndarray) -> bool:
    """Whether one trial makes most of the mean, and more than twice its share."""
    share = abs(values).max() / abs(values).sum()
    return bool(share > max(1 / 2, 2 / len(values)))


@_quietly
def mean_interval(values: np.ndarray) -> np.ndarray:
    """The ends of the mean's interval: Cox's for a positive quantity, and otherwise Student's.

    Land, "An evaluation of approximate confidence interval estimation methods for lognormal means",
    1972, https://doi.org/10.1080/00401706.1972.10488891
    """
    trials = len(values)
    students = _interval(mean_of(values), standard_error(values), trials)
    if (values < 0).any():
        return students
    logarithms = np.log(values)
    variance = logarithms.var(axis=0, ddof=1)
    log_of_mean = mean_of(logarithms) + variance / 2
    its_error = np.sqrt(variance / trials + variance**2 / (2 * (trials - 1)))
    coxs = np.exp(_interval(log_of_mean, its_error, trials).clip(-_MOST_LOG, _MOST_LOG))
    return np.where((values > 0).all(axis=0), coxs, students)


def _interval(estimate: np.ndarray, error: np.ndarray, trials: int) -> np.ndarray:
    from scipy.special import stdtrit  # the quantile of `stats.t`, which is slow to import

    half_width = stdtrit(trials - 1, (1 + CONFIDENCE) / 2) * error
    return np.array([estimate - half_width, estimate + half_width])


class Gain(NamedTuple):
    """The geometric mean of the baseline's value over a curve's, with its interval."""

    ratio: float  # NaN, like the next two, unless all values are positive and finite
    low: float
    high: float
    wins: int  # the trials in which the curve's value is the lower one


@_quietly
def gain_over(baseline: np.ndarray, own: np.ndarray) -> Gain:
    """Compare paired trials. One that never got there is NaN, and loses against one that did."""
    is_lower = own < np.where(np.isnan(baseline), np.inf, baseline)
    is_a_tie = np.isclose(own, baseline, rtol=_ROUNDING, atol=0)
    wins = int(np.count_nonzero(is_lower & ~is_a_tie))
    log_ratios = np.log(baseline) - np.log(own)
    if not np.isfinite(log_ratios).all():  # leaving such a pair out would flatter one side
        return Gain(np.nan, np.nan, np.nan, wins)
    mean = mean_of(log_ratios)
    low, high = np.exp(_interval(mean, standard_error(log_ratios), len(own)))
    return Gain(np.exp(mean), low, high, wins)
