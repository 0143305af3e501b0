"""What each trial of a curve came to. Tables and sweeps share that.

A quantity is a metric's last value, or the steps or the seconds until the end. It has a value for
each trial, which is NaN if the trial never got there.
"""

from typing import NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, STEPS, is_a_cost
from pols.trace.curves import CurveView


def outcome(curve: CurveView, quantity: str) -> np.ndarray | None:
    """The quantity in each trial, or None if the trace lacks it."""
    if not is_a_cost(quantity, curve.trace.metrics):
        is_recorded = quantity == ERROR.name or quantity in curve.trace.metrics
        return curve.measured(quantity)[:, -1] if is_recorded else None
    if quantity == STEPS and curve.is_an_estimator:
        return None
    costs = curve.steps if quantity == STEPS else curve.elapsed
    has_arrived = curve.has_stopped if curve.stop else np.isfinite(curve.error[:, -1])
    return None if costs is None else np.where(has_arrived, costs[:, -1], np.nan)


class Reach(NamedTuple):
    """Each trial's steps and seconds until its first record at or below some error."""

    steps: np.ndarray
    seconds: np.ndarray | None  # if the curve has times


def reach_of(curve: CurveView, error: float) -> Reach:
    is_there = curve.error <= error
    first_records = np.arange(len(is_there)), is_there.argmax(axis=1)

    def until_there(costs: np.ndarray) -> np.ndarray:
        return np.where(is_there.any(axis=1), costs[first_records], np.nan)

    elapsed = curve.elapsed
    return Reach(until_there(curve.steps), None if elapsed is None else until_there(elapsed))
