"""Percentile intervals, from refits on rows drawn with replacement.

Efron, "Bootstrap methods: another look at the jackknife", 1979,
https://doi.org/10.1214/aos/1176344552
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pols.display.progress import Advance
from pols.errors import InputError
from pols.fit.options import Options
from pols.fit.pipeline import fit_rows
from pols.fit.solution import Solution
from pols.readers.rows import Rows, Spool, pieces

_PERCENTILES = (2.5, 97.5)
_FEW = 100  # resamples: with fewer, only one or two lie beyond each end of an interval


def with_intervals(
    solution: Solution, rows: Rows, names: Sequence[str], options: Options, advance: Advance
) -> Solution:
    rng = np.random.default_rng(options.seed)
    resamples = options.bootstrap
    options = options._replace(standard_errors=False)
    draws = []
    for _ in range(resamples):
        with Spool(rows.width) as resample, suppress(InputError):
            _resample(rows, resample, rng)
            refit = fit_rows(resample, names, options, lambda rows: None, is_refit=True)
            if refit.status == "converged" and refit.left_out == solution.left_out:
                draws.append([*refit.x, refit.intercept])
        advance(1)

    warnings = list(solution.warnings)
    if len(draws) < resamples:
        warnings.append(
            f"{resamples - len(draws)} of {resamples} resamples could not be fitted, or lost a "
            "column; the intervals leave them out and may be too narrow"
        )
    if len(draws) < _FEW:
        warnings.append(f"intervals from {len(draws)} resamples are rough; use {_FEW} or more")
    intervals = np.full((rows.width, 2), np.nan)
    if len(draws) > 1:
        intervals = np.percentile(draws, _PERCENTILES, axis=0).T
    intervals[list(solution._undetermined)] = np.nan  # every resample makes the same guess
    return replace(solution, intervals=intervals, warnings=tuple(warnings))


def _resample(rows: Rows, resample: Spool, rng: np.random.Generator) -> None:
    """A multinomial draw, made a piece at a time."""
    unread = rows.count
    for piece in pieces(rows):
        undrawn = rows.count - resample.count
        size = rng.binomial(undrawn, len(piece) / unread)
        resample.append(piece[rng.integers(len(piece), size=size)])
        unread -= len(piece)
