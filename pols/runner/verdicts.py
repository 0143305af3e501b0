"""Warnings about curves that end badly, with the cause where it is known."""

import numpy as np

from pols.errors import listing
from pols.runner.plan import Plan, PlannedCurve
from pols.runner.sources import ProblemSource
from pols.trace import Trace
from pols.trace.curves import CurveView

_BADLY_SCALED = 100.0  # the ratio of two columns' norms
_STALLED = 0.1  # of the starting error


def bad_endings(plan: Plan, trace: Trace) -> list[str]:
    verdicts = ((curve, _verdict(curve, CurveView(trace, curve.index))) for curve in plan.curves)
    return [f"{curve.name}: {verdict}" for curve, verdict in verdicts if verdict]


def _verdict(planned: PlannedCurve, curve: CurveView) -> str | None:
    start, end = curve.error[:, 0].mean(), curve.error[:, -1].mean()
    verdict = curve.divergence
    if not verdict and end > start * (1 + 1e-9):
        verdict = f"it ends at {end:.2g}, above its starting error of {start:.2g}"
    elif not verdict and planned.recipe.method == "rule" and abs(end - start) <= 1e-12 * start:
        return "the rule never moved x; change it in place, as in `x -= step.alpha * g`"
    if not verdict and (planned.recipe.stages is not None or end <= _STALLED * start):
        return None
    if cause := _badly_scaled_columns(planned.source):
        return f"{verdict or f'it ends at {end:.2g}, not far below its start'}; {cause}"
    return verdict


def _badly_scaled_columns(source: ProblemSource) -> str | None:
    norms = source.column_norms
    if norms is None or norms.max() < _BADLY_SCALED * (shortest := norms[norms > 0].min()):
        return None

    def name(j: int) -> str:
        return repr(source.names[j]) if source.names else str(j + 1)

    order = np.argsort(-norms, kind="stable")
    long = [name(j) for j in order[norms[order] >= max(_BADLY_SCALED * shortest, norms.max() / 10)]]
    subject = f"column {long[0]} is" if len(long) == 1 else f"columns {listing(long, most=4)} are"
    return (
        f"A is badly scaled: {subject} up to {norms.max() / shortest:.2g} times as long as column "
        f"{name(np.flatnonzero(norms == shortest)[0])}, so that the weights of short columns "
        "either move slowly or drown in noise; rescale the columns to similar norms"
    )
