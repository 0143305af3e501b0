"""Warnings about curves that end badly, with the cause where it is known."""

import numpy as np

from pols.choices.methods import OwnRule
from pols.display.text import told_apart
from pols.errors import clauses, listing
from pols.problem.source import ProblemSource
from pols.runner.planning.plan import Curve, Plan
from pols.trace import Trace
from pols.trace.curves import CurveView

_RISEN = 1 + 1e-9  # times the starting error: more than the rounding of a run
_UNMOVED = 1e-12  # of the starting error: the rounding of one measurement
_STALLED = 0.1  # of the starting error: `alpha: auto` should get further
_BADLY_SCALED = 100.0  # the ratio of two columns' norms, which makes their rates 10⁴ apart
_NEARLY_LONGEST = 10  # columns within this factor of the longest are named with it
_MOST_NAMED = 4


def bad_endings(plan: Plan, trace: Trace) -> list[str]:
    warnings = []
    for curve in plan.curves:
        if verdict := _verdict(curve, CurveView(trace, curve.index)):
            warnings.append(f"{curve.name}: {verdict}")
    return warnings


def _verdict(curve: Curve, view: CurveView) -> str | None:
    start = view.error[:, 0].mean()
    end = view.error[:, -1].mean()
    if divergence := view.divergence:
        return clauses(divergence, _badly_scaled_columns(curve.source))
    if end > _RISEN * start:
        end_text, start_text = told_apart(end, start)
        verdict = f"it ends at {end_text}, above its starting error of {start_text}"
        return clauses(verdict, _badly_scaled_columns(curve.source))
    if isinstance(curve.settings.method, OwnRule) and abs(end - start) <= _UNMOVED * start:
        return "the rule never moved x; change it in place, as in `x -= step.alpha * g`"
    if curve.settings.average and not curve.settings.is_averaged:
        return "the run ends before its average begins, so this is the last iterate"
    has_stalled = curve.settings.stages is None and end > _STALLED * start
    if has_stalled and (cause := _badly_scaled_columns(curve.source)):
        return f"it ends at {end:.2g}, not far below its start; {cause}"
    return None


def _badly_scaled_columns(source: ProblemSource) -> str | None:
    norms = source.column_norms
    if norms is None:
        return None
    longest = norms.max()
    shortest = norms[norms > 0].min()
    if longest < _BADLY_SCALED * shortest:
        return None

    def name(j: int) -> str:
        return repr(source.column_names[j]) if source.column_names else str(j + 1)

    least_named = max(_BADLY_SCALED * shortest, longest / _NEARLY_LONGEST)
    long = [name(j) for j in np.argsort(-norms, kind="stable") if norms[j] >= least_named]
    short = name(np.flatnonzero(norms == shortest)[0])
    subject = f"columns {listing(long, most=_MOST_NAMED)} are"
    if len(long) == 1:
        subject = f"column {long[0]} is"
    return (
        f"A is badly scaled: {subject} up to {longest / shortest:.2g} times as long as column "
        f"{short}, so that the weights of short columns "
        "either move slowly or drown in noise; rescale the columns to similar norms"
    )
