"""One fit from start to end: measure the columns, choose a method, and restore the units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pols.display.progress import Advance
from pols.errors import InputError
from pols.fit import uncertainty
from pols.fit.codes import likely_codes
from pols.fit.holes import hole_warnings
from pols.fit.methods.debiased import fit_debiased
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.ols import fit_ols, triangle
from pols.fit.options import (
    DEBIASED,
    EM,
    EM_SHRUNK,
    FIT_METHODS,
    MAX_INFORMATION_COLUMNS,
    OLS,
    SGD,
    FitMethod,
    Options,
)
from pols.fit.review import Review
from pols.fit.screening import Screening, screen, too_sparse
from pols.fit.solution import ColumnModel, Solution
from pols.fit.table import ColumnStatistics, Table
from pols.fit.uncertainty import Uncertainty
from pols.readers.rows import Rows

# Multiply-adds in a pass of EM.
MAX_EM_WORK = 5e9  # up to which `auto` affords it: seconds a pass
_CHEAP_EM_WORK = 2e6  # up to which it is run only to learn what the data determine: milliseconds


class _Fit(NamedTuple):
    estimate: Estimate
    uncertainty: Uncertainty | None = None
    undetermined: tuple[int, ...] = ()  # among the table's predictors


def fit_rows(
    rows: Rows, names: Sequence[str], options: Options, advance: Advance, is_refit: bool = False
) -> Solution:
    """Fit the rows once. `names` are those of the predictors and, last, of the target."""
    statistics = ColumnStatistics.of(rows, names, advance)
    usable = np.flatnonzero((statistics.spread[:-1] > 0) & ~too_sparse(statistics))
    coefficients = len(usable) + 1 if options.intercept else len(usable)
    if statistics.count[-1] < max(2, coefficients):
        raise InputError(
            f"too few rows: n_samples = {statistics.count[-1]:.0f} have a value for {names[-1]!r}, "
            f"and there are {len(usable)} columns to weigh"
        )
    table = Table(rows, statistics, usable, advance)
    method = _choose(table, options.method)
    screening = screen(table, statistics, names, method, options.intercept, advance)
    table = screening.table
    if options.method == "auto" and table.is_complete and table.n <= OLS.max_columns:
        method = OLS  # any holes were in columns that are now left out

    warnings = screening.warnings
    if not is_refit:
        codes = likely_codes(rows, statistics, names)
        warnings = [*codes, *warnings, *hole_warnings(table, names, method)]
    fit = _fit(screening, method, options)
    solution = _in_raw_units(fit, screening, statistics, method, options.intercept, warnings)
    if options.standard_errors:
        review = Review(screening, statistics, names)
        solution = review.of_undetermined_weights(solution, fit.undetermined)
        if options.robust:
            solution = review.of_robust_errors(solution)
        if fit.uncertainty and fit.uncertainty.model_errors is not None:
            solution = review.of_the_model_of_the_holes(solution, fit.uncertainty.model_errors)
    if fit.estimate.warning:  # last, where the estimator looks for it
        solution = replace(solution, warnings=(*solution.warnings, fit.estimate.warning))
    return solution


def _choose(table: Table, name: str) -> FitMethod:
    if name == OLS.name and not table.is_complete:
        raise InputError("the method ols needs complete predictors; use the method auto")
    if name != "auto":
        return FIT_METHODS[name]
    if table.n > DEBIASED.max_columns:
        return SGD
    if table.is_complete:
        return OLS
    is_affordable = table.n <= EM_SHRUNK.max_columns and table.em_work <= MAX_EM_WORK
    return EM_SHRUNK if is_affordable else DEBIASED


def _fit(screening: Screening, method: FitMethod, options: Options) -> _Fit:
    table = screening.table
    through_origin = screening.through_origin
    spread = None
    if method is OLS or table.n == 0:
        R = triangle(table) if screening.R is None else screening.R
        if options.standard_errors:
            spread = uncertainty.of_least_squares(table, R, through_origin, options.robust)
        return _Fit(fit_ols(table, R), spread)

    wants_information = options.standard_errors and table.n <= MAX_INFORMATION_COLUMNS
    undetermined: tuple[int, ...] = ()
    if method.models_holes or (wants_information and table.em_work <= _CHEAP_EM_WORK):
        from pols.fit.methods.em import fit_em  # which imports numba, as does sgd

        em = fit_em(table, shrunk=method is not EM)
        if wants_information:
            spread = uncertainty.of_likelihood(table, em, through_origin, options.robust)
        if spread:
            undetermined = spread.undetermined
        if method.models_holes:
            return _Fit(em.estimate, spread, undetermined)
    if method is DEBIASED:
        estimate = fit_debiased(table, repair=options.method == "auto")
    else:
        from pols.fit.methods.sgd import fit_sgd

        estimate = fit_sgd(table, through_origin, options.seed)
    return _Fit(estimate, undetermined=undetermined)


def _in_raw_units(
    fit: _Fit,
    screening: Screening,
    statistics: ColumnStatistics,
    method: FitMethod,
    has_intercept: bool,
    warnings: list[str],
) -> Solution:
    table = screening.table
    ones = screening.ones
    through_origin = screening.through_origin
    estimate = fit.estimate
    predictors = table.predictors
    means = np.where(statistics.count > 0, statistics.mean, np.nan)
    means[[*predictors, -1]] = table.centre + table.scale * estimate.mean
    width = len(means) - 1

    slopes = estimate.slopes_through_origin(table) if through_origin else estimate.slopes
    x = np.full(width, np.nan if np.isnan(slopes).any() else 0.0)
    x[predictors] = slopes * (table.scale[-1] / table.scale[:-1])
    offset = float(means[-1] - means[predictors] @ x[predictors])
    is_weighed = np.isin(np.arange(width), predictors)
    if ones is not None:
        x += offset * ones
        is_weighed |= ones != 0

    errors = None
    freedom = np.inf
    if fit.uncertainty is not None:
        freedom = fit.uncertainty.degrees_of_freedom
        errors = fit.uncertainty.standard_errors(table, width, ones)
        errors[~np.append(is_weighed, has_intercept)] = np.nan
    r_squared = uncertainty.r_squared(table, estimate, slopes, through_origin)
    return Solution(
        x=x,
        intercept=offset if has_intercept else 0.0,
        status=estimate.status,
        method=method.name,
        steps=estimate.steps,
        p=statistics.observed[:-1],
        q=float(statistics.observed[-1]),
        rows=estimate.rows,
        means=means,
        left_out=tuple(np.flatnonzero(~is_weighed).tolist()),
        warnings=tuple(warnings),
        standard_errors=errors,
        r_squared=r_squared,
        adjusted_r_squared=uncertainty.adjusted(r_squared, table, through_origin),
        _degrees_of_freedom=freedom,
        _model=ColumnModel(
            columns=predictors,
            mean=means[predictors],
            scale=table.scale[:-1],
            covariance=estimate.covariance,
        ),
    )
