"""A step of a rule that makes x NaN or infinite, and its likely cause."""

from typing import NamedTuple

import numpy as np

from pols.rules.step import Step

_SOUND_GROWTH = 1e6  # of ‖x‖²: a NaN that follows on more than this belongs to a divergence


class Breakdown(NamedTuple):
    """A step after which x is no longer finite."""

    step: Step
    square_before: float  # ‖x‖²
    x: np.ndarray

    def is_sudden(self, usual_square: float) -> bool:
        """Whether this one step is to blame, and not a divergence that led up to it."""
        return self.square_before <= _SOUND_GROWTH * usual_square

    def __str__(self) -> str:
        value = "NaN" if np.isnan(self.x).any() else "infinite"
        return f"the rule made x {value} in step {self.step.k}; {self._likely_cause()}"

    def _likely_cause(self) -> str:
        step = self.step
        block = step.A[:, step.left : step.right]
        is_zero = ~(abs(block) > 0).any(axis=1)  # a row may have been divided by its norm in place
        if is_zero.any():
            return (
                f"that step's block, at step.row = {step.row}, has a row that is all zero or "
                "hidden, so the rule probably divides by its norm; pass over such rows"
            )
        cause = "look for a division by 0, or the root or logarithm of a negative number"
        if not step.b_seen.any():
            cause += "; no entry of b is observed in that step"
        if np.isnan(step.alpha):
            cause += "; without `alpha`, step.alpha is NaN"
        return cause
