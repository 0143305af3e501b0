"""Which steps of a compiled trial are also taken in Python.

A step in Python costs as much as ten to some thousand compiled ones. A few checkpoints are fixed,
and as many more are spread over the trial as its share of the time allows.
"""

import bisect
import math
from collections.abc import Iterable

_SHARE_OF_TIME = 0.02  # of the compiled steps' time, which the comparisons may add
_LONG = 5  # a trial whose steps take this many allowances has no allowance left
_LADDER = 8  # from one fixed checkpoint to the next
_MOST_LANDMARKS = 4  # of a rule's own whole numbers
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in with no period of a rule


def fixed_checkpoints(first: int, end: int, whole_numbers: Iterable[int]) -> list[int]:
    """Steps at every scale, the last one, and those around the numbers that the rule names.

    `if step.k % 1000 == 0` guards a branch that a sample would seldom meet.
    """
    steps = {end - 1}
    rung = first
    while rung < end:
        steps.add(rung)
        rung *= _LADDER
    landmarks = sorted({number for number in whole_numbers if first < number < end})
    for number in landmarks[-_MOST_LANDMARKS:]:
        steps |= {number - 1, number, number + 1}
    return sorted(step for step in steps if first <= step < end)


class Checkpoints:
    def __init__(self, fixed: list[int], first: int, end: int, trial: int) -> None:
        self._fixed = [*fixed, end]
        self._end = end
        self._last = first - 1
        self._turn = trial * math.sqrt(2)  # so that trials are checked at different steps
        self._seconds_a_step = 0.0  # that may be spent on comparisons; with 0 none is sampled
        self._cost = 0.0

    def allow(self, allowance: float, step_seconds: float, cost: float) -> None:
        """A short trial may spend `allowance`. One comparison takes `cost` seconds."""
        while_short = allowance / self._end - step_seconds / _LONG
        self._seconds_a_step = max(while_short, _SHARE_OF_TIME * step_seconds)
        self._cost = cost

    def next_from(self, k: int) -> int:
        """The first checkpoint at or after step k; the end if there is none."""
        fixed = self._fixed[bisect.bisect_left(self._fixed, k)]
        if not self._seconds_a_step:
            return fixed
        mean_gap = self._cost / self._seconds_a_step
        gap = int(2 * mean_gap * ((self._turn + _GOLDEN) % 1))
        return min(fixed, max(k, self._last + 1 + gap))

    def passed(self, k: int) -> None:
        self._last = k
        self._turn += _GOLDEN
