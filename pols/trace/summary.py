"""A trace's final numbers as a table, for the terminal or for a paper."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pols.choices.metrics import SECONDS, STEPS
from pols.display.latex import latex_label, latex_number, latex_table, latex_text
from pols.display.notation import BLANK, Words, as_set, need_powers, rounded
from pols.display.text import once_each, text_table
from pols.trace.curves import PREDICTIONS, CurveView, curves_of, oracle_mark, tuned_names
from pols.trace.format import Trace
from pols.trace.notes import describe_trials, notes_on_seconds, notes_on_stops, notes_on_tuning
from pols.trace.outcomes import outcome, reach_of

_NEVER = Words("never", "never")


def _count(count: float) -> Words:
    return Words(f"{count:.0f}", f"{count:,.0f}")


def _seconds(seconds: float) -> Words:
    return rounded(seconds, has_power=False)


def _measure(number: float) -> Words:
    return Words(f"{number:.2e}", latex_number(number))


class _SummaryColumn(NamedTuple):
    """A column of the table."""

    title: str
    numbers: list[float | None]  # one for each curve
    write: Callable[[float], Words] = _measure

    def cells(self) -> list[Words]:
        return [BLANK if n is None else self.write(n) for n in self.numbers]


def summary(trace: Trace, reach: float | None = None, warns: bool = True) -> str:
    """The table with its remarks. Unless it `warns`, it leaves out those that a run has logged."""
    curves = list(curves_of(trace))
    columns = _columns(trace, curves, reach)
    header = ["panel", "curve", *(column.title for column in columns)]
    rows = []
    for curve, *cells in zip(curves, *(column.cells() for column in columns), strict=True):
        names = curve.panel_label, curve.label + oracle_mark([curve])
        rows.append([*names, *(cell.text for cell in cells)])
    table = text_table(header, rows, names=2)
    return "\n".join([_title(trace, reach), table, *_remarks(curves, reach, warns)])


def latex_summary(trace: Trace, reach: float | None = None) -> str:
    """A booktabs `tabular`, with the title and the remarks as comments."""
    curves = list(curves_of(trace))
    columns = [c for c in _columns(trace, curves, reach) if set(c.cells()) != {BLANK}]
    header = ["curve", *(latex_text(column.title) for column in columns)]
    lines = zip(curves, *(column.cells() for column in columns), strict=True)
    groups = []
    for panel, in_panel in groupby(lines, key=lambda line: line[0].index[0]):
        rows = [[_latex_name(c), *(cell.latex for cell in cells)] for c, *cells in in_panel]
        title = trace.meta["panels"][panel]
        groups.append((latex_label(title["label"], title["math"]), rows))
    return latex_table(header, groups, comments=[_title(trace, reach), *_remarks(curves, reach)])


def _latex_name(curve: CurveView) -> str:
    return latex_label(curve.label, curve.meta["math"]) + oracle_mark([curve])


def _title(trace: Trace, reach: float | None) -> str:
    trials = describe_trials(list(curves_of(trace)))
    title = f"{trace.meta['name']}: final relative squared error over {trials}"
    if reach is None:
        return title
    return f"{title}; mean costs until the first record at or below {reach:g}"


def _columns(trace: Trace, curves: list[CurveView], reach: float | None) -> list[_SummaryColumn]:
    columns = [_SummaryColumn(STEPS, [curve.iteration[-1] for curve in curves], _count)]
    if any(curve.stop for curve in curves):
        columns = [
            _means(STEPS, [outcome(curve, STEPS) for curve in curves], _count),
            _means(SECONDS, [outcome(curve, SECONDS) for curve in curves], _seconds),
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
        chosen = [curve.chosen.get(name) for curve in curves]
        write = partial(as_set, has_power=need_powers(filter(None, chosen)))
        columns.append(_SummaryColumn(name, chosen, write))
    if reach is not None:
        reaches = [reach_of(curve, reach) for curve in curves]
        columns.append(_means("reach steps", [r.steps for r in reaches], _count))
        columns.append(_means("reach seconds", [r.seconds for r in reaches], _seconds))
    return columns


def _means(
    title: str, costs: Sequence[np.ndarray | None], write: Callable[[float], Words]
) -> _SummaryColumn:
    """A column of mean steps or seconds, which has none where a trial never got there."""
    means = [None if own is None else own.mean() for own in costs]
    return _SummaryColumn(title, means, lambda mean: _NEVER if np.isnan(mean) else write(mean))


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
    finite = limits[np.isfinite(limits)]
    count = f"{curve.trials_without_limit} of {len(limits)} trials have no limit point"
    if not len(finite):
        return count
    median = f"a median error of {np.median(finite):.2g}"
    if not curve.trials_without_limit:
        return f"every trial has a limit point, with {median}"
    return f"{count}, and those of the others have {median}"
