"""Warnings for the author of a rule: a `step.alpha` that is not what it seems, and a NaN in x."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pols.display.text import told_apart
from pols.rules.step import Step
from pols.solver.schedule import StepPlan
from pols.solver.state import BlockTable

_NEGLIGIBLE_GAIN = 0.01  # blocks' gains that are so near 1 mislead nobody
_SOUND_GROWTH = 1e6  # of ‖x‖²: a NaN that follows on more than this belongs to a divergence


def warnings_on_alpha(plan: StepPlan, table: BlockTable) -> Iterator[str]:
    """Say where `step.alpha` is not the config's α, or not what a built-in method would get."""
    if plan.lacks_column_steps:
        yield (
            "`alpha: auto` gives a rule one step size, but a built-in method one for each column, "
            "since their norms differ; the same algorithm therefore ends higher as a rule; to make "
            "them equal, scale A's columns to equal norms, or set `alpha` to a number or a best_of"
        )
    if (abs(table.gain - 1) > _NEGLIGIBLE_GAIN).any():
        least, most = told_apart(table.gain.min(), table.gain.max())
        yield (
            f"with `sampling: norm`, step.alpha ranges from {least} to {most} times the config's "
            "alpha, to make up for each block's chance; that suits a gradient step, but take a "
            "fixed factor, such as Kaczmarz's relaxation, from `params`"
        )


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
