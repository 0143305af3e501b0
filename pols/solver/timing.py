"""A curve's seconds: the clock runs around its steps, taken alone and without records or tests.

Machine code takes its steps again for that, since reading the clock costs as much as twenty short
steps. Those of a built-in method all cost the same, so a sample stands for them.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pols.choices.schedule import Stage
from pols.solver.dense import DenseDescent
from pols.solver.group import CurveParameters
from pols.solver.history import History
from pols.solver.single import SingleDescent

MakeDescent = Callable[[CurveParameters], DenseDescent | SingleDescent]

_STEPS_FOR_A_SAMPLED_ONE = 500  # and a short sample is taken several times
_LEAST_SAMPLE_COST = 2**17  # in entries of A: about 15 µs
_ENDLESS = 2**62  # steps
_PLACE_BITS = 32
_BETWEEN_READINGS = 1e-4  # seconds, since reading the clock slows down the steps that follow
_READINGS_IN_A_CHUNK = 200  # at most, between two returns to Python, which hears Ctrl-C
_SHORT_RUN = 5e-4  # seconds
_SHORT_RUNS = 5  # it takes about so many for the processor's caches and predictions to settle


def _settled(time_once: Callable[[], np.ndarray]) -> np.ndarray:
    """Time short work several times, since a cold cache or an interrupt would lengthen it.

    The second least counts, since an interrupt as the clock starts can also shorten a time.
    `time_once` returns rising times, of which the last is the whole.
    """
    first = time_once()
    if first[-1] >= _SHORT_RUN:
        return first
    runs = [first, *(time_once() for _ in range(_SHORT_RUNS - 1))]
    return sorted(runs, key=lambda seconds: seconds[-1])[1]


def repeated_seconds(
    take_again: Callable[[Iterable[np.ndarray]], np.ndarray],
    steps: np.ndarray,
    rough_seconds: float,
    between_chunks: Callable[[], object],
) -> np.ndarray:
    """The seconds of a compiled rule until each of these steps, all of which are taken again.

    `take_again` reads the clock at each stop of some chunks. `rough_seconds` guesses the whole.
    """
    end = steps[-1]
    readings = max(rough_seconds / _BETWEEN_READINGS, 1)
    spacing = math.ceil(end / readings)
    chunk_ends = np.arange(0, end, spacing * _READINGS_IN_A_CHUNK)[1:]
    stops = np.unique([0, *(steps - steps % spacing), *chunk_ends, end])

    def chunks() -> Iterator[np.ndarray]:
        for chunk in np.split(stops, np.searchsorted(stops, chunk_ends, side="right")):
            between_chunks()
            yield chunk

    return np.interp(steps, stops, _settled(lambda: take_again(chunks())))


def sampled_seconds(
    make_descent: MakeDescent,
    curve: CurveParameters,
    steps: np.ndarray,
    step_cost: int,
    between_chunks: Callable[[], object],
) -> np.ndarray:
    """The seconds of a built-in method until each of these steps. Averaged ones cost more."""
    averaged = np.maximum(steps - curve.plan.tail_start, 0)
    seconds = np.zeros(len(steps))
    for counts, tail_start in ((steps - averaged, _ENDLESS), (averaged, 0)):
        if counts[-1]:
            # With the step size 0, it can go on beyond the schedule and cannot diverge.
            plan = curve.plan._replace(stages=(Stage(0.0, _ENDLESS),), tail_start=tail_start)
            descent = make_descent(curve._replace(plan=plan))
            length = max(counts[-1] // _STEPS_FOR_A_SAMPLED_ONE, _LEAST_SAMPLE_COST // step_cost, 1)
            sample = _seconds_of(descent, int(length), len(curve.start), between_chunks)
            seconds += counts * sample / length
    return seconds


def _seconds_of(
    descent: DenseDescent | SingleDescent, steps: int, n: int, between_chunks: Callable[[], object]
) -> float:
    """Time steps at a random place, since the rows of a trial or another sample may be cached."""
    history = History.without_records(_ENDLESS, n)
    descent.k = secrets.randbits(_PLACE_BITS)
    descent.run_chunk(history, descent.k + 1)  # which may shuffle all rows

    def time_once() -> np.ndarray:
        descent.seconds = 0.0
        end = descent.k + steps
        while descent.k < end:
            between_chunks()
            descent.run_chunk(history, end)
        return np.array([descent.seconds])

    return _settled(time_once).item()
