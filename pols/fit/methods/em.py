"""Gaussian maximum likelihood by EM. The parameters theta are the covariance, above the mean.

The shrunk form adds the penalty of `shrinkage.py`. That model serves only to fill the holes: the
fit is least squares on the expected complete data, and so tends to ordinary least squares as the
holes vanish.

Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm", 1977,
https://doi.org/10.1111/j.2517-6161.1977.tb01600.x
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pols.arithmetic import EPS, ceil_div
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.imputation import SMALLEST_VARIANCE, Gaussian, complete
from pols.fit.methods.shrinkage import Shrinkage, choose_shrinkage
from pols.fit.methods.squarem import PASSES_A_CYCLE, squarem
from pols.fit.table import Table
from pols.readers.rows import chunk_height

_ROUNDING = 10 * EPS  # over the smallest eigenvalue, this is what rounding moves theta by

# On the largest change in an update.
EXACT_TOLERANCE = 1e-11  # `em` promises the maximum itself, to be compared with other programs
TOLERANCE = 1e-6  # far below any standard error

MAX_PASSES = 3000
_MAX_WORK = 3e11  # multiply-adds, or minutes, after which a large table gives up sooner
_FEWEST_PASSES = 60  # allowed on any table
_NEARLY_SINGULAR = 10 * SMALLEST_VARIANCE

# A long table is solved on a sample, which passes over all its rows correct.
_SAMPLE_ROWS = 2**15
_SAMPLE_ENTRIES = 2**20
_LONG = 4  # samples: with fewer, the passes over the sample save nothing
_SAMPLE_PASSES = 300  # between two corrections, at most
_ROUGHEST_GOAL = 1e-4  # on the sample
_GOAL_SHARE = 100  # the sample is solved this many times better than the table is so far
_TOLERANCE_MARGIN = 3  # and at last this many times better than is asked of the table


class Expectation(NamedTuple):
    """The mean, over some rows, of (z, 1)(z, 1)ᵀ and of the log likelihood."""

    moments: np.ndarray
    log_likelihood: float
    rows: int

    @property
    def mean(self) -> np.ndarray:
        return self.moments[-1, :-1]

    @property
    def scatter(self) -> np.ndarray:
        return self.moments[:-1, :-1] - np.outer(self.mean, self.mean)


class Update(NamedTuple):
    theta: np.ndarray  # the next parameters
    expectation: Expectation  # at the old parameters, like the rest
    objective: float  # for each row
    smallest: float  # the covariance's smallest eigenvalue
    change: float

    def is_settled(self, tolerance: float) -> bool:
        rounding = _ROUNDING / max(self.smallest, SMALLEST_VARIANCE)
        return bool(self.change <= max(tolerance, rounding))


Expect = Callable[[Gaussian], Expectation]


def _standard_theta(d: int) -> np.ndarray:
    """The parameters of independent columns with mean 0 and variance 1, where EM starts."""
    return np.eye(d + 1, d)


def model_of(theta: np.ndarray) -> Gaussian:
    return Gaussian.of(mean=theta[-1], covariance=theta[:-1])


def _has_definite_covariance(theta: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(theta[:-1])[0] > 0)


def _expected_sums(chunk: np.ndarray, model: Gaussian) -> Expectation:
    """The E step on one chunk, as sums of deviations from the model's mean."""
    completion = complete(chunk, model)
    deviations = completion.deviations
    products = deviations.T @ deviations + completion.covariance
    total = np.ones(len(chunk)) @ deviations
    sums = np.block([[products, total[:, None]], [total, len(chunk)]])
    return Expectation(sums, completion.log_likelihood, len(chunk))


def _mean_of(parts: Iterable[Expectation], model: Gaussian) -> Expectation:
    """Combine the `_expected_sums` of some chunks into means."""
    size = len(model.mean) + 1
    sums = np.zeros((size, size))
    log_likelihood = 0.0
    rows = 0
    for part in parts:
        sums += part.moments
        log_likelihood += part.log_likelihood
        rows += part.rows
    uncentring = np.eye(size)
    uncentring[:-1, -1] = model.mean
    moments = uncentring @ sums @ uncentring.T
    return Expectation((moments + moments.T) / (2 * rows), log_likelihood / rows, rows)


def _em_update(expect: Expect, shrinkage: Shrinkage, theta: np.ndarray) -> Update:
    model = model_of(theta)
    expectation = expect(model)
    K = model.precision
    joint = shrinkage.joint / expectation.rows
    own = shrinkage.predictors / expectation.rows

    penalty = joint / 2 * (np.log(np.diag(K)).sum() + model.log_determinant)
    covariance = (expectation.scatter + np.diag(joint / np.diag(K))) / (1 + joint)
    if own:  # shrink the predictors' covariance, and keep the regression on them
        partial_precision = np.diag(K)[:-1] - K[-1, :-1] ** 2 / K[-1, -1]
        dependence = np.log(partial_precision).sum() + model.log_determinant + np.log(K[-1, -1])
        penalty += own / 2 * dependence
        slopes, *_ = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1])
        lift = np.vstack([np.eye(len(slopes)), slopes])
        pull = np.diag(1 / partial_precision) - covariance[:-1, :-1]
        covariance += own / (1 + joint + own) * lift @ pull @ lift.T
    new = np.vstack([covariance, expectation.mean])
    return Update(
        theta=new,
        expectation=expectation,
        objective=expectation.log_likelihood - penalty,
        smallest=model.smallest,
        change=float(abs(new - theta).max()),
    )


class Point(NamedTuple):
    theta: np.ndarray
    update: Update  # from it


def _iterate(
    update: Callable[[np.ndarray], Update], start: Point, tolerance: float, most_passes: int
) -> Point:
    cycles = squarem(update, *start, _has_definite_covariance)
    for point in map(Point._make, islice(cycles, ceil_div(most_passes, PASSES_A_CYCLE) + 1)):
        if point.update.is_settled(tolerance):
            break
    return point


class EmFit(NamedTuple):
    estimate: Estimate
    model: Gaussian  # under which the holes were filled
    moments: np.ndarray  # the mean of (z, 1)(z, 1)ᵀ
    shrinkage: Shrinkage

    @property
    def is_shrunk(self) -> bool:
        return any(self.shrinkage)


def fit_em(table: Table, shrunk: bool, tolerance: float = TOLERANCE) -> EmFit:
    shrinkage = choose_shrinkage(table) if shrunk else Shrinkage()
    passes = 0

    def on_all_rows(model: Gaussian) -> Expectation:
        nonlocal passes
        passes += 1
        return _mean_of(table.map_chunks(partial(_expected_sums, model=model)), model)

    update = partial(_em_update, on_all_rows, shrinkage)
    d = table.n + 1
    sample_size = min(_SAMPLE_ROWS, _SAMPLE_ENTRIES // d)
    if table.rows.count >= _LONG * sample_size:
        sample = table.sample(sample_size)
        start = _start_from_a_sample(sample, table.rows.count, on_all_rows, shrinkage, tolerance)
    else:
        start = Point(_standard_theta(d), update(_standard_theta(d)))
    affordable_passes = max(int(_MAX_WORK / table.em_work), _FEWEST_PASSES)
    theta, last = _iterate(update, start, tolerance, min(affordable_passes, MAX_PASSES))

    has_converged = last.is_settled(tolerance)
    warning = None
    if not has_converged:
        warning = f"EM did not converge in {passes} passes: the data say little about some weights"
    elif last.smallest < _NEARLY_SINGULAR and table.complete_rows <= d:  # there is no maximum
        warning = "the fitted covariance is singular, as too few rows are complete"
    if warning and not shrunk:
        warning += "; the method em-shrunk is steadier"

    estimate = replace(
        estimate_from(table, last.expectation, passes),
        status="converged" if has_converged else "not converged",
        warning=warning,
    )
    return EmFit(estimate, model_of(theta), last.expectation.moments, shrinkage)


def estimate_from(table: Table, expectation: Expectation, passes: int) -> Estimate:
    """Least squares on the expected complete data."""
    mean = expectation.mean
    scatter = expectation.scatter
    sides = np.column_stack([scatter[:-1, -1], table.origin - mean[:-1]])
    solutions, *_ = np.linalg.lstsq(scatter[:-1, :-1], sides)
    return Estimate(
        slopes=solutions[:, 0],
        mean=mean,
        rows=expectation.rows,
        covariance=scatter[:-1, :-1],
        scatter=scatter,
        origin_response=solutions[:, 1],
        steps=passes,
    )


def _start_from_a_sample(
    sample: np.ndarray, rows: int, on_all_rows: Expect, shrinkage: Shrinkage, tolerance: float
) -> Point:
    """Iterate on the sample, shifted by how it differed from the table in the last full pass.

    The fixed point is the whole table's. This stops early if the sample represents it badly.
    """
    d = sample.shape[1]
    height = chunk_height(d)
    chunks = [sample[top : top + height] for top in range(0, len(sample), height)]
    shift = np.zeros((d + 1, d + 1))
    theta = _standard_theta(d)
    best = Update(  # a placeholder, which any full pass improves on
        theta=theta,
        expectation=Expectation(shift, log_likelihood=0.0, rows=rows),
        objective=-np.inf,
        smallest=1.0,
        change=np.inf,
    )

    def on_the_sample(model: Gaussian) -> Expectation:
        own = _mean_of((_expected_sums(chunk, model) for chunk in chunks), model)
        centring = np.column_stack([np.eye(d), -model.mean])
        tilt = np.vdot(model.precision, centring @ shift @ centring.T) / 2
        return Expectation(own.moments + shift, own.log_likelihood - tilt, best.expectation.rows)

    update = partial(_em_update, on_the_sample, shrinkage)
    contraction = 1.0  # of the change, in the last round
    while True:
        goal = min(max(best.change / _GOAL_SHARE, tolerance / _TOLERANCE_MARGIN), _ROUGHEST_GOAL)
        guess = _iterate(update, Point(theta, update(theta)), goal, _SAMPLE_PASSES)
        if contraction * best.change <= tolerance and guess.update.is_settled(tolerance):
            return guess  # a last full pass would only confirm it

        checked = _em_update(on_all_rows, shrinkage, guess.theta)
        has_halved = checked.change < best.change / 2
        contraction = checked.change / best.change or 1.0
        if has_halved or checked.objective > best.objective:
            theta = guess.theta
            best = checked
        if not has_halved or best.is_settled(tolerance):
            return Point(theta, best)
        shift = shift + checked.expectation.moments - guess.update.expectation.moments
