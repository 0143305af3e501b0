"""One fit from start to end: measure the columns, choose a method, and restore the units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pols.display.progress import Advance
from pols.errors import InputError, listing
from pols.fit import uncertainty
from pols.fit.codes import likely_codes
from pols.fit.debiased import fit_debiased
from pols.fit.methods import MAX_COLUMNS, MAX_INFORMATION_COLUMNS, Options
from pols.fit.ols import fit_ols, triangle
from pols.fit.screening import Screening, hole_warnings, screen, too_sparse
from pols.fit.solution import ColumnModel, Solution
from pols.fit.standardise import ColumnStatistics, Estimate, Table
from pols.fit.uncertainty import Uncertainty
from pols.readers.rows import Rows

MAX_EM_WORK = 5e9  # multiply-adds in a pass, up to which `auto` affords EM
_CHEAP_EM_WORK = 2e6  # up to which EM is run only to learn what the data determine


class _Fit(NamedTuple):
    estimate: Estimate
    uncertainty: Uncertainty | None = None
    undetermined: tuple[int, ...] = ()


def fit_rows(
    rows: Rows, names: Sequence[str], options: Options, advance: Advance, is_refit: bool = False
) -> Solution:
    """`names` are those of the predictors and, last, of the target."""
    statistics, intercept = ColumnStatistics.of(rows, names, advance), options.intercept
    usable = np.flatnonzero((statistics.spread[:-1] > 0) & ~too_sparse(statistics))
    if statistics.count[-1] < max(2, len(usable) + intercept):
        raise InputError(
            f"too few rows: n_samples = {statistics.count[-1]:.0f} have a value for {names[-1]!r}, "
            f"and there are {len(usable)} columns to weigh"
        )
    table = Table(rows, statistics, usable, advance)
    method = _choose(table, options.method)
    table, _, ones, warnings = screening = screen(
        table, statistics, names, method, intercept, advance
    )
    if options.method == "auto" and (table.p == 1).all() and table.n <= MAX_COLUMNS["ols"]:
        method = "ols"  # any holes were in columns that are now left out
    if not is_refit:
        warnings = [
            *likely_codes(rows, statistics, names),
            *warnings,
            *hole_warnings(table, names, method),
        ]

    through_origin = not intercept and ones is None
    estimate, spread, undetermined = _fit(screening, method, through_origin, options)
    if undetermined:
        listed = listing((repr(names[table.predictors[j]]) for j in undetermined), most=20)
        warnings.append(
            f"the data do not determine the weight of {listed}, which is little more than a guess; "
            "leave out a column with many holes, or add complete rows"
        )
    means = np.where(statistics.count > 0, statistics.mean, np.nan)
    means[[*table.predictors, -1]] = table.centre + table.scale * estimate.mean
    slopes = _slopes(table, estimate, through_origin)
    x = np.full(len(means) - 1, np.nan if np.isnan(slopes).any() else 0.0)
    x[table.predictors] = slopes * (table.scale[-1] / table.scale[:-1])
    offset = float(means[-1] - means[table.predictors] @ x[table.predictors])
    weighed = np.isin(np.arange(len(x)), table.predictors)
    if ones is not None:
        x, weighed = x + offset * ones, weighed | (ones != 0)
    errors = None
    if spread is not None:
        errors = _standard_errors(table, spread.covariance, len(x), ones)
        errors[~np.append(weighed, intercept)] = np.nan
        errors[table.predictors[list(undetermined)]] = np.nan
    model = means[table.predictors], table.scale[:-1], estimate.covariance
    return Solution(
        x=x,
        intercept=offset if intercept else 0.0,
        status=estimate.status,
        method=method,
        steps=estimate.steps,
        p=statistics.observed[:-1],
        q=float(statistics.observed[-1]),
        rows=estimate.rows,
        means=means,
        left_out=tuple(np.flatnonzero(~weighed).tolist()),
        warnings=tuple(filter(None, [*warnings, estimate.warning])),
        standard_errors=errors,
        r_squared=uncertainty.r_squared(table, estimate, slopes, through_origin),
        _degrees_of_freedom=spread.degrees_of_freedom if spread else np.inf,
        _model=ColumnModel(table.predictors, *model),
    )


def _choose(table: Table, method: str) -> str:
    is_complete = (table.p == 1).all()
    if method == "ols" and not is_complete:
        raise InputError("the method ols needs complete predictors; use the method auto")
    if method != "auto":
        return method
    if table.n > MAX_COLUMNS["debiased"]:
        return "sgd"
    if is_complete:
        return "ols"
    affordable = table.n <= MAX_COLUMNS["em"] and table.em_work <= MAX_EM_WORK
    return "em-shrunk" if affordable else "debiased"


def _fit(screening: Screening, method: str, through_origin: bool, options: Options) -> _Fit:
    table, spread = screening.table, None
    if method == "ols" or table.n == 0:
        R = triangle(table) if screening.R is None else screening.R
        if options.standard_errors:
            spread = uncertainty.of_least_squares(table, R, through_origin, options.robust)
        return _Fit(fit_ols(table, R), spread)

    is_em, is_wanted = (
        method.startswith("em"),
        options.standard_errors and table.n <= MAX_INFORMATION_COLUMNS,
    )
    if is_em or (is_wanted and table.em_work <= _CHEAP_EM_WORK):
        from pols.fit.em import fit_em

        fit = fit_em(table, shrunk=method != "em")
        if is_wanted:
            spread = uncertainty.of_likelihood(table, fit, through_origin, options.robust)
    undetermined = spread.undetermined if spread else ()
    if is_em:
        return _Fit(fit.estimate, spread, undetermined)
    if method == "debiased":
        return _Fit(fit_debiased(table, repair=options.method == "auto"), None, undetermined)
    from pols.fit.sgd import fit_sgd

    return _Fit(fit_sgd(table, through_origin, options.seed), None, undetermined)


def _slopes(table: Table, estimate: Estimate, through_origin: bool) -> np.ndarray:
    if not through_origin or (w := estimate.origin_response) is None:
        return estimate.slopes
    # Second moments about the origin are Σ + uuᵀ: Sherman and Morrison's update.
    u = table.origin - estimate.mean[:-1]
    u_b = -table.centre[-1] / table.scale[-1] - estimate.mean[-1]
    return estimate.slopes + w * (u_b - u @ estimate.slopes) / (1 + u @ w)


def _standard_errors(
    table: Table, covariance: np.ndarray, width: int, ones: np.ndarray | None
) -> np.ndarray:
    """Of the weights of all raw columns, and last of the intercept."""
    n, units, errors = table.n, 1 / table.scale[:-1], np.zeros(width + 1)
    errors[table.predictors] = np.sqrt(np.diag(covariance)[:n]) * units
    if len(covariance) > n:
        offset = np.append(table.origin, 1)
        errors[-1] = np.sqrt(max(offset @ covariance @ offset, 0))
        ones = np.zeros(width) if ones is None else ones
        for j in np.flatnonzero(ones):  # these columns carry the intercept
            form = ones[j] * offset + np.append(units * (table.predictors == j), 0)
            errors[j] = np.sqrt(max(form @ covariance @ form, 0))
    return errors * table.scale[-1]
