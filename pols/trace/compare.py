"""Whether two traces hold the same curves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pols.trace.curves import PREDICTIONS, CurveView, curves_of
from pols.trace.format import Trace

# Tolerances on the distance ‖xᵏ − A†b‖ / ‖A†b‖: rounding on another processor passes.
RTOL = 1e-6
ATOL = 1e-12


class _Pair(NamedTuple):
    """Values that both traces have, as rows × points."""

    row_name: str  # "{}" stands for the row
    ours: np.ndarray
    theirs: np.ndarray
    metric: str = "error"
    is_a_square: bool = True  # as the built-in metrics are, relative to that of x = 0


def differences(trace: Trace, reference: Trace) -> Iterator[str]:
    """One line for each curve that differs, naming the first step where it does."""
    if trace.error.shape != reference.error.shape:
        ours = " × ".join(map(str, trace.error.shape))
        theirs = " × ".join(map(str, reference.error.shape))
        yield f"panels × curves × trials × points is {ours}, and in the reference {theirs}"
        return
    for curve, standard in zip(curves_of(trace), curves_of(reference), strict=True):
        if difference := _first_difference(curve, standard):
            yield f"{curve.name}: {difference}"


def _first_difference(curve: CurveView, standard: CurveView) -> str | None:
    steps = curve.iteration
    moved = np.flatnonzero(steps != standard.iteration)
    if len(moved):
        point = moved[0]
        return f"recorded at step {steps[point]}, the reference at {standard.iteration[point]}"
    for pair in _pairs(curve, standard):
        is_close = _are_close(pair)
        if not is_close.all():
            point, row = np.argwhere(~is_close.T)[0]
            return (
                f"at step {steps[point]}, {pair.row_name.format(row)} has {pair.metric} "
                f"{pair.ours[row, point]:.7g} and the reference {pair.theirs[row, point]:.7g}"
            )
    return None


def _pairs(curve: CurveView, standard: CurveView) -> Iterator[_Pair]:
    yield _Pair("trial {}", curve.error, standard.error)
    for name in PREDICTIONS:
        ours = curve.optional(name)
        theirs = standard.optional(name)
        if ours is not None and theirs is not None:
            yield _Pair(f"`{name}`", ours[None], theirs[None])
    for name, values in curve.metrics.items():
        if name in standard.metrics:
            is_a_square = not curve.is_own_metric(name)
            yield _Pair("trial {}", values, standard.metrics[name], name, is_a_square)


def _are_close(pair: _Pair) -> np.ndarray:
    if pair.is_a_square:
        with np.errstate(invalid="ignore"):
            return np.isclose(np.sqrt(pair.ours), np.sqrt(pair.theirs), rtol=RTOL, atol=ATOL)
    # A user's metric has any unit and sign. Its rounding is that of its largest value so far.
    sizes = np.where(np.isfinite(pair.theirs), abs(pair.theirs), 0.0)
    largest_so_far = np.maximum.accumulate(sizes, axis=1)
    return np.isclose(pair.ours, pair.theirs, rtol=RTOL, atol=ATOL * largest_so_far)


def uncompared(trace: Trace, reference: Trace) -> list[str]:
    """The metrics that only one of the two has."""
    return sorted(trace.metrics.keys() ^ reference.metrics.keys())
