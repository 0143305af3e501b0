"""`pols fit --predict`: predictions for the rows of another file."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TextIO

import numpy as np

from pols.display.text import inert
from pols.errors import InputError
from pols.fit.advice import PredictionAdvice
from pols.fit.solution import Solution
from pols.readers.request import Request
from pols.readers.rows import Rows, chunks
from pols.readers.table import NumericTable, read_table


class Predictions(NamedTuple):
    chunks: Iterator[np.ndarray]
    notices: list[str]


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
    request = Request(
        advice=PredictionAdvice(),
        target=None,
        columns=needed,
        categorical=list(levels),
        levels=levels,
        missing=fitted_request.missing,
        missing_in=fitted_request.missing_in,
        not_missing=fitted_request.not_missing,
        decimal=fitted_request.decimal,
        encoding=fitted_request.encoding,
        keeps_empty_rows=True,
        allows_unused_codes=True,
    )
    places = [j for j, source in enumerate(fitted.sources[:-1]) if source in needed]

    def predicted(rows: Rows) -> Iterator[np.ndarray]:
        for chunk in chunks(rows):
            A = np.full((len(chunk), len(solution.x)), np.nan)
            A[:, places] = chunk
            yield solution.predict(A)

    with read_table(file, request) as new:
        yield Predictions(predicted(new.rows), new.notices)


def write_predictions(target: str, predicted: Iterable[np.ndarray], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([inert(target)])
    for chunk in predicted:
        writer.writerows(chunk[:, None].tolist())
