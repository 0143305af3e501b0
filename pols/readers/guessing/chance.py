"""How likely it is that a row of data agrees, by chance, with statistics of other rows."""

from collections.abc import Sequence
from math import comb, exp, log
from typing import NamedTuple

import numpy as np

_MOST_DIGITS = 6  # that are compared: a total may have been taken in single precision
_FEWEST_DIGITS = 3  # that a whole number keeps when it is rounded, as 14,906 is to 14,900
_SLACK = 0.75  # of a value's last digit: it is rounded by a half, and the data are rounded too
_MOST_DRIFT = 0.02  # of a sum, that the rounding of its terms may explain: small counts are exact
_WHOLE = 1e-8  # a quotient this near a whole number is one
_NEGLIGIBLE = 1e-150  # a smaller value counts as 0, so that no quotient leaves float64
_NEIGHBOURS = 3  # from which the density near a value is judged; the value itself may be one
_DWARFING = 2  # times all other values: beyond that, the density thins out faster


class Match(NamedTuple):
    chance: float
    is_broad: bool  # in half of the cells and in two, since a year or a share is not added up
    is_whole: bool  # in every cell


class Coincidences:
    """It learns from a sample of the rows how each column is spread and rounded."""

    def __init__(self, sample: np.ndarray) -> None:
        self._sample = sample
        self._unit = np.fmin.reduce(_last_digit(sample), axis=0)

    def match(self, row: np.ndarray, statistics: np.ndarray, terms: int) -> Match:
        """Cells agree up to rounding. If the statistics are sums, each has so many `terms`."""
        coarsest = np.maximum(abs(row) / 10 ** (_FEWEST_DIGITS - 1), 1)
        unit = np.minimum(_last_digit(row), coarsest)
        drift = np.fmin(self._unit * np.sqrt(terms), _MOST_DRIFT * abs(row))
        miss = abs(row - statistics)
        agrees = (miss == 0) | (miss < _SLACK * unit + drift)

        # A zero proves nothing, and nor does a row that is like the one beside it.
        is_telling = (abs(row) > _NEGLIGIBLE) & (terms != 1)
        cells = int(np.count_nonzero(is_telling))
        hits = np.flatnonzero(agrees & is_telling)
        window = np.maximum(miss, unit / 2)
        chances = _chances(self._sample[:, hits], row[hits], window[hits])
        return Match(
            chance=joint_chance(chances, len(hits), cells),
            is_broad=len(hits) >= max(cells / 2, min(cells, 2)),
            is_whole=bool(agrees[~np.isnan(row)].all()),
        )


def joint_chance(chances: Sequence[float], hits: int, tries: int) -> float:
    """That all of these happen, allowing for the choice of the `hits` among the `tries`."""
    logarithms = (log(max(chance, _NEGLIGIBLE)) for chance in chances)
    return exp(min(sum(logarithms) + log(comb(tries, hits)), 0))


def _chances(sample: np.ndarray, values: np.ndarray, windows: np.ndarray) -> list[float]:
    """That a row lies near these values, and that it then falls into each of their windows."""
    if len(sample) < _NEIGHBOURS:
        return []
    distances = np.sort(abs(sample - values), axis=0)
    reach = np.fmax(distances[_NEIGHBOURS - 1], windows)
    near = np.maximum(np.count_nonzero(distances <= reach, axis=0), _NEIGHBOURS)
    given = np.maximum(np.count_nonzero(~np.isnan(sample), axis=0), _NEIGHBOURS)
    share_near = np.min(near / given, initial=1)  # once: an unusual row is so in many columns

    runner_up = np.sort(np.nan_to_num(abs(sample)), axis=0)[-2]
    thinning = np.clip(_DWARFING * runner_up / abs(values), windows / reach, 1)
    # In a series 1, 2, 4, 8 each value is about the sum of those before it.
    is_doubled = np.all([(sample * 2**k == values).any(axis=0) for k in (1, 2, 3)], axis=0)
    return [share_near, *np.where(is_doubled, 1, thinning * windows / reach)]


def _last_digit(values: np.ndarray) -> np.ndarray:
    """The place of each value's last digit that is not 0, such as 0.01 for 3.25. NaN for 0."""
    sizes = np.where(abs(values) > _NEGLIGIBLE, abs(values), np.nan)
    first_digit = 10 ** np.floor(np.log10(sizes))
    unit = first_digit / 10 ** (_MOST_DIGITS - 1)
    for later_digits in reversed(range(_MOST_DIGITS - 1)):
        coarser = first_digit / 10**later_digits
        multiples = sizes / coarser
        unit = np.where(abs(multiples - multiples.round()) < _WHOLE, coarser, unit)
    return unit
