"""Whether a curve still rises or falls at its end, so that its final value is no horizon."""

import numpy as np

# The share of the steps through which a straight line is fitted. An average changes only like 1/k.
_LAST_SHARE = 0.25
_LAST_SHARE_IF_AVERAGED = 0.5
_FEWEST_RECORDS = 4  # two for the line, and two for the scatter around it
_LEAST_DRIFT = 0.02  # of the way that the curve has come; on a log axis, at most of its value
# Records are correlated, so a level curve's line tilts more than their scatter would suggest.
_LEAST_DRIFT_IN_NOISES = 5


def is_still_moving(
    steps: np.ndarray, trials: np.ndarray, *, is_log: bool, is_averaged: bool
) -> bool:
    """`trials` has the values of each trial at these steps."""
    if not np.isfinite(trials[:, 1:]).all():
        return False
    steps, distinct = np.unique(steps, return_index=True)
    values = np.log(trials[:, distinct]) if is_log else trials[:, distinct]
    share = _LAST_SHARE_IF_AVERAGED if is_averaged else _LAST_SHARE
    late = np.count_nonzero(steps >= (1 - share) * steps[-1])
    count = max(int(late), _FEWEST_RECORDS)
    if count >= len(steps):  # too few records to tell
        return False

    time = steps[-count:] - steps[-count:].mean()
    time /= np.ptp(time)
    centred = values[:, -count:] - values[:, -count:].mean(axis=1, keepdims=True)
    drifts = centred @ time / (time @ time)
    scatter = (centred - np.outer(drifts, time)).std(axis=1, ddof=2)
    noise = np.linalg.norm(scatter) / len(trials)  # of the trials' mean

    start = values[:, 0] if np.isfinite(values[:, 0]).all() else values[:, 1]
    way = abs(np.mean(values[:, -1] - start))
    least = _LEAST_DRIFT * (min(way, 1.0) if is_log else way)
    return bool(abs(drifts.mean()) > max(least, _LEAST_DRIFT_IN_NOISES * noise))
