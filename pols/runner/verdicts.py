"""Warnings about curves that end badly or may mislead, with the cause where it is known."""

import numpy as np

from pols.config.settings import Settings
from pols.display.text import once_each, plain_number, told_apart
from pols.errors import clauses, listing
from pols.problem.source import ProblemSource
from pols.runner.plan import Curve, Plan
from pols.trace.curves import CurveView
from pols.trace.format import Trace

_RISEN = 1 + 1e-9  # times the starting error: more than the rounding of a run
_UNMOVED = 1e-12  # of the starting error: the rounding of one measurement
_STALLED = 0.1  # of the starting error: `alpha: auto` should get further
_BADLY_SCALED = 100.0  # the ratio of two columns' norms, which makes their rates 10⁴ apart
_NEARLY_LONGEST = 10  # columns within this factor of the longest are named with it
_MOST_NAMED = 4
_CHANCE = 4.0  # standard errors by which the share that a mask shows may differ from its rate


def warnings_about(plan: Plan, trace: Trace) -> list[str]:
    should_differ = plan.has_problem_per_trial and plan.shape.trials > 1
    views = [CurveView(trace, curve.index) for curve in plan.curves]
    warnings = once_each((view.name, warning) for view in views for warning in view.warnings)
    warnings += once_each((view.name, view.divergence) for view in views if view.is_an_estimator)
    for curve, view in zip(plan.curves, views, strict=True):
        if should_differ and view.shares_its_problem and (function := curve.source.function):
            warnings.append(f"{function.title} is the same in every trial; draw it from `rng`")
        verdicts = [_verdict(curve, view), *view.choices_at_an_edge()]
        warnings += [f"{curve.name}: {verdict}" for verdict in verdicts if verdict]
    return list(dict.fromkeys(warnings))


def _verdict(curve: Curve, view: CurveView) -> str | None:
    if view.is_an_estimator:
        return None
    start = view.error[:, 0].mean()
    end = view.error[:, -1].mean()
    if view.has_broken_down:
        return view.divergence
    if divergence := view.divergence:
        return clauses(divergence, *_remedies(curve, view))
    if unaveraged := _stops_before_the_average(curve, view):
        return (
            f"{unaveraged} of {len(view.error)} trials stop before the average begins, and so on "
            "their last iterate; begin it sooner, as in `average: {after: 0}`"
        )
    if view.has_stopped.all():
        return None
    if end > _RISEN * start:
        end_text, start_text = told_apart(end, start)
        verdict = f"it ends at {end_text}, above its starting error of {start_text}"
        return clauses(verdict, *_remedies(curve, view))
    if curve.settings.rule and abs(end - start) <= _UNMOVED * start:
        return "the rule never moved x; change it in place, as in `x -= step.alpha * g`"
    if curve.settings.average and not curve.settings.is_averaged:
        return "the run ends before its average begins, so this is the last iterate"
    has_stalled = curve.settings.stages is None and end > _STALLED * start
    if has_stalled and (cause := _badly_scaled_columns(curve.source)):
        return f"it ends at {end:.2g}, not far below its start; {cause}"
    return None


def _remedies(curve: Curve, view: CurveView) -> list[str | None]:
    """Advice for a curve that has risen."""
    limits = view.optional("limit")
    scaling = _badly_scaled_columns(curve.source)
    if limits is not None and limits.mean() > view.error[:, 0].mean():
        cause = "a limit point that is further off than the start"
        if unstable := view.trials_without_limit:
            cause = f"no limit point in {unstable} of {len(limits)} trials"
        return [f"a smaller alpha is no cure, since the fixed mask leaves {cause}", scaling]
    return [_advice_on_alpha(curve.settings), scaling]


def _advice_on_alpha(settings: Settings) -> str | None:
    if not (settings.has_step_size and _uses(settings, "alpha")):
        return None
    if settings.stages is None:
        return "in place of `alpha: auto`, try `alpha: {best_of: RANGE}`"
    largest = plain_number(max(stage.alpha for stage in settings.stages))
    return f"alpha = {largest} is probably too large: try a tenth of it, or `alpha: auto`"


def _uses(settings: Settings, name: str) -> bool:
    """Whether the method is built in, or a rule that reads this field of its step or its data."""
    rule = settings.rule
    return not rule or rule.may_read(name)


def doubt_about_shares(curve: Curve, observed: np.ndarray) -> str | None:
    """Compare the p and q that a method corrects for with the shares that each trial observed."""
    settings = curve.settings
    rows = curve.source.m * len(observed)  # the sample's size, as a row's holes may be related
    shares = zip("pq", "Ab", (settings.p, settings.q), observed.mean(axis=0), strict=True)
    phrases = []
    for name, part, assumed, seen in shares:
        standard_error = np.sqrt(assumed * (1 - assumed) / rows)
        if abs(seen - assumed) > _CHANCE * standard_error and _uses(settings, name):
            share, rate = told_apart(seen, assumed)
            phrases.append((f"{share} of {part}", f"{name} = {rate}", f"`{name}: {share}`"))
    if settings.estimator or not (phrases and settings.method.corrects_for_holes):
        return None
    found, assumption, remedy = map(" and ".join, zip(*phrases, strict=True))
    return f"its mask observes {found}, but the method assumes {assumption}; set {remedy}"


def _stops_before_the_average(curve: Curve, view: CurveView) -> int:
    """Count such trials. With `alpha: auto`, an average that begins late is part of the plan."""
    settings = curve.settings
    if not settings.average or settings.stages is None:
        return 0
    steps = view.steps[view.has_stopped, -1]
    return int(np.count_nonzero((steps > 0) & (steps <= settings.tail_start)))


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
