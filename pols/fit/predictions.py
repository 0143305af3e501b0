"""`pols fit --predict`: predictions for the rows of another file."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TextIO

import numpy as np

from pols.display.progress import no_progress
from pols.display.text import inert
from pols.errors import InputError
from pols.fit.solution import Solution
from pols.fit.table import ColumnStatistics
from pols.readers.request import Request
from pols.readers.rows import Rows, chunks
from pols.readers.table import NumericTable, read_table

_FAR_OUTSIDE = 0.5  # of the range that a column had in the fit, as for 7 beside 1 to 5


class Predictions(NamedTuple):
    chunks: Iterator[np.ndarray]
    notices: list[str]
    warnings: list[str]


@contextmanager
def predictions(
    solution: Solution, fitted: NumericTable, fitted_request: Request, file: str
) -> Iterator[Predictions]:
    """Predict the target for each row of the file, which needs only the columns with weights."""
    weighed = (j for j in range(len(solution.x)) if j not in solution.left_out)
    needed = list(dict.fromkeys(fitted.sources[j] for j in weighed))
    if not needed:
        raise InputError("no column could be weighed, so there is nothing to predict from")
    levels = {name: fitted.levels[name] for name in needed if name in fitted.levels}
    places = [j for j, source in enumerate(fitted.sources[:-1]) if source in needed]
    statistics = ColumnStatistics.of(fitted.rows, fitted.names, no_progress)
    request = fitted_request._replace(
        target=None,
        columns=needed,
        exclude=(),
        categorical=list(levels),
        levels=levels,
        ranges={fitted.names[j]: (statistics.low[j], statistics.high[j]) for j in places},
        units=fitted.units,
    )

    def predicted(rows: Rows) -> Iterator[np.ndarray]:
        for chunk in chunks(rows):
            A = np.full((len(chunk), len(solution.x)), np.nan)
            A[:, places] = chunk
            yield solution.predict(A)

    with read_table(file, request) as new:
        warnings = _far_outside(new, statistics.low[places], statistics.high[places])
        yield Predictions(predicted(new.rows), new.notices, warnings)


def _far_outside(new: NumericTable, low: np.ndarray, high: np.ndarray) -> list[str]:
    """Warn of each column with values far outside the range that it had in the fit."""
    margin = _FAR_OUTSIDE * (high - low)
    counts = np.zeros(len(low), int)
    first: dict[int, str] = {}
    top = 0
    for chunk in chunks(new.rows):
        excess = np.maximum(low - chunk, chunk - high)
        is_far = (excess > 0) & (excess >= margin)
        counts += is_far.sum(axis=0)
        for j in np.flatnonzero(is_far.any(axis=0)).tolist():
            i = is_far[:, j].argmax()
            first.setdefault(j, f"{chunk[i, j]:g} for prediction {top + i + 1:,}")
        top += len(chunk)
    return [
        f"column {new.names[j]!r} lies far outside the fitted range of {low[j]:g} to {high[j]:g} "
        f"in {counts[j]:,} of its rows, first with {place}; such predictions are unreliable"
        for j, place in sorted(first.items())
    ]


def write_predictions(target: str, predicted: Iterable[np.ndarray], file: TextIO) -> int:
    """Write the predictions as CSV, and count those that are NaN."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([inert(target)])
    unknown = 0
    for chunk in predicted:
        writer.writerows(chunk[:, None].tolist())
        unknown += int(np.isnan(chunk).sum())
    return unknown
