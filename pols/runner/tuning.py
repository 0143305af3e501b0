"""Choosing among the candidates of `best_of`. They run as ordinary sweeps, from another seed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, METRICS, STEPS
from pols.config.axes import entry_by_entry
from pols.config.best_of import ranges_in, with_values
from pols.config.labels import comparable, describe
from pols.config.phrases import Label
from pols.errors import PolsError
from pols.runner.plan import Curve, Plan
from pols.runner.search import Point, next_points
from pols.trace.compare import ATOL
from pols.trace.curves import CurveView, curves_of
from pols.trace.format import Trace

# Added to the seed, so that tuning shares no random number with any count of reported trials.
SEED_OFFSET = 2**64
_ROUNDING_FLOOR = ATOL**2  # of a built-in metric


@dataclass(order=True, kw_only=True)
class Rank:
    """How well a candidate did. Lower is better, and earlier fields count first."""

    diverges: bool = False
    unstopped: int = 0  # trials
    mean: float  # if it diverges, its alpha, so that the search goes on downwards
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
                settings=replace(candidate.settings, seed=seed, keep_x=False, is_tuning=True),
            )
            curves.append(in_the_sweep)
    return Plan(plan.experiment, plan.inputs, curves)


def with_its_values_named(candidate: Curve) -> Curve:
    return replace(candidate, label=Label(f"{candidate.label.text}, {_values_of(candidate)}"))


def _values_of(candidate: Curve) -> str:
    return describe(entry_by_entry(comparable(candidate.written)), set(candidate.tuned)).text


def tune(plan: Plan, trace_of: Callable[[Plan], Trace | None]) -> list[Choice]:
    """Choose for each curve, in rounds. `trace_of` runs the `sweep_of` a plan's candidates.

    A dry run has only what is cached. A curve that lacks a trial then gets no choice.
    """
    tuners = {index: _Tuner(plan, own[0]) for index, own in plan.candidates.items()}
    choices = []
    while plan.candidates and (sweep := trace_of(plan)):
        views = curves_of(sweep)
        next_round = {}
        for index, candidates in plan.candidates.items():
            own = list(islice(views, len(candidates)))
            if any(np.isnan(view.error).any() for view in own):
                continue
            if further := tuners[index].after(candidates, own):
                next_round[index] = further
            else:
                choices.append(tuners[index].choice())
        plan = replace(plan, candidates=next_round)
    return choices


class _Tuner:
    """The candidates of one curve that have been tried so far."""

    def __init__(self, plan: Plan, curve: Curve) -> None:
        i, j = curve.index
        self._plan = plan
        self._curve = curve
        self._ranges = ranges_in(plan.experiment.written[i][j])
        self._tried: dict[Point, Choice] = {}

    def after(self, candidates: list[Curve], views: list[CurveView]) -> list[Curve]:
        """Rank these candidates by their tuning trials, and return those to try next."""
        grids = self._curve.tuned
        metric = self._plan.experiment.config.get("figure", {}).get("y")
        for candidate, view in zip(candidates, views, strict=True):
            rank = _rank_of(candidate, view, metric if metric in view.metrics else ERROR.name)
            values = entry_by_entry(candidate.written)
            self._tried[tuple(values[name] for name in grids)] = Choice(candidate, rank)
        points = next_points(self._winner(), self._tried, grids, self._ranges)
        by_name = (dict(zip(grids, point, strict=True)) for point in points)
        return [self._plan.candidate(self._curve, values) for values in by_name]

    def choice(self) -> Choice:
        """The winner, with all values that were tried."""
        curve, rank = self._tried[self._winner()]
        columns = (list(dict.fromkeys(values)) for values in zip(*self._tried, strict=True))
        return Choice(replace(curve, tuned=dict(zip(curve.tuned, columns, strict=True))), rank)

    def _winner(self) -> Point:
        """The first wins a tie."""
        return min(self._tried, key=lambda point: self._tried[point].rank)


def _rank_of(candidate: Curve, view: CurveView, metric: str) -> Rank:
    stop = candidate.settings.stop
    if view.divergence:
        alpha = candidate.written["alpha"] if "alpha" in candidate.tuned else 0.0
        breakdown = view.divergence if view.has_broken_down else None
        return Rank(diverges=True, mean=alpha, breakdown=breakdown)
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
