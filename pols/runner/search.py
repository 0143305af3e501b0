"""The search in the ranges of `best_of`, after their grid: a pattern search around the winner.

Each round halves the gaps between the winner and its neighbours. It tries all combinations of the
new values, since two numbers such as a step size and its decay can make up for each other.
"""

import math
from collections.abc import Collection
from itertools import product

from pols.config.best_of import Candidates
from pols.config.settings import type_of

Point = tuple[float, ...]  # a value for each tuned name

_CLOSE = 1.1  # the ratio of two values between which nothing more is tried
_CLOSE_TO_ZERO = 0.01  # the same for a gap that holds 0, as a share of the range
_DIGITS = 3  # of a new value, so that a table can give it exactly
_STRIDE = 10  # the factor by which alpha goes beyond an edge
_FURTHEST = 1e10  # beyond its range


def next_points(
    winner: Point, tried: Collection[Point], grids: Candidates, ranges: Collection[str]
) -> list[Point]:
    """The points to try next, or none if the winner stands. A list gets no new values."""
    choices = []
    for j, (name, grid) in enumerate(grids.items()):
        around = _with_neighbours(winner[j], {point[j] for point in tried})
        choices.append(_finer(name, winner[j], around, grid) if name in ranges else around)
    return [point for point in product(*choices) if point not in tried]


def _with_neighbours(value: float, values: Collection[float]) -> list[float]:
    below = max((other for other in values if other < value), default=value)
    above = min((other for other in values if other > value), default=value)
    return sorted({below, value, above})


def _finer(name: str, value: float, around: list[float], grid: list[float]) -> list[float]:
    """The winning value with new neighbours, where the present ones are missing or far."""
    if name == "alpha":
        if value == around[0] and value * _FURTHEST > min(grid):
            return [_rounded(value / _STRIDE), value]
        if value == around[-1] and value / _FURTHEST < max(grid):
            return [value, _rounded(value * _STRIDE)]
    span = max(grid) - min(grid)
    middles = [_between(value, other, span) for other in around]
    if type_of(name).is_whole:
        middles = [round(middle) for middle in middles]
    return sorted(set(middles))


def _between(value: float, other: float, span: float) -> float:
    """A value between the two, or the other if they are close."""
    low, high = sorted((value, other))
    if low <= 0 <= high:
        return other if high - low <= _CLOSE_TO_ZERO * span else _rounded((low + high) / 2)
    ratio = other / value
    return other if 1 / _CLOSE <= ratio <= _CLOSE else _rounded(value * math.sqrt(ratio))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
