"""Gaussian maximum likelihood by EM, accelerated by Varadhan and Roland's SQUAREM.

The shrunk form adds the penalty of `shrinkage.py`. That model serves only to fill the holes: the
fit is least squares on the expected complete data, and so tends to ordinary least squares as the
holes vanish.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from pols.fit.imputation import SMALLEST_VARIANCE, Gaussian, complete
from pols.fit.shrinkage import Shrinkage, choose_shrinkage
from pols.fit.standardise import Estimate, Status, Table
from pols.readers.rows import piece_height

MAX_PASSES = 3000
_MAX_WORK = 3e11  # multiply-adds, after which a large table gives up sooner
_TOLERANCE = {False: 1e-11, True: 1e-6}  # on an update, by whether it is shrunk
_SAMPLE_ROWS, _SAMPLE_ENTRIES = 2**15, 2**20
_SAMPLE_PASSES = 300
_LONG = 4  # a table of this many samples is solved on a sample, and corrected


class _Expectation(NamedTuple):
    """The mean, over some rows, of (z, 1)(z, 1)ᵀ and of the log likelihood."""

    moments: np.ndarray
    log_likelihood: float
    rows: int


class _Update(NamedTuple):
    theta: np.ndarray  # the next covariance, with the next mean as a last row
    expectation: _Expectation  # at the old parameters, like the rest
    objective: float  # for each row
    smallest: float  # the covariance's smallest eigenvalue
    change: float


class EmFit(NamedTuple):
    estimate: Estimate
    model: Gaussian  # under which the holes were filled
    shrinkage: Shrinkage


Expect = Callable[[Gaussian], _Expectation]


def fit_em(table: Table, shrunk: bool) -> EmFit:
    d, passes, tolerance = table.n + 1, 0, _TOLERANCE[shrunk]
    shrinkage = choose_shrinkage(table) if shrunk else Shrinkage()
    most_passes = int(np.clip(_MAX_WORK / table.em_work, min(60, MAX_PASSES), MAX_PASSES))

    def on_all_rows(model: Gaussian) -> _Expectation:
        nonlocal passes
        passes += 1
        return _mean_of(table.map_pieces(partial(_sums, model=model)), model)

    theta = np.eye(d + 1, d)
    if table.rows.count >= _LONG * (size := min(_SAMPLE_ROWS, _SAMPLE_ENTRIES // d)):
        theta, last = _by_way_of_a_sample(
            table.sample(size), table.rows.count, on_all_rows, shrinkage, tolerance
        )
    else:
        last = _update(on_all_rows, shrinkage, theta)
    theta, last = _squarem(
        partial(_update, on_all_rows, shrinkage), theta, last, tolerance, most_passes
    )

    mean, scatter = _centred(last.expectation.moments)
    sides = np.column_stack([scatter[:-1, -1], table.origin - mean[:-1]])
    slopes, response = np.linalg.lstsq(scatter[:-1, :-1], sides)[0].T
    converged, warning = _is_settled(last, tolerance), None
    if not converged:
        warning = f"EM did not converge in {passes} passes: the data say little about some weights"
    elif last.smallest < 10 * SMALLEST_VARIANCE and _too_few_complete_rows(table):
        warning = "the fitted covariance is singular, as too few rows are complete"
    if warning and not shrunk:
        warning += "; the method em-shrunk is steadier"
    status: Status = "converged" if converged else "not converged"
    outcome = last.expectation.rows, passes, status, warning, response, scatter
    estimate = Estimate(slopes, mean, scatter[:-1, :-1], *outcome)
    return EmFit(estimate, Gaussian.of(theta[-1], theta[:-1]), shrinkage)


def _squarem(
    update: Callable[[np.ndarray], _Update],
    theta: np.ndarray,
    first: _Update,
    tolerance: float,
    most_passes: int,
) -> tuple[np.ndarray, _Update]:
    """From `first`, the update of theta, to parameters that have settled and their update."""
    longest = 4.0
    for _ in range(-(-most_passes // 3)):
        if _is_settled(first, tolerance):
            break
        second = update(first.theta)
        r, v = first.theta - theta, second.theta - 2 * first.theta + theta
        stride = np.clip(np.linalg.norm(r) / (np.linalg.norm(v) or 1.0), 1, longest)
        while stride > 1.01 and not _is_definite((theta + 2 * stride * r + stride**2 * v)[:-1]):
            stride = (stride + 1) / 2
        leap = update(theta + 2 * stride * r + stride**2 * v)
        if leap.objective >= second.objective - 1e-9 * (abs(second.objective) + 1):
            theta, longest = leap.theta, longest * 2 if stride == longest else longest
        else:
            theta, longest = second.theta, max(longest / 2, 2.0)
        first = update(theta)
    return theta, first


def _by_way_of_a_sample(
    sample: np.ndarray, rows: int, on_all_rows: Expect, shrinkage: Shrinkage, tolerance: float
) -> tuple[np.ndarray, _Update]:
    """Iterate on the sample, shifted by how it differed from the table in the last full pass.

    The fixed point is the whole table's. This stops early if the sample represents it badly.
    """
    d, height = sample.shape[1], piece_height(sample.shape[1])
    shift = np.zeros((d + 1, d + 1))

    def on_the_sample(model: Gaussian) -> _Expectation:
        parts = (_sums(sample[top : top + height], model) for top in range(0, len(sample), height))
        moments, log_likelihood, _ = _mean_of(parts, model)
        centring = np.column_stack([np.eye(d), -model.mean])
        tilt = np.vdot(model.precision, centring @ shift @ centring.T) / 2
        return _Expectation(moments + shift, log_likelihood - tilt, best.expectation.rows)

    update, theta = partial(_update, on_the_sample, shrinkage), np.eye(d + 1, d)
    best = _Update(theta, _Expectation(shift, 0.0, rows), -np.inf, 1.0, np.inf)
    contraction = 1.0  # of the change, in the last round
    while True:
        goal = min(max(best.change / 100, tolerance / 3), 1e-4)
        guess, rough = _squarem(update, theta, update(theta), goal, _SAMPLE_PASSES)
        if contraction * best.change <= tolerance and _is_settled(rough, tolerance):
            return guess, rough  # a last full pass would only confirm it
        checked = _update(on_all_rows, shrinkage, guess)
        is_slow = not checked.change < best.change / 2
        contraction = checked.change / best.change or 1.0
        if checked.objective > best.objective or not is_slow:
            theta, best = guess, checked
        if is_slow or _is_settled(best, tolerance):
            return theta, best
        shift = shift + checked.expectation.moments - rough.expectation.moments


def _sums(piece: np.ndarray, model: Gaussian) -> _Expectation:
    """As sums, and of deviations from the model's mean."""
    deviations, covariance, log_likelihood = complete(piece, model)
    total = np.ones(len(piece)) @ deviations
    sums = np.block([[deviations.T @ deviations + covariance, total[:, None]], [total, len(piece)]])
    return _Expectation(sums, log_likelihood, len(piece))


def _mean_of(parts: Iterable[_Expectation], model: Gaussian) -> _Expectation:
    sums, log_likelihood, rows = np.zeros((len(model.mean) + 1,) * 2), 0.0, 0
    for part in parts:
        sums, log_likelihood, rows = (
            sums + part.moments,
            log_likelihood + part.log_likelihood,
            rows + part.rows,
        )
    uncentring = np.eye(len(sums))
    uncentring[:-1, -1] = model.mean
    moments = uncentring @ sums @ uncentring.T
    return _Expectation((moments + moments.T) / (2 * rows), log_likelihood / rows, rows)


def _centred(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = moments[-1, :-1]
    return mean, moments[:-1, :-1] - np.outer(mean, mean)


def _update(expect: Expect, shrinkage: Shrinkage, theta: np.ndarray) -> _Update:
    model = Gaussian.of(theta[-1], theta[:-1])
    expectation, K = expect(model), model.precision
    mean, scatter = _centred(expectation.moments)
    joint, own = (kappa / expectation.rows for kappa in shrinkage)

    penalty = joint / 2 * (np.log(np.diag(K)).sum() + model.log_determinant)
    covariance = (scatter + np.diag(joint / np.diag(K))) / (1 + joint)
    if own:  # shrink the predictors' covariance, and keep the regression on them
        partial_precision = np.diag(K)[:-1] - K[-1, :-1] ** 2 / K[-1, -1]
        penalty += (
            own / 2 * (np.log(partial_precision).sum() + model.log_determinant + np.log(K[-1, -1]))
        )
        lift = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1])[0]
        lift = np.vstack([np.eye(len(lift)), lift])
        pull = np.diag(1 / partial_precision) - covariance[:-1, :-1]
        covariance += own / (1 + joint + own) * lift @ pull @ lift.T
    new = np.vstack([covariance, mean])
    objective = expectation.log_likelihood - penalty
    return _Update(new, expectation, objective, model.smallest, float(abs(new - theta).max()))


def _is_settled(update: _Update, tolerance: float) -> bool:
    rounding = 10 * np.finfo(float).eps / max(update.smallest, SMALLEST_VARIANCE)
    return bool(update.change <= max(tolerance, rounding))


def _is_definite(covariance: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(covariance)[0] > 0)


def _too_few_complete_rows(table: Table) -> bool:
    """Then a singular fit is no evidence of an exact relation: the likelihood is unbounded."""
    count = sum((~np.isnan(piece).any(axis=1)).sum() for piece in table.all_pieces())
    return bool(count <= table.n + 1)
