"""Whether two results of one step differ by more than rounding.

How much rounding does to a step depends on the rule: at a threshold it decides the branch. So a
difference counts only if neither result moves as far when the step's inputs are nudged.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

Arrays = list[np.ndarray]
Nudge = Callable[[np.ndarray], np.ndarray]

_OF_A_VALUE = 2.0**-48  # 16 units in the last place
_OF_A_CHANGE = 1e-9  # of the largest change in the row: the rounding of a long sum, with room
_NUDGE = 2.0**-42  # relative: more than rounding does to an input, and far less than a fault
# Each is tried with both signs, so that one of the two crosses a near threshold. A value that the
# rule has put right on its threshold, as a projection does, crosses it only now and then.
_FEWEST_NUDGES = 8
_MOST_NUDGES = 64
_NUDGING_SECONDS = 1.0  # after which the fewest must do, so that Ctrl-C is heard
_SCATTERS = 4  # a difference may be this many times what the nudges cause
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-spread bits


class Way(NamedTuple):
    """The step in Python, or as machine code."""

    results: Arrays
    retake: Callable[[Nudge], Arrays]  # on inputs that have gone through the nudge


def differ(before: Arrays, in_python: Way, compiled: Way) -> bool:
    gaps = list(map(_gap, in_python.results, compiled.results))
    allowed = list(map(_rounding, before, in_python.results))
    attempts = ((way, nudge) for nudge in _nudges() for way in (in_python, compiled))
    while any((gap > limit).any() for gap, limit in zip(gaps, allowed, strict=True)):
        attempt = next(attempts, None)
        if attempt is None:
            return True
        way, nudge = attempt
        scatters = map(_gap, way.results, way.retake(nudge))
        for limit, scatter in zip(allowed, scatters, strict=True):
            np.maximum(limit, _SCATTERS * scatter, out=limit)
    return False


def _gap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NaN and the infinities count as one value, which is infinitely far from every number."""
    gap = abs(first - second)
    if np.isfinite(gap).all():
        return gap
    gap[np.isnan(gap)] = np.inf
    gap[~np.isfinite(first) & ~np.isfinite(second)] = 0.0
    return gap


def _rounding(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    largest_change = _finite(after - before).max(axis=-1, keepdims=True, initial=0.0)
    return _OF_A_VALUE * _finite(after) + _OF_A_CHANGE * largest_change


def _finite(values: np.ndarray) -> np.ndarray:
    """Their sizes, with 0 for NaN and the infinities."""
    return np.where(np.isfinite(values), abs(values), 0.0)


def _nudges() -> Iterator[Nudge]:
    deadline = time.monotonic() + _NUDGING_SECONDS
    for salt in range(_MOST_NUDGES):
        if salt >= _FEWEST_NUDGES and time.monotonic() > deadline:
            return
        yield partial(_nudged, salt=salt, size=_NUDGE)
        yield partial(_nudged, salt=salt, size=-_NUDGE)


def _nudged(values: np.ndarray, salt: int, size: float) -> np.ndarray:
    """Equal values stay equal, and whole ones whole: ties and counts owe nothing to rounding."""
    bits = abs(values).view(np.uint64) + np.uint64(salt)
    mixed = bits * _MIXER
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXER
    factors = 1 + size * (mixed / 2.0**63 - 1)
    return np.where(values == np.round(values), values, values * factors)
