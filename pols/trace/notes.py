"""The notes under a table or a summary, which say what its numbers are."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from pols.errors import listing
from pols.trace.curves import THREADS_NOTE, CurveView, tuned_names

_TIMING_NOTES = {
    "estimated": "the seconds of {} are estimated from a sample of the steps",
    "earlier": "the seconds of {} are estimates of an earlier release, without any setup",
    "threads": THREADS_NOTE,
}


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
    by_timing = _names_by(lambda curve: curve.timing, timed)
    notes = [note.format(by_timing[key]) for key, note in _TIMING_NOTES.items() if key in by_timing]
    by_code = _names_by(
        lambda curve: curve.kind_of_code, [c for c in timed if c.timing != "threads"]
    )
    if len(by_code) > 1:
        *others, last = (f"{kind} ({names})" for kind, names in by_code.items())
        notes.append(f"seconds cannot be ranked between {', '.join(others)} and {last}")
    return notes


def _names_by(key: Callable[[CurveView], str], curves: Sequence[CurveView]) -> dict[str, str]:
    """Sort curves by a key, and list the labels of each kind."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for curve in curves:
        labels[key(curve)][repr(curve.label)] = None
    return {kind: listing(own) for kind, own in labels.items()}


def notes_on_tuning(curves: Sequence[CurveView]) -> list[str]:
    names = tuned_names(curves)
    return [f"{listing(names)}: tuned on further trials"] if names else []


def notes_on_stops(curves: Sequence[CurveView]) -> list[str]:
    """Say at which tolerances the curves stop, if any does."""
    stepping = [curve for curve in curves if not curve.is_an_estimator]
    by_stop = _names_by(lambda curve: curve.stop_phrase, stepping)
    if not any(curve.stop for curve in curves):
        return []
    if len(by_stop) == 1:
        return [f"trials {phrase}" for phrase in by_stop]
    return [f"trials of {names} {phrase}" for phrase, names in by_stop.items()]
