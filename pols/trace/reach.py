"""How soon a curve gets to a given error."""

from typing import NamedTuple

import numpy as np

from pols.trace.curves import CurveView


class Reach(NamedTuple):
    """Means over the trials, until the first record at or below the error."""

    steps: float | None  # None if a trial never gets there
    seconds: float | None  # also None if the trace has no times
    trials: int  # that get there


def reach_of(curve: CurveView, error: float) -> Reach:
    is_there = curve.error <= error
    arrives = is_there.any(axis=1)
    if not arrives.all():
        return Reach(steps=None, seconds=None, trials=int(arrives.sum()))
    steps = curve.iteration[is_there.argmax(axis=1)]

    seconds = None
    if (whole_seconds := curve.optional("seconds")) is not None:
        # A trial that diverges later stops there, and its time is that of the steps that it took.
        is_lost = np.isinf(curve.error)
        last_record = np.where(is_lost.any(axis=1), is_lost.argmax(axis=1), -1)
        seconds = float(np.mean(whole_seconds * steps / curve.iteration[last_record]))
    return Reach(steps=float(steps.mean()), seconds=seconds, trials=len(steps))
