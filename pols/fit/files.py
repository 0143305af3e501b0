"""What `pols fit` does with a fit and further files: a figure, and predictions for new rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pols.errors import InputError
from pols.fit.report import inference
from pols.fit.solution import Solution
from pols.readers.request import Request
from pols.readers.rows import Rows, pieces
from pols.readers.table import NumericTable, read_table

_STRIPES = 400  # groups of rows in the picture of the holes


class Predictions(NamedTuple):
    lots: Iterator[np.ndarray]
    notices: list[str]


@contextmanager
def predictions(
    solution: Solution, fitted: NumericTable, request: Request, file: str
) -> Iterator[Predictions]:
    """For each row of the file, which needs the columns that were weighed and no others."""
    weighed = (j for j in range(len(solution.x)) if j not in solution.left_out)
    if not (needed := list(dict.fromkeys(fitted.sources[j] for j in weighed))):
        raise InputError("no column could be weighed, so there is nothing to predict from")
    levels = {name: fitted.levels[name] for name in needed if name in fitted.levels}
    request = request._replace(
        target=None,
        columns=needed,
        exclude=(),
        categorical=[*levels],
        levels=levels,
        purpose="prediction",
    )
    places = [j for j, source in enumerate(fitted.sources[:-1]) if source in needed]

    def lots(rows: Rows) -> Iterator[np.ndarray]:
        for piece in pieces(rows):
            A = np.full((len(piece), len(solution.x)), np.nan)
            A[:, places] = piece
            yield solution.predict(A)

    with read_table(file, request) as new:
        yield Predictions(lots(new.rows), new.notices)


def save_figure(solution: Solution, table: NumericTable, path: Path) -> None:
    from pols.figure.weights import Weights, save_weights

    rows, first = table.rows, 0
    stripes = min(rows.count, _STRIPES)
    holes, heights = np.zeros((stripes, rows.width)), np.zeros((stripes, 1))
    for piece in pieces(rows):
        stripe = (first + np.arange(len(piece))) * stripes // rows.count
        numbers, starts, counts = np.unique(stripe, return_index=True, return_counts=True)
        holes[numbers] += np.add.reduceat(np.isnan(piece), starts, dtype=float)
        heights[numbers, 0] += counts
        first += len(piece)
    estimates = inference(solution)[:-1][:, [0, 2, 3]]
    estimates[list(solution.left_out)] = np.nan
    save_weights(Weights(table.names, estimates, (holes / heights).T, rows.count), path)
