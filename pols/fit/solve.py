"""The way into fitting, for arrays and for the rows of a file, and the bootstrap around it."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pols.choices.fitting import (
    EM_SHRUNK,
    FIT_METHODS,
    MAX_RESAMPLES,
    METHOD_NAMES,
    Options,
    require_width,
)
from pols.display.progress import Advance, no_progress, progress_bar
from pols.errors import InputError, suggest
from pols.fit.pipeline import fit_rows
from pols.fit.solution import UNSOLVED, FrameLayout, Solution
from pols.fit.table import require_moderate
from pols.readers.arrays import as_floats, require_no_categories, require_same_index
from pols.readers.rows import ArrayRows, Rows, Spool, chunks

log = logging.getLogger(__name__)

_PERCENTILES = (2.5, 97.5)
_HOPELESS = 20  # resamples: if none of the first so many can be fitted, the bootstrap ends
_FEW = 100  # resamples: with fewer, only one or two lie beyond each end of an interval


def solve(
    A: ArrayLike,
    b: ArrayLike,
    *,
    method: str = "auto",
    intercept: bool = False,
    bootstrap: int = 0,
    seed: int = 0,
    names: Sequence[str] | None = None,
    standard_errors: bool = True,
    robust: bool = False,
) -> Solution:
    """Estimate the x that would minimise ‖Ax − b‖ if nothing were missing.

    NaN and masked entries are missing; a zero is not. Wholly blank rows are ignored, and the
    inputs are never changed. No method here is valid if values are missing because of what they
    are, such as low scores withheld.

    Parameters
    ----------
    A, b : array_like
        An m×n matrix or DataFrame, and m values.
    method : str, default="auto"
        "ols", "em", "em-shrunk", "mixture", "debiased" or "sgd", as for `pols fit`. "auto" chooses
        among them by the table's size, and by what its holes follow.
    intercept : bool, default=False
        Fit a constant too.
    bootstrap : int, default=0
        The number of resamples for 95% intervals.
    seed : int, default=0
        The seed of "sgd" and of the bootstrap.
    names : sequence of str, optional
        The columns' names in warnings; by default a DataFrame's own, or their indices.
    standard_errors : bool, default=True
        Compute them. The method "ols" has them, and "em", "em-shrunk" and "mixture" for up to
        60 columns.
    robust : bool, default=False
        Take them from the sandwich, which needs neither Gaussian columns nor a constant variance.
        Those of "auto" and "mixture" are always robust.

    Returns
    -------
    Solution
        Its warnings are logged too. Check its `status`: without a solution, x is NaN.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((500, 2))
    >>> b = A @ [2, 3] + 0.1 * rng.standard_normal(500)
    >>> A[rng.random(A.shape) < 0.2] = np.nan
    >>> pols.solve(A, b).x.round(1)
    array([2., 3.])
    """
    require_same_index(A, b)
    require_no_categories(A)
    layout = FrameLayout.of(A, names)
    if names is None:
        names = getattr(A, "columns", None)
    A = as_floats(A, "A")
    b = as_floats(b, "b")
    if b.ndim == 2 and b.shape[1] == 1:
        b = b[:, 0]
    if A.ndim != 2 or b.shape != A.shape[:1] or A.size == 0:
        raise InputError(f"A must be m×n and b of length m; their shapes are {A.shape}, {b.shape}")
    names = [str(name) for name in (range(A.shape[1]) if names is None else names)]
    if len(names) != A.shape[1]:
        raise InputError(f"{len(names)} names for {A.shape[1]} columns")
    options = Options(
        method=method,
        intercept=bool(intercept),
        bootstrap=bootstrap,
        seed=seed,
        standard_errors=bool(standard_errors),
        robust=bool(robust),
    )
    rows = ArrayRows(A, b)
    if rows.count < len(b):  # the fit would not count the blank rows in its message
        require_moderate(A, 0, names)
        require_moderate(b[:, None], 0, ["b"])
    names.append("b")
    solution = solve_rows(rows, names, options)
    return replace(solution, _layout=layout)


def solve_rows(
    rows: Rows, names: Sequence[str], options: Options, progress: bool = False
) -> Solution:
    method = options.method
    bootstrap = options.bootstrap
    if method not in METHOD_NAMES:
        raise InputError(f"unknown method {method!r}; {suggest(str(method), METHOD_NAMES)}")
    if not all(isinstance(count, Integral) and count >= 0 for count in (bootstrap, options.seed)):
        raise InputError("bootstrap and seed must be whole numbers, 0 or more")
    if bootstrap > MAX_RESAMPLES:
        raise InputError(f"bootstrap takes at most {MAX_RESAMPLES:,} resamples; 1,000 is plenty")
    require_width(method, rows.width - 1)

    with progress_bar("fitting", None, " rows", progress) as advance:
        solution = fit_rows(rows, names, options, advance)
    if bootstrap and solution.status not in UNSOLVED:
        with progress_bar("bootstrap", bootstrap, " fits", progress) as advance:
            solution = _with_intervals(solution, rows, names, options, advance)
    for warning in solution.warnings:
        log.warning(warning)
    return solution


def _with_intervals(
    solution: Solution, rows: Rows, names: Sequence[str], options: Options, advance: Advance
) -> Solution:
    """Add percentile intervals, from refits on rows drawn with replacement.

    Efron, "Bootstrap methods: another look at the jackknife", 1979,
    https://doi.org/10.1214/aos/1176344552
    """
    rng = np.random.default_rng(options.seed)
    resamples = options.bootstrap
    no_intervals = np.full((rows.width, 2), np.nan)
    if obstacle := _obstacle_to_resampling(solution, options):
        warning = f"there are no bootstrap intervals, since {obstacle}"
        return replace(solution, intervals=no_intervals, warnings=(*solution.warnings, warning))
    options = options._replace(standard_errors=False)
    if FIT_METHODS[solution.method].models_holes:
        # `auto` would take a resample's repeated rows for a cause of its holes.
        options = options._replace(method=solution.method)
    draws: list[list[float]] = []
    tried = 0
    while tried < resamples and (draws or tried < _HOPELESS):
        with Spool(rows.width) as resample, suppress(InputError):
            _resample(rows, resample, rng)
            refit = fit_rows(resample, names, options, no_progress, is_refit=True)
            if refit.status == "converged" and refit.left_out == solution.left_out:
                draws.append([*refit.x, refit.intercept])
        tried += 1
        advance(1)
    if len(draws) < 2:
        warning = f"there are no bootstrap intervals: {len(draws)} of {tried} resamples were fitted"
        return replace(solution, intervals=no_intervals, warnings=(*solution.warnings, warning))

    warnings = list(solution.warnings)
    if len(draws) < resamples:
        warnings.append(
            f"{resamples - len(draws)} of {resamples} resamples could not be fitted, or lost a "
            "column; the intervals leave them out and may be too narrow"
        )
    if len(draws) < _FEW:
        warnings.append(f"intervals from {len(draws)} resamples are rough; use {_FEW} or more")
    intervals = np.percentile(draws, _PERCENTILES, axis=0).T
    intervals[list(solution._undetermined)] = np.nan
    return replace(solution, intervals=intervals, warnings=tuple(warnings))


def _obstacle_to_resampling(solution: Solution, options: Options) -> str | None:
    if solution.status != "converged":
        return "the fit itself has not converged"
    if options.fell_back_on(EM_SHRUNK, solution.method):
        return "the data say so little that the weights are shrunk"
    return None


def _resample(rows: Rows, resample: Spool, rng: np.random.Generator) -> None:
    """Draw as many rows as there are, with replacement, reading a chunk at a time."""
    unread = rows.count
    for chunk in chunks(rows):
        undrawn = rows.count - resample.count
        size = rng.binomial(undrawn, len(chunk) / unread)
        resample.append(chunk[rng.integers(len(chunk), size=size)])
        unread -= len(chunk)
