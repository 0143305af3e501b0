"""Gaussian maximum likelihood by EM.

The shrunk form adds the penalty of `shrinkage.py`. That model serves only to fill the holes: the
fit is least squares on the expected complete data, and so tends to ordinary least squares as the
holes vanish.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pols.fit.methods.em_update import (
    Expect,
    Expectation,
    Update,
    em_update,
    expected_sums,
    mean_of,
    model_of,
    standard_theta,
)
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.imputation import SMALLEST_VARIANCE, Gaussian
from pols.fit.methods.shrinkage import Shrinkage, choose_shrinkage
from pols.fit.methods.squarem import Point, squarem
from pols.fit.standardise import Table
from pols.readers.rows import has_holes, piece_height

# On the largest change in an update.
_EXACT_TOLERANCE = 1e-11  # `em` promises the maximum itself, to be compared with other programs
_SHRUNK_TOLERANCE = 1e-6  # the shrinkage moves the weights by far more than this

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


class EmFit(NamedTuple):
    estimate: Estimate
    model: Gaussian  # under which the holes were filled
    shrinkage: Shrinkage


def fit_em(table: Table, shrunk: bool) -> EmFit:
    tolerance = _SHRUNK_TOLERANCE if shrunk else _EXACT_TOLERANCE
    shrinkage = choose_shrinkage(table) if shrunk else Shrinkage()
    passes = 0

    def on_all_rows(model: Gaussian) -> Expectation:
        nonlocal passes
        passes += 1
        return mean_of(table.map_pieces(partial(expected_sums, model=model)), model)

    update = partial(em_update, on_all_rows, shrinkage)
    d = table.n + 1
    sample_size = min(_SAMPLE_ROWS, _SAMPLE_ENTRIES // d)
    if table.rows.count >= _LONG * sample_size:
        sample = table.sample(sample_size)
        start = _by_way_of_a_sample(sample, table.rows.count, on_all_rows, shrinkage, tolerance)
    else:
        start = Point(standard_theta(d), update(standard_theta(d)))
    affordable_passes = max(int(_MAX_WORK / table.em_work), _FEWEST_PASSES)
    theta, last = squarem(update, start, tolerance, min(affordable_passes, MAX_PASSES))

    has_converged = last.is_settled(tolerance)
    warning = None
    if not has_converged:
        warning = f"EM did not converge in {passes} passes: the data say little about some weights"
    elif last.smallest < _NEARLY_SINGULAR and _has_too_few_complete_rows(table):
        warning = "the fitted covariance is singular, as too few rows are complete"
    if warning and not shrunk:
        warning += "; the method em-shrunk is steadier"

    mean = last.expectation.mean
    scatter = last.expectation.scatter
    sides = np.column_stack([scatter[:-1, -1], table.origin - mean[:-1]])
    solutions, *_ = np.linalg.lstsq(scatter[:-1, :-1], sides)
    estimate = Estimate(
        slopes=solutions[:, 0],
        mean=mean,
        rows=last.expectation.rows,
        covariance=scatter[:-1, :-1],
        scatter=scatter,
        origin_response=solutions[:, 1],
        steps=passes,
        status="converged" if has_converged else "not converged",
        warning=warning,
    )
    return EmFit(estimate, model_of(theta), shrinkage)


def _by_way_of_a_sample(
    sample: np.ndarray, rows: int, on_all_rows: Expect, shrinkage: Shrinkage, tolerance: float
) -> Point:
    """Iterate on the sample, shifted by how it differed from the table in the last full pass.

    The fixed point is the whole table's. This stops early if the sample represents it badly.
    """
    d = sample.shape[1]
    height = piece_height(d)
    pieces = [sample[top : top + height] for top in range(0, len(sample), height)]
    shift = np.zeros((d + 1, d + 1))
    theta = standard_theta(d)
    best = Update(  # a stand-in, which any full pass improves on
        theta=theta,
        expectation=Expectation(shift, log_likelihood=0.0, rows=rows),
        objective=-np.inf,
        smallest=1.0,
        change=np.inf,
    )

    def on_the_sample(model: Gaussian) -> Expectation:
        own = mean_of((expected_sums(piece, model) for piece in pieces), model)
        centring = np.column_stack([np.eye(d), -model.mean])
        tilt = np.vdot(model.precision, centring @ shift @ centring.T) / 2
        return Expectation(own.moments + shift, own.log_likelihood - tilt, best.expectation.rows)

    update = partial(em_update, on_the_sample, shrinkage)
    contraction = 1.0  # of the change, in the last round
    while True:
        goal = min(max(best.change / _GOAL_SHARE, tolerance / _TOLERANCE_MARGIN), _ROUGHEST_GOAL)
        guess = squarem(update, Point(theta, update(theta)), goal, _SAMPLE_PASSES)
        if contraction * best.change <= tolerance and guess.update.is_settled(tolerance):
            return guess  # a last full pass would only confirm it

        checked = em_update(on_all_rows, shrinkage, guess.theta)
        has_halved = checked.change < best.change / 2
        contraction = checked.change / best.change or 1.0
        if has_halved or checked.objective > best.objective:
            theta = guess.theta
            best = checked
        if not has_halved or best.is_settled(tolerance):
            return Point(theta, best)
        shift = shift + checked.expectation.moments - guess.update.expectation.moments


def _has_too_few_complete_rows(table: Table) -> bool:
    """Then a singular fit is no evidence of an exact relation: the likelihood is unbounded."""
    complete = sum(np.count_nonzero(~has_holes(piece)) for piece in table.all_pieces())
    return bool(complete <= table.n + 1)
