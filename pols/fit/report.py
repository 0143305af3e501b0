"""A fit as text, as JSON or as a figure, with each weight's interval and p-value."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pols.choices.fitting import (
    EM,
    EM_SHRUNK,
    FIT_METHODS,
    MAX_INFORMATION_COLUMNS,
    MIXTURE,
    OLS,
    Options,
)
from pols.display.progress import no_progress
from pols.display.text import json_numbers, printable, text_table
from pols.errors import clauses
from pols.fit.solution import Solution
from pols.fit.table import ColumnStatistics
from pols.readers.rows import Rows, chunks
from pols.readers.table import NumericTable

_UPPER_QUANTILE = 0.975  # of a 95% interval
_NEARLY_NORMAL = 1e12  # degrees of freedom that stand for infinitely many

_HEADER = ("column", "coefficient", "std error", "2.5%", "97.5%", "p-value", "observed")
_LEAST_P_VALUE = 1e-10  # no model is right so far out in its tails
_NEARLY_ALL = 0.999  # is shown for any larger share below 1, which would round to 100%

_STRIPES = 400  # groups of rows in the picture of the holes: about a pixel or two each


class WeightTable(NamedTuple):
    """The report's numbers for each column and, last, the intercept. NaN is unknown."""

    weight: np.ndarray
    error: np.ndarray
    low: np.ndarray  # of the 95% interval, which is the bootstrap's if there was one
    high: np.ndarray
    p_value: np.ndarray


def weight_table(solution: Solution) -> WeightTable:
    weight = np.append(solution.x, solution.intercept)
    unknown = np.full(len(weight), np.nan)
    table = WeightTable(weight, error=unknown, low=unknown, high=unknown, p_value=unknown)
    error = solution.standard_errors
    if error is not None:
        from scipy.special import stdtr, stdtrit

        freedom = min(solution._degrees_of_freedom, _NEARLY_NORMAL)
        half_width = stdtrit(freedom, _UPPER_QUANTILE) * error
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit
            p_value = 2 * stdtr(freedom, -abs(weight / error))
        table = WeightTable(weight, error, weight - half_width, weight + half_width, p_value)
    if solution.intervals is not None:
        low, high = solution.intervals.T
        table = table._replace(low=low, high=high)
    return table


def as_json(
    solution: Solution, names: Sequence[str], notices: Sequence[str], options: Options
) -> dict[str, object]:
    """The report for `--json`. `names` ends with the target, and null is an unknown number."""
    weighed = sorted(set(range(len(solution.x))) - set(solution.left_out))

    def by_name(values: np.ndarray) -> dict[str, object]:
        coefficients = {names[j]: json_numbers(values[j]) for j in weighed}
        return {"coefficients": coefficients, "intercept": json_numbers(values[-1])}

    errors = solution.standard_errors
    report = by_name(np.append(solution.x, solution.intercept)) | {
        "standard_errors": None if errors is None else by_name(errors),
        "r_squared": solution.r_squared,
        "adjusted_r_squared": solution.adjusted_r_squared,
        "method": solution.method,
        "assumes": _assumptions(solution, options),
        "status": solution.status,
        "steps": solution.steps,
        "rows": solution.rows,
        "target": names[-1],
        "observed": dict(zip(names, [*solution.p.tolist(), solution.q], strict=True)),
        "means": dict(zip(names, map(json_numbers, solution.means), strict=True)),
        "warnings": [*notices, *solution.warnings],
    }
    if solution.intervals is not None:
        report["intervals"] = by_name(solution.intervals)
    return report


def as_text(solution: Solution, names: Sequence[str], options: Options) -> str:
    table = weight_table(solution)
    rows = []
    for j, observed in enumerate(solution.p):
        cells = ["left out", "", "", "", ""] if j in solution.left_out else _cells(table, j)
        rows.append([names[j], *cells, _percent(observed)])
    if options.intercept:
        rows.append(["(intercept)", *_cells(table, -1), ""])
    facts = {
        "target": f"{printable(names[-1])} ({_percent(solution.q)} observed)",
        "rows": f"{solution.rows:,}",
        "R²": _r_squared(solution),
        "method": f"{solution.method} ({solution.status})",
        "errors": _source_of_errors(solution, options),
        "assumes": _assumptions(solution, options),
    }
    lines = (f"{name:<8} {fact}" for name, fact in facts.items() if fact)
    return "\n".join([text_table(_HEADER, rows), "", *lines])


def _cells(table: WeightTable, j: int) -> list[str]:
    def cell(values: np.ndarray, digits: int) -> str:
        return "" if np.isnan(values[j]) else f"{values[j]:.{digits}g}"

    if np.isnan(table.weight[j]):
        return ["undetermined", "", "", "", ""]
    is_tiny = table.p_value[j] < _LEAST_P_VALUE
    return [
        cell(table.weight, digits=6),
        cell(table.error, digits=3),
        cell(table.low, digits=4),
        cell(table.high, digits=4),
        f"<{_LEAST_P_VALUE:g}" if is_tiny else cell(table.p_value, digits=2),
    ]


def _r_squared(solution: Solution) -> str | None:
    if solution.r_squared is None:
        return None
    adjusted = solution.adjusted_r_squared
    return f"{solution.r_squared:.4g}" + ("" if adjusted is None else f" (adjusted {adjusted:.4g})")


def _percent(share: float) -> str:
    shown = min(share, _NEARLY_ALL) if share < 1 else 1
    return f"{shown:.1%}"


def _assumptions(solution: Solution, options: Options) -> str:
    assumptions = FIT_METHODS[solution.method].assumes
    if options.fell_back_on(EM, solution.method):  # its errors are then robust
        return f"{assumptions}, or else the holes fall by pure chance"
    return assumptions


def _source_of_errors(solution: Solution, options: Options) -> str:
    method = FIT_METHODS[solution.method]
    resampled = None
    if solution.intervals is not None:
        amount = "no intervals" if np.isnan(solution.intervals).all() else "intervals"
        resampled = f"{amount} from {options.bootstrap:,} resamples"
    if solution.standard_errors is not None:
        # With no column left to weigh, even a method that has none gets those of least squares.
        usual = method.source_of_errors or OLS.source_of_errors
        is_sandwich = options.errors != "usual" and method is not MIXTURE
        return clauses(f"from the sandwich ({options.errors})" if is_sandwich else usual, resampled)
    if options.fell_back_on(EM_SHRUNK, solution.method):
        return "none, since the data say so little that the weights are shrunk"

    if method.source_of_errors is None:
        why = f"the method {method.name} has none"
    elif method.models_holes and len(solution._model.columns) > MAX_INFORMATION_COLUMNS:
        why = f"none are computed for more than {MAX_INFORMATION_COLUMNS} columns"
    else:
        why = "none, since some columns fit each other exactly"
    return clauses(why, resampled or "--bootstrap 1000 gives intervals")


def save_figure(solution: Solution, table: NumericTable, path: Path) -> None:
    from pols.figure.weights import WeightsAndHoles, save_weights  # which imports matplotlib

    is_left_out = np.isin(np.arange(len(solution.x)), solution.left_out)
    deviations = ColumnStatistics.of(table.rows, table.names, no_progress).spread[:-1]

    def of_predictors(values: np.ndarray) -> np.ndarray:
        return np.where(is_left_out, np.nan, values[:-1] * deviations)

    numbers = weight_table(solution)
    weights = WeightsAndHoles(
        names=table.names,
        value=of_predictors(numbers.weight),
        left_out=solution.left_out,
        low=of_predictors(numbers.low),
        high=of_predictors(numbers.high),
        holes=_holes_by_stripe(table.rows),
        rows=table.rows.count,
    )
    save_weights(weights, path)


def _holes_by_stripe(rows: Rows) -> np.ndarray:
    """The share missing in each column, for consecutive groups of rows."""
    stripes = min(rows.count, _STRIPES)
    holes = np.zeros((stripes, rows.width))
    heights = np.zeros(stripes)
    top = 0
    for chunk in chunks(rows):
        stripe_of_row = (top + np.arange(len(chunk))) * stripes // rows.count
        met, starts, counts = np.unique(stripe_of_row, return_index=True, return_counts=True)
        holes[met] += np.add.reduceat(np.isnan(chunk), starts, dtype=float)
        heights[met] += counts
        top += len(chunk)
    return holes.T / heights
