"""Groups of rows in which some predictor is never seen.

If x is never seen where g is 1, a higher target there may be due to g or to a higher x, and no
number of rows can tell. In general, a linear form in the other columns is 0 wherever x is seen, and
the coefficients can move along it freely. This is a fact of the table, whichever method fits it.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pols.fit.diagnostics.collinear import MAX_SCREENED
from pols.fit.standardise import Table
from pols.fit.statistics import ColumnStatistics
from pols.readers.rows import has_holes, zero_filled

_SAMPLE_ROWS = 1000  # from which the suspects come; each is then checked on all rows
_FEWEST_ROWS = 5  # on fewer, any column may be constant
_CONSTANT = 1e-11  # a sum of squares this small, beside that of its terms, is rounding
_SAME_VARIANCE = 1e-9  # relative


@dataclass
class _Suspect:
    """Forms in (`columns`, 1) that have so far been 0 wherever the column `holed` is seen."""

    holed: int
    columns: list[int]
    forms: np.ndarray  # orthonormal columns
    rows: int = 0

    def narrow(self, piece: np.ndarray) -> None:
        terms = np.column_stack([piece[:, self.columns], np.ones(len(piece))])
        terms = terms[~np.isnan(piece[:, self.holed]) & ~has_holes(terms)]
        values = terms @ self.forms
        squares, V = np.linalg.eigh(values.T @ values)
        self.forms = self.forms @ V[:, squares <= _CONSTANT * np.vdot(terms, terms)]
        self.rows += len(terms)


def free_directions(table: Table, statistics: ColumnStatistics, through_origin: bool) -> np.ndarray:
    """As columns, in the coefficients of `uncertainty.py`."""
    suspects = []
    if not table.is_complete and table.n <= MAX_SCREENED:
        sample = table.sample(_SAMPLE_ROWS)[:, :-1]
        for holed, columns in [*_constants(sample), *_indicators(sample, table, statistics)]:
            forms = np.eye(len(columns) + 1)
            if through_origin:  # only those that are 0 at the origin
                forms, _ = np.linalg.qr(np.vstack([np.eye(len(columns)), -table.origin[columns]]))
            suspects.append(_Suspect(holed, columns, forms))
    for piece in table.all_pieces() if suspects else ():
        for suspect in suspects:
            suspect.narrow(piece)
        suspects = [suspect for suspect in suspects if suspect.forms.size]
        if not suspects:
            break

    directions = np.zeros((table.n + 1, 0))
    for suspect in suspects:
        if suspect.rows >= _FEWEST_ROWS:
            own = np.zeros((table.n + 1, suspect.forms.shape[1]))
            own[[*suspect.columns, -1]] = suspect.forms
            directions = np.hstack([directions, own])
    return directions[:-1] if through_origin else directions


def _constants(sample: np.ndarray) -> list[tuple[int, list[int]]]:
    """Each column with holes, with any other that does not vary where the first is seen."""
    seen = (~np.isnan(sample)).astype(float)
    filled = zero_filled(sample)
    counts = seen.T @ seen
    squares = seen.T @ filled**2
    deviations = squares - (seen.T @ filled) ** 2 / np.maximum(counts, 1)
    is_constant = deviations <= _CONSTANT * (squares + counts)
    return [(j, [k]) for j, k in np.argwhere(is_constant).tolist() if j != k]


def _indicators(
    sample: np.ndarray, table: Table, statistics: ColumnStatistics
) -> list[tuple[int, list[int]]]:
    """Each column with holes, with each set of indicators. The reference level has none itself."""
    # Only a column of two values has the largest variance that its mean and its range allow.
    largest = (statistics.high - statistics.mean) * (statistics.mean - statistics.low)
    has_two_values = np.isclose(statistics.spread**2, largest, rtol=_SAME_VARIANCE, atol=0)
    by_holes = defaultdict(list)  # the indicators of one category share their holes
    for k in np.flatnonzero(has_two_values[table.predictors]).tolist():
        by_holes[table.p[k], np.isnan(sample[:, k]).tobytes()].append(k)
    holed = np.flatnonzero(table.p < 1).tolist()
    sets = [columns for columns in by_holes.values() if len(columns) > 1]
    return [(j, columns) for columns in sets for j in holed if j not in columns]
