"""The table in which a paper ends: curves against panels, with standard errors and gains."""

import csv
import io
import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pols.choices.metrics import ERROR, SECONDS, STEPS, is_a_cost, metric_fault
from pols.display.latex import latex_label, latex_number, latex_setting, latex_table, latex_text
from pols.display.text import inert, json_numbers, once_each, plain_number, printable, text_table
from pols.errors import InputError, suggest
from pols.trace.curves import CurveView, curves_of, oracle_mark
from pols.trace.format import GivenTraces, Trace, distinct_names, traces_of
from pols.trace.outcomes import (
    describe_trials,
    notes_on_seconds,
    notes_on_stops,
    notes_on_tuning,
    outcome,
    tuned_names,
)
from pols.trace.statistics import CONFIDENCE, Gain, gain_over, mean_of, standard_error

_DIGITS = 3  # of a mean that has no standard error
_MOST_DIGITS = 6  # of one whose standard error is tiny
_PLAIN_POWERS = range(-2, 4)  # of ten: a metric of such a size is written without one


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
        A curve's label. It adds the gain, which is that curve's mean over each other's, with a 95%
        interval from the paired trials, and the number of trials won.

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
    if of is None:
        if any(curve.stop for trace in traces for curve in curves_of(trace)):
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
        if all(outcome(CurveView(trace, (0, 0)), quantity) is None for trace in traces):
            raise InputError(f"of: {owner} has no times; run it again")
    return quantities


class _Words(NamedTuple):
    text: str
    latex: str

    @classmethod
    def of(cls, text: str) -> "_Words":
        return cls(text, latex_text(text))


_BLANK = _Words("", "")
_ALPHA = _Words("alpha", r"$\alpha$")


class _Cell(NamedTuple):
    """One quantity of one curve in one panel."""

    trace_name: str
    curve: CurveView
    quantity: str
    values: np.ndarray  # by trial
    competes: bool  # the cost of a whole run does not, beside costs to a tolerance
    gain: Gain | None = None  # if the panel has the baseline
    is_baseline: bool = False
    is_best: bool = False  # no competing cell of its column and quantity has a lower mean

    @property
    def mean(self) -> float:
        return float(mean_of(self.values))


Name = tuple[str, str | None]  # a label as text, and perhaps as mathematics
Row = tuple[str, int]  # a curve's label, and how many earlier curves of its trace have it too


class _PanelColumn(NamedTuple):
    """A panel's title, its curves, and its cells by row and quantity."""

    title: list[Name]  # of its trace, if there are several, and its own
    curves: dict[Row, CurveView]
    cells: dict[tuple[Row, str], _Cell]


class ResultTable:
    """The result of `pols.table`."""

    def __init__(self, traces: list[Trace], quantities: list[str], baseline: str | None) -> None:
        self._quantities = quantities
        self._baseline = baseline
        self._curves = [curve for trace in traces for curve in curves_of(trace)]
        self._tuned = tuned_names(self._curves)
        labels = [curve.label for curve in self._curves]
        if baseline is not None and baseline not in labels:
            raise InputError(f"baseline: no curve is {baseline!r}; {suggest(baseline, labels)}")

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
                self._columns.append(_PanelColumn(title, curves, self._cells_of(name, curves)))

    def _cells_of(
        self, trace_name: str, curves: dict[Row, CurveView]
    ) -> dict[tuple[Row, str], _Cell]:
        some_stop = any(curve.stop for curve in curves.values())
        cells = {}
        for (row, curve), quantity in product(curves.items(), self._quantities):
            if (values := outcome(curve, quantity)) is not None:
                is_a_budget = is_a_cost(quantity, curve.trace.metrics) and not curve.stop
                competes = not (is_a_budget and some_stop)
                cells[row, quantity] = _Cell(trace_name, curve, quantity, values, competes)

        baselines = [row for row, curve in curves.items() if curve.label == self._baseline]
        if len(baselines) > 1:
            raise InputError(
                f"baseline: {len(baselines)} curves are {self._baseline!r}; give each its own label"
            )
        for (row, quantity), cell in cells.items():
            baseline = cells[baselines[0], quantity] if baselines else None
            if baseline and baseline.competes and cell.competes:
                gain = gain_over(baseline.values, cell.values)
                cells[row, quantity] = cell._replace(gain=gain, is_baseline=row in baselines)
        return _with_the_best_marked(cells)

    @property
    def results(self) -> list[dict[str, Any]]:
        cells = (cell for column in self._columns for cell in column.cells.values())
        has_baseline = self._baseline is not None
        return [_result(cell, has_baseline, self._tuned) for cell in cells]

    @property
    def notes(self) -> list[str]:
        trials = describe_trials(self._curves)
        notes = [f"mean ± standard error of {trials}"]
        if all(len(curve.error) == 1 for curve in self._curves):
            notes = [f"{trials}, which gives no standard error"]
        notes += notes_on_stops(self._curves) + notes_on_tuning(self._curves)
        if self._baseline is not None:
            notes.append(
                f"gain: geometric mean of {self._baseline!r} over the curve, with its "
                f"{CONFIDENCE:.0%} interval"
            )
        if SECONDS in self._quantities:
            notes += notes_on_seconds(self._curves)
        notes += once_each((c.name, warning) for c in self._curves for warning in c.warnings)
        for curve in self._curves:
            remarks = [curve.divergence, *curve.choices_at_an_edge()]
            notes += [f"{curve.name}: {remark}" for remark in remarks if remark]
        return notes

    def __repr__(self) -> str:
        header = ["", "", *(_as_text(column.title, ": ") for column in self._columns)]
        lines = []
        for row, names in self._rows.items():
            own = [["", *(words.text for words in line)] for line in self._lines(row)]
            own[0][0] = _as_text(names, " / ") + self._mark_of(row)
            lines += own
        laid_out = text_table(header, lines, names=2).removeprefix("\n")
        return "\n".join([laid_out, *map(printable, self.notes)])

    def to_latex(self) -> str:
        """A `tabular` for the package booktabs, with the lowest mean of each column in bold."""
        header = ["", "", *(_as_latex(column.title, ": ") or "mean" for column in self._columns)]
        groups = []
        for row, names in self._rows.items():
            own = [["", *(words.latex for words in line)] for line in self._lines(row)]
            own[0][0] = _as_latex(names, " / ") + self._mark_of(row)
            groups.append(("", own))
        return latex_table(header, groups, self.notes, names=2)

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

    def _mark_of(self, row: Row) -> str:
        return oracle_mark(column.curves[row] for column in self._columns if row in column.curves)

    def _lines(self, row: Row) -> list[list[_Words]]:
        """A curve's lines: each quantity with its gain and its wins, and any chosen numbers."""
        lines = []
        for quantity in self._quantities:
            cells = [column.cells.get((row, quantity)) for column in self._columns]
            means = [_mean_words(cell) if cell else _BLANK for cell in cells]
            lines.append([_Words.of(quantity), *means])
            if any(cell and cell.gain and not cell.is_baseline for cell in cells):
                lines.append([_Words.of("gain"), *map(_gain_words, cells)])
                lines.append([_Words.of("wins"), *map(_wins_words, cells)])
        for name in self._tuned:
            numbers = [_chosen_words(column.curves.get(row), name) for column in self._columns]
            title = _ALPHA if name == _ALPHA.text else _Words.of(name.removeprefix("params."))
            lines.append([title, *numbers])
        first, *others = lines
        return [first, *(line for line in others if any(words.text for words in line[1:]))]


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


def _result(cell: _Cell, has_baseline: bool, tuned: list[str]) -> dict[str, Any]:
    result = {
        "trace": cell.trace_name,
        "panel": cell.curve.panel_label,
        "curve": cell.curve.label,
        "quantity": cell.quantity,
        "mean": json_numbers(cell.mean),
        "standard_error": json_numbers(standard_error(cell.values)),
        "trials": len(cell.values),
        "reached": int(cell.curve.has_stopped.sum()) if cell.curve.stop else None,
    }
    if has_baseline:
        gain = cell.gain
        result["gain"] = gain and json_numbers(gain.ratio)
        result["gain_low"] = gain and json_numbers(gain.low)
        result["gain_high"] = gain and json_numbers(gain.high)
        result["wins"] = gain and gain.wins
    return result | {name: cell.curve.chosen.get(name) for name in tuned}


def _with_the_best_marked(cells: dict[tuple[Row, str], _Cell]) -> dict[tuple[Row, str], _Cell]:
    lowest = defaultdict[str, float](lambda: math.inf)  # by quantity
    for cell in cells.values():
        if cell.competes and cell.mean < lowest[cell.quantity]:
            lowest[cell.quantity] = cell.mean
    return {
        place: cell._replace(is_best=cell.competes and cell.mean == lowest[cell.quantity])
        for place, cell in cells.items()
    }


def _mean_words(cell: _Cell) -> _Words:
    curve = cell.curve
    trials = len(cell.values)
    shortfall = ""
    if curve.stop and not curve.has_stopped.all():
        shortfall = f"{curve.has_stopped.sum()} of {trials} stopped"
    if not math.isfinite(cell.mean):
        lost = np.isinf(curve.error[:, -1]).sum()
        fate = "broke down" if curve.has_broken_down else "diverged"
        return _Words.of(shortfall or (f"{lost} of {trials} {fate}" if lost else str(cell.mean)))

    is_plain = is_a_cost(cell.quantity, curve.trace.metrics)
    text, math_text = _with_error(cell.mean, float(standard_error(cell.values)), is_plain)
    latex = rf"$\mathbf{{{math_text}}}$" if cell.is_best else f"${math_text}$"
    remark = f", {shortfall}" if shortfall else ""
    return _Words(text + remark, latex + remark)


def _with_error(mean: float, error: float, is_plain: bool) -> tuple[str, str]:
    """Write the mean down to the first digit of its error, as text and as mathematics."""
    size = max(abs(mean), error)  # which passes over an error that is NaN
    if size == 0:
        return "0", "0"
    power = _power_of(size)
    last_digit = power - _DIGITS + 1
    has_error = error > 10.0 ** (power - _MOST_DIGITS + 1)
    if has_error:
        last_digit = min(_power_of(error, digits=1), power - 1)
    elif is_plain and mean.is_integer():
        last_digit = 0
    unit = 0 if is_plain or power in _PLAIN_POWERS else power
    decimals = max(unit - last_digit, 0)
    numbers = [mean, error] if has_error else [mean]
    written = [f"{Decimal(number).scaleb(-unit):.{decimals}f}" for number in numbers]
    text = " ± ".join(written)
    math_text = r" \pm ".join(written)
    if unit == 0:
        return text, math_text
    if has_error:
        text, math_text = f"({text})", f"({math_text})"
    return f"{text}e{unit:+03}", rf"{math_text}{{\times}}10^{{{unit}}}"


def _power_of(number: float, digits: int = _MOST_DIGITS) -> int:
    """The power of ten of a positive number's first digit, once it is rounded to these digits."""
    _, _, exponent = f"{number:.{digits - 1}e}".partition("e")
    return int(exponent)


def _gain_words(cell: _Cell | None) -> _Words:
    if not (cell and cell.gain and math.isfinite(cell.gain.ratio)):
        return _BLANK
    ratio, low, high = map(_factor_words, (cell.gain.ratio, cell.gain.low, cell.gain.high))
    if not math.isfinite(cell.gain.high):
        return ratio
    return _Words(
        text=f"{ratio.text} ({low.text} to {high.text})",
        latex=f"{ratio.latex} ({low.latex} to {high.latex})",
    )


def _factor_words(factor: float) -> _Words:
    text = f"{factor:#.{_DIGITS}g}".removesuffix(".")
    return _Words(text, latex_number(factor) if "e" in text else text)


def _chosen_words(curve: CurveView | None, name: str) -> _Words:
    if curve is None or name not in curve.chosen:
        return _BLANK
    number = curve.chosen[name]
    return _Words(plain_number(number), latex_setting(number))


def _wins_words(cell: _Cell | None) -> _Words:
    return _Words.of(f"{cell.gain.wins} of {len(cell.values)}") if cell and cell.gain else _BLANK
