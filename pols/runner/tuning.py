"""Choosing among the candidates of `best_of`. They run as an ordinary sweep, from another seed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, METRICS, STEPS
from pols.config.best_of import with_values
from pols.config.labels import comparable, describe
from pols.config.phrases import Label
from pols.errors import PolsError
from pols.runner.plan import Curve, Plan
from pols.trace.compare import ATOL
from pols.trace.curves import CurveView
from pols.trace.format import Trace

# Added to the seed, so that tuning shares no random number with any count of reported trials.
SEED_OFFSET = 2**64
_ROUNDING_FLOOR = ATOL**2  # of a built-in metric


@dataclass(order=True, kw_only=True)
class Rank:
    """How well a candidate did. Lower is better, and earlier fields count first."""

    diverges: bool = False
    unstopped: int = 0  # trials
    mean: float = np.inf
    quantity: str = ""  # of that mean
    breakdown: str | None = field(default=None, compare=False)  # if that is how it diverges


class Choice(NamedTuple):
    curve: Curve  # with the best candidate's numbers written in
    rank: Rank


def sweep_of(plan: Plan) -> Plan:
    """The plan of the tuning trials, with the candidates of all curves in a row."""
    curves: list[Curve] = []
    for candidates in plan.candidates.values():
        for candidate in candidates:
            seed = candidate.settings.seed + SEED_OFFSET
            in_the_sweep = replace(
                with_its_values_named(candidate),
                index=(0, len(curves)),
                written=with_values(candidate.written, {"theory": False, "bound": False}),
                settings=replace(candidate.settings, seed=seed, keep_x=False),
            )
            curves.append(in_the_sweep)
    return Plan(plan.experiment, plan.inputs, curves, is_tuning=True)


def with_its_values_named(candidate: Curve) -> Curve:
    return replace(candidate, label=Label(f"{candidate.label.text}, {_values_of(candidate)}"))


def _values_of(candidate: Curve) -> str:
    return describe(comparable(candidate.written), set(candidate.tuned)).text


def choices_in(sweep: Trace, plan: Plan) -> Iterator[Choice]:
    """The best candidate of each curve whose tuning trials are all there. The first wins a tie."""
    figures_metric = plan.experiment.config.get("figure", {}).get("y")
    metric = figures_metric if figures_metric in sweep.metrics else ERROR.name
    places = count()
    for candidates in plan.candidates.values():
        views = [CurveView(sweep, (0, next(places))) for _ in candidates]
        if not any(np.isnan(view.error).any() for view in views):
            ranks = [_rank_of(*pair, metric) for pair in zip(candidates, views, strict=True)]
            best = min(ranks)
            yield Choice(candidates[ranks.index(best)], best)


def _rank_of(candidate: Curve, view: CurveView, metric: str) -> Rank:
    stop = candidate.settings.stop
    if view.divergence:
        return Rank(diverges=True, breakdown=view.divergence if view.has_broken_down else None)
    if not stop:
        return Rank(mean=view.final(metric), quantity=metric)
    if view.has_stopped.all():
        return Rank(mean=view.steps[:, -1].mean(), quantity=STEPS)
    unstopped = int(np.count_nonzero(~view.has_stopped))
    return Rank(unstopped=unstopped, mean=view.final(stop.metric), quantity=stop.metric)


def with_choices(plan: Plan, choices: list[Choice]) -> Plan:
    """The plan with these curves decided."""
    chosen = {choice.curve.index: choice.curve for choice in choices}
    curves = [chosen.get(curve.index, curve) for curve in plan.curves]
    undecided = {index: own for index, own in plan.candidates.items() if index not in chosen}
    return replace(plan, curves=curves, candidates=undecided)


def require_stable(choice: Choice, experiment: str) -> None:
    if not choice.rank.diverges:
        return
    if breakdown := choice.rank.breakdown:
        raise PolsError(
            f"{experiment}: {choice.curve.name}: every candidate fails; with "
            f"{_values_of(choice.curve)}, {breakdown}"
        )
    ranges = (
        f"{name} from {min(values):.4g} to {max(values):.4g}"
        for name, values in choice.curve.tuned.items()
    )
    remedy = "add smaller step sizes" if "alpha" in choice.curve.tuned else "try other values"
    raise PolsError(
        f"{experiment}: {choice.curve.name}: every candidate diverges, for "
        f"{' and '.join(ranges)}; {remedy}"
    )


def doubt_about(choice: Choice) -> str | None:
    """Why the best candidate may mean little, if it may."""
    curve, rank = choice
    if rank.unstopped:
        return (
            f"{curve.name}: no candidate stops in every tuning trial, and {_values_of(curve)} "
            "comes nearest; raise `iterations`, or the tolerance"
        )
    if rank.quantity in METRICS and 0 <= rank.mean < _ROUNDING_FLOOR:
        return (
            f"{curve.name}: {_values_of(curve)} ends at {rank.mean:.1g}, where only rounding tells "
            "candidates apart; set `stop`, so that the fewest steps win"
        )
    return None
