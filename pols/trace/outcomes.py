"""What each trial of a curve came to. Tables and sweeps share that.

A quantity is a metric's last value, or the steps or the seconds until the end. It has a value for
each trial, which is NaN if the trial never got there.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pols.choices.methods import METHODS
from pols.choices.metrics import ERROR, STEPS, is_a_cost
from pols.errors import listing
from pols.trace.curves import CurveView

_TIMING_NOTES = {
    "estimated": "the seconds of {} are estimated from a sample of the steps",
    "earlier": "the seconds of {} are estimates of an earlier release, without any setup",
    "python": "{} ran in Python, whose steps are slower than compiled ones",
}
_KERNEL_NOTE = (
    "{} ran on a tuned kernel, which rules do not have; to compare seconds like with like, write "
    "each method as a rule, as `rules.py` from `pols init` does for Algorithm 2"
)


def outcome(curve: CurveView, quantity: str) -> np.ndarray | None:
    """The quantity in each trial, or None if the trace lacks it."""
    if not is_a_cost(quantity, curve.trace.metrics):
        is_recorded = quantity == ERROR.name or quantity in curve.trace.metrics
        return curve.measured(quantity)[:, -1] if is_recorded else None
    costs = curve.steps if quantity == STEPS else curve.elapsed
    has_arrived = curve.has_stopped if curve.stop else np.isfinite(curve.error[:, -1])
    return None if costs is None else np.where(has_arrived, costs[:, -1], np.nan)


class Reach(NamedTuple):
    """Each trial's steps and seconds until its first record at or below some error."""

    steps: np.ndarray
    seconds: np.ndarray  # all NaN if the trace has no times


def reach_of(curve: CurveView, error: float) -> Reach:
    is_there = curve.error <= error
    first_records = np.arange(len(is_there)), is_there.argmax(axis=1)
    elapsed = curve.elapsed
    steps = curve.steps[first_records]
    seconds = np.full(len(steps), np.nan) if elapsed is None else elapsed[first_records]
    return Reach(*np.where(is_there.any(axis=1), [steps, seconds], np.nan))


def describe_trials(curves: Sequence[CurveView]) -> str:
    """Say how many trials these curves have, and whether those share their problem."""
    counts = sorted({len(curve.error) for curve in curves})
    if counts == [1]:
        return "a single trial"
    trials = f"{' or '.join(map(str, counts))} trials"
    sharing = [curve for curve in curves if curve.shares_its_problem]
    if len(sharing) == len(curves):
        return f"{trials}, all on one problem"
    # A whole trace is named if none of its curves has a problem for each trial.
    redrawing = {curve.trace for curve in curves if not curve.shares_its_problem}
    places = dict.fromkeys(
        curve.name if curve.trace in redrawing else curve.trace.meta["name"] for curve in sharing
    )
    exceptions = f", but all on one in {listing(places)}" if places else ""
    return f"{trials}, each on its own problem{exceptions}"


def notes_on_seconds(curves: Sequence[CurveView]) -> list[str]:
    """What a reader must know to compare the times of these curves."""
    timed = [curve for curve in curves if curve.trace.seconds is not None]
    by_timing = names_by(lambda curve: curve.timing, timed)
    notes = [note.format(by_timing[key]) for key, note in _TIMING_NOTES.items() if key in by_timing]
    by_kind = names_by(lambda curve: "kernel" if curve.settings["method"] in METHODS else "", timed)
    if len(by_kind) > 1:
        notes.append(_KERNEL_NOTE.format(by_kind["kernel"]))
    return notes


def names_by(key: Callable[[CurveView], str], curves: Sequence[CurveView]) -> dict[str, str]:
    """Sort curves by a key, and list the labels of each kind."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for curve in curves:
        labels[key(curve)][repr(curve.label)] = None
    return {kind: listing(own) for kind, own in labels.items()}


def tuned_names(curves: Sequence[CurveView]) -> list[str]:
    """The settings that `best_of` has chosen for any of these curves."""
    return list(dict.fromkeys(name for curve in curves for name in curve.chosen))


def notes_on_tuning(curves: Sequence[CurveView]) -> list[str]:
    names = tuned_names(curves)
    return [f"{listing(names)}: the best of the candidates, on further trials"] if names else []


def notes_on_stops(curves: Sequence[CurveView]) -> list[str]:
    """Say at which tolerances the curves stop, if any does."""
    by_stop = names_by(_describe_stop, curves)
    if not any(curve.stop for curve in curves):
        return []
    if len(by_stop) == 1:
        return [f"trials {phrase}" for phrase in by_stop]
    return [f"trials of {names} {phrase}" for phrase, names in by_stop.items()]


def _describe_stop(curve: CurveView) -> str:
    if not curve.stop:
        return "have no stop, and take all their steps"
    entries = dict(curve.stop)
    every = entries.pop("every", 1)
    ((metric, tolerance),) = entries.items()
    tested = f", which is tested every {every:,.0f} steps" if every > 1 else ""
    return f"stop at or below {tolerance:g} in {metric}{tested}"
