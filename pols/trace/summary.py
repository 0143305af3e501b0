"""A trace's final numbers as a table, for the terminal or for a paper."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import SECONDS, STEPS
from pols.display.latex import latex_label, latex_number, latex_setting, latex_table, latex_text
from pols.display.text import once_each, plain_number, text_table
from pols.errors import listing
from pols.trace.curves import PREDICTIONS, CurveView, curves_of, oracle_mark
from pols.trace.format import Trace
from pols.trace.outcomes import (
    describe_trials,
    notes_on_seconds,
    notes_on_stops,
    notes_on_tuning,
    outcome,
    reach_of,
    tuned_names,
)

_MOST_LIMITS = 20  # listed in a summary


class _Notations(NamedTuple):
    """How a number is written as text and as LaTeX."""

    text: Callable[[float], str]
    latex: Callable[[float], str]


def _plain(number: float) -> str:
    """Write a number with three digits, and without a power of ten."""
    return format(Decimal(f"{number:.2e}"), "f")


_COUNT = _Notations(lambda count: f"{count:.0f}", lambda count: f"{count:,.0f}")
_SECONDS = _Notations(_plain, _plain)
_MEASURE = _Notations(lambda number: f"{number:.2e}", latex_number)
_CHOSEN = _Notations(plain_number, latex_setting)


class _SummaryColumn(NamedTuple):
    """A column of the table."""

    title: str
    numbers: list[float | None]  # one for each curve
    notations: _Notations = _MEASURE
    if_none: str = ""

    def as_text(self) -> list[str]:
        return [self.if_none if n is None else self.notations.text(n) for n in self.numbers]

    def as_latex(self) -> list[str]:
        return [self.if_none if n is None else self.notations.latex(n) for n in self.numbers]


def summary(trace: Trace, reach: float | None = None, warns: bool = True) -> str:
    """The table with its remarks. Unless it `warns`, it leaves out those that a run has logged."""
    curves = list(curves_of(trace))
    columns = _columns(trace, curves, reach)
    header = ["panel", "curve", *(column.title for column in columns)]
    cells = zip(curves, *(column.as_text() for column in columns), strict=True)
    rows = [[c.panel_label, c.label + oracle_mark([c]), *numbers] for c, *numbers in cells]
    table = text_table(header, rows, names=2)
    return "\n".join([_title(trace, reach), table, *_remarks(curves, reach, warns)])


def latex_summary(trace: Trace, reach: float | None = None) -> str:
    """A booktabs `tabular`, with the title and the remarks as comments."""
    curves = list(curves_of(trace))
    columns = [column for column in _columns(trace, curves, reach) if any(column.as_text())]
    header = ["curve", *(latex_text(column.title) for column in columns)]
    cells = zip(curves, *(column.as_latex() for column in columns), strict=True)
    groups = []
    for panel, in_panel in groupby(cells, key=lambda row: row[0].index[0]):
        rows = [[_latex_name(curve), *numbers] for curve, *numbers in in_panel]
        title = trace.meta["panels"][panel]
        groups.append((latex_label(title["label"], title["math"]), rows))
    return latex_table(header, groups, [_title(trace, reach), *_remarks(curves, reach)])


def _latex_name(curve: CurveView) -> str:
    return latex_label(curve.label, curve.meta["math"]) + oracle_mark([curve])


def _title(trace: Trace, reach: float | None) -> str:
    trials = describe_trials(list(curves_of(trace)))
    title = f"{trace.meta['name']}: final relative squared error over {trials}"
    if reach is None:
        return title
    return f"{title}; mean costs until the first record at or below {reach:g}"


def _columns(trace: Trace, curves: list[CurveView], reach: float | None) -> list[_SummaryColumn]:
    columns = [_SummaryColumn(STEPS, [curve.iteration[-1] for curve in curves], _COUNT)]
    if any(curve.stop for curve in curves):
        columns = [
            _means(STEPS, [outcome(curve, STEPS) for curve in curves], _COUNT),
            _means(SECONDS, [outcome(curve, SECONDS) for curve in curves], _SECONDS),
        ]
    columns += [
        _SummaryColumn("mean", [curve.final("error") for curve in curves]),
        _SummaryColumn("min", [curve.error[:, -1].min() for curve in curves]),
        _SummaryColumn("max", [curve.error[:, -1].max() for curve in curves]),
    ]
    for name in PREDICTIONS:
        columns.append(_SummaryColumn(name, [curve.final_prediction(name) for curve in curves]))
    for name in trace.metrics:
        columns.append(_SummaryColumn(name, [curve.final(name) for curve in curves]))
    for name in tuned_names(curves):
        columns.append(_SummaryColumn(name, [curve.chosen.get(name) for curve in curves], _CHOSEN))
    if reach is not None:
        reaches = [reach_of(curve, reach) for curve in curves]
        columns.append(_means("reach steps", [r.steps for r in reaches], _COUNT))
        if trace.seconds is not None:
            columns.append(_means("reach seconds", [r.seconds for r in reaches], _SECONDS))
    return columns


def _means(title: str, costs: Sequence[np.ndarray | None], notations: _Notations) -> _SummaryColumn:
    """A column of mean steps or seconds, which has none where a trial never got there."""
    means = [None if own is None or np.isnan(own).any() else own.mean() for own in costs]
    return _SummaryColumn(title, means, notations, if_none="never")


def _remarks(curves: list[CurveView], reach: float | None, warns: bool = True) -> list[str]:
    remarks = notes_on_stops(curves) + notes_on_tuning(curves)
    if reach is not None or any(curve.stop for curve in curves):
        remarks += notes_on_seconds(curves)
    if warns:
        remarks += once_each((c.name, warning) for c in curves for warning in c.warnings)
    for curve in curves:
        notes = [curve.divergence if warns else None, _describe_limits(curve), *curve.meta["notes"]]
        trials = len(curve.error)
        if curve.stop and (stopped := curve.has_stopped.sum()) < trials:
            notes.append(f"{stopped} of {trials} trials stop within {curve.iteration[-1]:,} steps")
        arrived = 0 if reach is None else np.isfinite(reach_of(curve, reach).steps).sum()
        if 0 < arrived < trials:
            notes.append(f"only {arrived} of {trials} trials get to {reach:g}")
        remarks += [f"{curve.name}: {note}" for note in notes if note]
    return remarks


def _describe_limits(curve: CurveView) -> str | None:
    limits = curve.optional("limit")
    if limits is None:
        return None
    if np.isinf(limits).all():
        return "no trial has a limit point: the masked normal matrix is not positive definite"
    errors = (f"{error:.2g}" if np.isfinite(error) else "none" for error in limits)
    return f"error of each trial's limit point: {listing(errors, most=_MOST_LIMITS)}"
