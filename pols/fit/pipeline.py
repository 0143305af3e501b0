"""One fit from start to end: measure the columns, choose a method, and restore the units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pols.choices.fitting import (
    DEBIASED,
    EM,
    EM_SHRUNK,
    FIT_METHODS,
    MAX_INFORMATION_COLUMNS,
    MIXTURE,
    OLS,
    SGD,
    FitMethod,
    Options,
)
from pols.display.progress import Advance
from pols.errors import InputError
from pols.fit import uncertainty
from pols.fit.chance import holes_are_linked, likeliest_cause
from pols.fit.holes import hole_warnings, lacks_complete_rows
from pols.fit.methods.debiased import fit_debiased
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.ols import fit_ols, triangle
from pols.fit.methods.shrinkage import needs_shrinkage
from pols.fit.review import Review
from pols.fit.screening import Screening, screen, too_sparse
from pols.fit.solution import ColumnModel, Solution
from pols.fit.table import ColumnStatistics, Table
from pols.fit.uncertainty import Uncertainty
from pols.readers.rows import Rows

# Multiply-adds in a pass of EM.
MAX_EM_WORK = 5e9  # up to which `auto` affords it: seconds a pass
_CHEAP_EM_WORK = 2e6  # up to which it is run only to learn what the data determine: milliseconds

# The p-values below which the holes are not taken for chance.
_DOUBT = 0.02  # and a mixture is tried
_PROOF = 0.001  # and a method that needs chance is given up


class _Fit(NamedTuple):
    method: FitMethod
    estimate: Estimate
    uncertainty: Uncertainty | None = None
    loose: tuple[int, ...] = ()  # among the table's predictors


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
    table = Table(rows, statistics, usable, advance, options.has_threads)
    method = _choose(table, options.method)
    screening = screen(table, statistics, names, method, options.intercept, advance)
    table = screening.table
    if options.method == "auto":
        method = _reconsidered(method, table, names)

    warnings = screening.warnings
    if not is_refit:
        warnings = [*warnings, *hole_warnings(table, names, method)]
        # `auto` has already made sure of this.
        if options.method != "auto" and method.needs_independent_holes and holes_are_linked(table):
            warnings.append(
                f"the holes in a row are not independent, which the method {method.name} assumes: "
                "its weights are biased, and those of em would not be"
            )
    fit = _fit(screening, method, options)
    solution = _in_raw_units(fit, screening, statistics, options.intercept, warnings)
    if not is_refit:
        review = Review(screening, statistics, names)
        solution = review.of_undetermined_weights(solution, fit.loose)
        if fit.uncertainty:
            solution = review.of_lone_rows(solution, fit.uncertainty.leverage)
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
    is_affordable = table.n <= EM.max_columns and table.em_work <= MAX_EM_WORK
    return EM if is_affordable else DEBIASED


def _reconsidered(method: FitMethod, table: Table, names: Sequence[str]) -> FitMethod:
    """The method of `auto`, now that it is known which columns are left out."""
    if table.is_complete:
        return OLS if table.n <= OLS.max_columns else method
    if not method.needs_independent_holes:
        return method
    cause = likeliest_cause(table, of_target_holes=False)
    if cause.p_value < _PROOF:
        fault = f"the holes follow the values of {names[cause.column]!r}"
    elif holes_are_linked(table):
        fault = "the holes in a row are not independent"
    else:
        return method
    if table.n <= EM.max_columns:
        return EM  # which is slow here, but not biased
    raise InputError(
        f"{fault}, and with more than {EM.max_columns} columns pols has only methods for holes "
        f"that fall by pure chance; choose fewer columns, or name the method {method.name} to see "
        "its biased weights"
    )


def _fit(screening: Screening, method: FitMethod, options: Options) -> _Fit:
    table = screening.table
    through_origin = screening.through_origin
    if method is OLS or table.n == 0:
        R = triangle(table) if screening.R is None else screening.R
        spread = None
        if options.standard_errors:
            spread = uncertainty.of_least_squares(table, R, through_origin, options.errors)
        return _Fit(method, fit_ols(table, R), spread)

    wants_information = options.standard_errors or lacks_complete_rows(table)
    wants_information &= table.n <= MAX_INFORMATION_COLUMNS
    if method.models_holes:
        return _by_likelihood(screening, method, options, wants_information)

    loose: tuple[int, ...] = ()
    if wants_information and table.em_work <= _CHEAP_EM_WORK:
        loose = _by_likelihood(screening, EM_SHRUNK, Options(EM_SHRUNK.name), True).loose
    if method is DEBIASED:
        estimate = fit_debiased(table, repair=options.method == "auto")
    else:
        from pols.fit.methods.sgd import fit_sgd

        estimate = fit_sgd(table, through_origin, options.seed)
    return _Fit(method, estimate, loose=loose)


def _by_likelihood(
    screening: Screening, method: FitMethod, options: Options, wants_information: bool
) -> _Fit:
    """Fit one Gaussian and then, where that may not do, mixtures of them."""
    from pols.fit.methods.em import EXACT_TOLERANCE, fit_em  # which imports numba, as does sgd
    from pols.fit.methods.selection import MixtureFit

    table = screening.table
    through_origin = screening.through_origin
    if options.method == EM.name:
        em = fit_em(table, shrunk=False, tolerance=EXACT_TOLERANCE)
    else:
        em = fit_em(table, shrunk=method is EM_SHRUNK or needs_shrinkage(table))
        if em.estimate.warning and not em.is_shrunk:
            em = fit_em(table, shrunk=True)
    spread = None
    if wants_information:
        spread = uncertainty.of_likelihood(table, em, through_origin, options.errors)
    loose = spread.loose if spread else ()
    if not options.standard_errors:
        spread = None
    if options.method in (EM.name, EM_SHRUNK.name):
        return _Fit(method, em.estimate, spread, loose)
    if em.is_shrunk:  # its bias is in no standard error
        return _Fit(EM_SHRUNK, em.estimate, None, loose)

    mixture = None
    if method is MIXTURE or _may_need_a_mixture(table):
        mixture = MixtureFit.of(table, em)
    if mixture is None:
        return _Fit(EM, em.estimate, spread, loose)
    if spread:
        spread = mixture.uncertainty(spread, through_origin)
    return _Fit(MIXTURE, mixture.estimate(em.estimate.steps), spread, loose)


def _may_need_a_mixture(table: Table) -> bool:
    """Where holes fall by chance, one Gaussian gives the right weights for any distribution."""
    if table.n > MIXTURE.max_columns:
        return False
    return likeliest_cause(table, of_target_holes=True).p_value < _DOUBT


def _in_raw_units(
    fit: _Fit,
    screening: Screening,
    statistics: ColumnStatistics,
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
        method=fit.method.name,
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
