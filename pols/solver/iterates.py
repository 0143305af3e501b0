"""The tail average of a dense iterate and its records, for the kernel and for rules alike."""

import numpy as np

from pols.compilation.jit import inlined
from pols.compilation.layout import LANES
from pols.compilation.simd import load, multiply_add, splat, store, total
from pols.solver.state import Iterate, Readings


def dense_estimate(iterate: Iterate, k: int) -> np.ndarray:
    """A copy of x after k steps, or the tail average once it has begun."""
    averaged = k - iterate.tail_start
    return iterate.tail_sum / averaged if averaged > 0 else iterate.x.copy()


@inlined
def add_to_tail(iterate: Iterate, k: int) -> None:
    if k > iterate.tail_start:
        for v in range(len(iterate.x) // LANES):
            store(iterate.tail_sum, v, load(iterate.tail_sum, v) + load(iterate.x, v))


@inlined
def take_record(iterate: Iterate, k: int, readings: Readings, record: int) -> None:
    """After k steps. The estimate is x, or the tail average once begun."""
    x = iterate.tail_sum if k > iterate.tail_start else iterate.x
    averaged = max(k - iterate.tail_start, 1)
    scale = splat(1 / averaged)
    squares = splat(0.0)
    for v in range(len(x) // LANES):
        difference = load(x, v) * scale - load(readings.target, v)
        squares = multiply_add(difference, difference, squares)
    readings.distances[record] = total(squares)
    if record < len(readings.estimates):
        for j in range(readings.estimates.shape[1]):
            readings.estimates[record, j] = x[j] / averaged
