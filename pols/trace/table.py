"""The table in which a paper ends: curves against panels, with standard errors and gains."""

import csv
import io
import json
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, SECONDS, STEPS, metric_fault
from pols.display.latex import latex_label, latex_table
from pols.display.notation import BLANK, Words, as_set, need_powers, with_ends, with_error
from pols.display.text import inert, json_numbers, once_each, printable, text_table
from pols.errors import InputError, suggest
from pols.trace.curves import CurveView, curves_of, oracle_mark, tuned_names
from pols.trace.format import GivenTraces, Trace, distinct_names, traces_of
from pols.trace.notes import describe_trials, notes_on_seconds, notes_on_stops, notes_on_tuning
from pols.trace.outcomes import outcome
from pols.trace.ranking import Cell, ranked
from pols.trace.statistics import CONFIDENCE, Gain, median_of, standard_error

_ALPHA = Words("alpha", r"$\alpha$")


def table(
    trace: GivenTraces, *, of: str | Sequence[str] | None = None, baseline: str | None = None
) -> "ResultTable":
    """Tabulate the mean and the standard error of each curve in each panel.

    Parameters
    ----------
    trace : Trace, path, or a list of them
        Each panel of each trace is a column. Curves of different traces share a row if they have
        the same label.
    of : str or list of str, optional
        The quantities: "steps", "seconds", or a metric at the end. The default is the first two if
        a curve has `stop`, and otherwise the metric of the config's figure.
    baseline : str, optional
        A curve's label. It adds the gain, which is the geometric mean of that curve's value over
        each other's in the same trial, with a 95% interval and the number of trials won.

    Returns
    -------
    ResultTable
        It prints as text, and has the methods `to_latex`, `to_csv` and `to_json`. Its `results` are
        a list with a dict for each panel, curve and quantity, and its `notes` a list of sentences.

    Examples
    --------
    >>> curves = [{"label": "short", "alpha": 0.01}, {"label": "long", "alpha": 0.05}]
    >>> config = {"m": 100, "n": 5, "stop": {"error": 1e-6}, "iterations": 1e4, "curves": curves}
    >>> short, long = pols.table(pols.run(config), of="steps", baseline="short").results
    >>> long["reached"], long["wins"], long["gain_low"] > 3
    (10, 10, True)
    """
    traces = traces_of(trace)
    return ResultTable(traces, _quantities(of, traces), baseline)


def _quantities(of: str | Sequence[str] | None, traces: list[Trace]) -> list[str]:
    curves = [curve for trace in traces for curve in curves_of(trace)]
    if of is None:
        if any(curve.stop for curve in curves):
            return [STEPS, SECONDS]
        of = [trace.meta["config"].get("figure", {}).get("y", ERROR.name) for trace in traces]
    names = of.split(",") if isinstance(of, str) else of
    quantities = list(dict.fromkeys(str(name).strip() for name in names))
    if not quantities:
        raise InputError("of: name at least one quantity, such as steps, seconds or error")
    recorded = [STEPS, SECONDS, *(name for trace in traces for name in trace.metrics)]
    owner = traces[0].meta["name"] if len(traces) == 1 else "each of the traces"
    for quantity in quantities:
        if fault := metric_fault(quantity, recorded):
            raise InputError(f"of: {owner} {fault}")
        if all(outcome(curve, quantity) is None for curve in curves):
            reasons = notes_on_seconds(curves) or [f"{owner} has no times; run it again"]
            raise InputError(f"of: {reasons[0]}")
    return quantities


Name = tuple[str, str | None]  # a label as text, and perhaps as mathematics
Row = tuple[str, int]  # a curve's label, and how many earlier curves of its trace have it too


class _PanelColumn(NamedTuple):
    trace_name: str
    title: list[Name]  # of its trace, if there are several, and its own
    curves: dict[Row, CurveView]


class ResultTable:
    """The result of `pols.table`."""

    def __init__(self, traces: list[Trace], quantities: list[str], baseline: str | None) -> None:
        self._baseline = baseline
        self._curves = [curve for trace in traces for curve in curves_of(trace)]
        self._tuned = tuned_names(self._curves)
        self._rows: dict[Row, list[Name]] = {}
        self._columns = []
        for trace, name in zip(traces, distinct_names(traces), strict=True):
            rows = _rows_of(trace)
            self._rows |= rows
            for i, panel in enumerate(trace.meta["panels"]):
                title = [(panel["label"], panel["math"])]
                if len(traces) > 1:
                    title.insert(0, (name, None))
                curves = {row: CurveView(trace, (i, j)) for j, row in enumerate(rows)}
                self._columns.append(_PanelColumn(name, title, curves))

        self._panels = [list(column.curves.values()) for column in self._columns]
        if baseline is not None:
            _require_one_curve(baseline, self._panels)
        self._cells: dict[str, dict[CurveView, Cell]] = {}  # by quantity
        for quantity in quantities:
            cells = (cell for panel in self._panels for cell in ranked(panel, quantity, baseline))
            self._cells[quantity] = {cell.curve: cell for cell in cells}

    @property
    def results(self) -> list[dict[str, Any]]:
        results = []
        for column in self._columns:
            for curve, cells in product(column.curves.values(), self._cells.values()):
                if curve in cells:
                    results.append(self._result(column.trace_name, cells[curve]))
        return results

    @property
    def notes(self) -> list[str]:
        curves = self._curves
        notes = [self._note_on_the_cells(), *notes_on_stops(curves)]
        if any(len({curve.stop_phrase for curve in panel}) > 1 for panel in self._panels):
            notes.append("curves that stop differently are not ranked against each other")
        notes += notes_on_tuning(curves)
        if any(map(self._gains_in, self._cells)):
            notes.append(
                f"gain: geometric mean of {self._baseline!r} over the curve, with its "
                f"{CONFIDENCE:.0%} interval"
            )
        if any(curve.trials_without_limit for curve in curves):
            notes.append("no limit: masks without a limit point, on which a longer run may diverge")
        if SECONDS in self._cells:
            notes += notes_on_seconds(curves)
        notes += once_each((c.name, warning) for c in curves for warning in c.warnings)
        for curve in curves:
            remarks = [curve.divergence, *curve.choices_at_an_edge()]
            notes += [f"{curve.name}: {remark}" for remark in remarks if remark]
        return notes

    def __repr__(self) -> str:
        return "\n".join([self._without_notes(), *map(printable, self.notes)])

    def to_latex(self) -> str:
        """A `tabular` for the package booktabs, with the best in bold and the notes below."""
        header = ["", "", *(_as_latex(column.title, ": ") for column in self._columns)]
        groups = []
        for row, lines in self._lines().items():
            own = [["", *(words.latex for words in line)] for line in lines]
            own[0][0] = _as_latex(self._rows[row], " / ") + self._mark_of(row)
            groups.append(("", own))
        width = max(map(len, self._without_notes().splitlines()))
        return latex_table(header, groups, names=2, notes=self.notes, width=width)

    def to_csv(self) -> str:
        """A header, and a line for each of `results`."""
        results = self.results
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(results[0])
        for result in results:
            writer.writerow(inert(v) if isinstance(v, str) else v for v in result.values())
        return text.getvalue()

    def to_json(self) -> str:
        """An object with `results` and `notes`."""
        return json.dumps({"results": self.results, "notes": self.notes}, indent=2, allow_nan=False)

    def _result(self, trace_name: str, cell: Cell) -> dict[str, Any]:
        curve = cell.curve
        result = {
            "trace": trace_name,
            "panel": curve.panel_label,
            "curve": curve.label,
            "quantity": cell.quantity,
            "mean": json_numbers(cell.mean),
            "standard_error": json_numbers(standard_error(cell.values)),
            "trials": len(cell.values),
            "reached": int(curve.has_stopped.sum()) if curve.stop else None,
        }
        if self._baseline is not None:
            gain = cell.gain
            result["gain"] = gain and json_numbers(gain.ratio)
            result["gain_low"] = gain and json_numbers(gain.low)
            result["gain_high"] = gain and json_numbers(gain.high)
            result["wins"] = gain and gain.wins
        result |= {name: curve.chosen.get(name) for name in self._tuned}
        result["median"] = json_numbers(median_of(cell.values))
        result["no_limit"] = curve.trials_without_limit
        return result

    def _note_on_the_cells(self) -> str:
        trials = describe_trials(self._curves)
        if all(len(curve.error) == 1 for curve in self._curves):
            return f"{trials}, which gives no standard error"
        are_medians = [cell.is_a_median for own in self._cells.values() for cell in own.values()]
        if all(are_medians):
            return f"median (least to most) of {trials}, since one trial makes most of a mean"
        others = "; median (least to most) where one trial makes most of a mean"
        return f"mean ± standard error of {trials}{others if any(are_medians) else ''}"

    def _without_notes(self) -> str:
        header = ["", "", *(_as_text(column.title, ": ") for column in self._columns)]
        body = []
        for row, lines in self._lines().items():
            own = [["", *(words.text for words in line)] for line in lines]
            own[0][0] = _as_text(self._rows[row], " / ") + self._mark_of(row)
            body += own
        return text_table(header, body, names=2).removeprefix("\n")

    def _mark_of(self, row: Row) -> str:
        return oracle_mark(column.curves[row] for column in self._columns if row in column.curves)

    def _lines(self) -> dict[Row, list[list[Words]]]:
        """Each row's lines. All but its first are left out if they are empty."""
        lines: dict[Row, list[list[Words]]] = {row: [] for row in self._rows}
        for title, by_curve in self._kinds_of_line():
            for row, own in lines.items():
                curves = [column.curves.get(row) for column in self._columns]
                cells = [by_curve.get(curve, BLANK) if curve else BLANK for curve in curves]
                if not own or set(cells) != {BLANK}:
                    own.append([title, *cells])
        return lines

    def _kinds_of_line(self) -> Iterator[tuple[Words, dict[CurveView, Words]]]:
        """The title of each line that a row may have, and each curve's words in it."""
        for quantity, cells in self._cells.items():
            gains = self._gains_in(quantity)
            yield Words.of(quantity), _outcome_words(cells.values())
            yield Words.of("gain"), _gain_words(gains)
            yield Words.of("wins"), {c: _of_the_trials(gain.wins, c) for c, gain in gains.items()}
        counts = {curve: curve.trials_without_limit for curve in self._curves}
        yield Words.of("no limit"), {c: _of_the_trials(n, c) for c, n in counts.items() if n}
        for name in self._tuned:
            title = _ALPHA if name == _ALPHA.text else Words.of(name.removeprefix("params."))
            yield title, _chosen_words(self._curves, name)

    def _gains_in(self, quantity: str) -> dict[CurveView, Gain]:
        cells = self._cells[quantity].items()
        return {c: cell.gain for c, cell in cells if cell.gain and c.label != self._baseline}


def _require_one_curve(baseline: str, panels: list[list[CurveView]]) -> None:
    labels = [[curve.label for curve in panel] for panel in panels]
    count = max(own.count(baseline) for own in labels)
    if not count:
        raise InputError(f"baseline: no curve is {baseline!r}; {suggest(baseline, chain(*labels))}")
    if count > 1:
        raise InputError(f"baseline: {count} curves are {baseline!r}; give each its own label")


def _rows_of(trace: Trace) -> dict[Row, list[Name]]:
    """A row for each curve. Its label differs between the panels if it shows a panel's setting."""
    rows = {}
    seen = Counter[str]()
    for curves in zip(*(panel["curves"] for panel in trace.meta["panels"]), strict=True):
        names = [(curve["label"], curve["math"]) for curve in curves]
        label = _as_text(names, " / ")
        rows[label, seen[label]] = names
        seen[label] += 1
    return rows


def _as_text(names: list[Name], separator: str) -> str:
    return separator.join(text for text, _ in dict.fromkeys(names) if text)


def _as_latex(names: list[Name], separator: str) -> str:
    return separator.join(latex_label(*name) for name in dict.fromkeys(names) if any(name))


def _of_the_trials(count: int, curve: CurveView) -> Words:
    return Words.of(f"{count} of {len(curve.error)}")


def _outcome_words(cells: Collection[Cell]) -> dict[CurveView, Words]:
    measures = [number for cell in cells if not cell.is_a_cost for number in cell.shown]
    has_powers = need_powers(measures)
    return {cell.curve: _cell_words(cell, has_powers) for cell in cells}


def _cell_words(cell: Cell, has_power: bool) -> Words:
    curve = cell.curve
    trials = len(cell.values)
    shortfall = ""
    if curve.stop and not curve.has_stopped.all():
        shortfall = f"{curve.has_stopped.sum()} of {trials} stopped"
    if not cell.shown:
        lost = np.isinf(curve.error[:, -1]).sum()
        return Words.of(
            shortfall or (f"{lost} of {trials} {curve.fate}" if lost else str(cell.mean))
        )

    if cell.is_a_median:
        words = with_ends(cell.shown, has_power)
    else:
        words = with_error(cell.mean, float(standard_error(cell.values)), has_power)
    if cell.is_best:
        words = words.in_bold()
    return words.then(f", {shortfall}") if shortfall else words


def _gain_words(gains: dict[CurveView, Gain]) -> dict[CurveView, Words]:
    numbers = {c: (g.ratio, g.low, g.high) for c, g in gains.items() if math.isfinite(g.ratio)}
    has_powers = need_powers(chain(*numbers.values()))
    return {curve: with_ends(own, has_powers) for curve, own in numbers.items()}


def _chosen_words(curves: list[CurveView], name: str) -> dict[CurveView, Words]:
    chosen = {curve: curve.chosen[name] for curve in curves if name in curve.chosen}
    has_powers = need_powers(chosen.values())
    return {curve: as_set(number, has_powers) for curve, number in chosen.items()}
