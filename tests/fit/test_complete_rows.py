"""The complete rows speak up when EM's model of the holes is wrong, and only then."""

import re

import numpy as np
import pytest
import statsmodels.api as sm

import pols
from pols.readers import rows
from support.fits import with_ones
from support.misfits import CAUSES, WARNING, Kind, draw, shares

SKEWED = Kind("log-normal", "a column", 1000)


def disagreement(solution):
    """Each weight that the warning names, with its error."""
    text = " ".join(warning for warning in solution.warnings if WARNING in warning)
    found = re.findall(r"'(\d)' (\S+) \(std error (\S+)\)", text)
    return {int(name): (float(weight), float(error)) for name, weight, error in found}


@pytest.mark.parametrize("options", [{}, {"method": "em"}, {"robust": True}], ids=str)
def test_a_wrong_interval_comes_with_a_warning(options):
    found = shares(SKEWED, tables=50, seed=0, **options)
    assert found.covered < 0.6
    assert found.either >= 0.9


def test_a_right_model_seldom_gets_one():
    kinds = [Kind("normal", cause, m) for cause in CAUSES for m in (200, 1000)]
    assert np.mean([shares(kind, tables=30, seed=0).warned for kind in kinds]) <= 0.03


@pytest.mark.parametrize("cause", ["the target", "extreme targets", "chance"])
def test_skew_alone_is_no_reason_to_prefer_the_complete_rows(cause):
    assert shares(SKEWED._replace(cause=cause), tables=50, seed=0).warned <= 0.1


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("is_long", [False, True])
def test_the_weight_given_is_that_of_least_squares(is_long, intercept, monkeypatch):
    if is_long:
        monkeypatch.setattr("pols.fit.table._KEPT_ENTRIES", 0)
        monkeypatch.setattr(rows, "CHUNK_ENTRIES", 2**12)
    A, b = draw(SKEWED._replace(m=20_000, n=3), np.random.default_rng(0))
    A *= [100, 1, 0.1]
    b[::7] = np.nan
    theirs = sm.OLS(b, with_ones(A) if intercept else A, missing="drop").fit()
    weight, error = disagreement(pols.solve(A, b, intercept=intercept))[0]
    assert weight == pytest.approx(theirs.params[0], rel=1e-3)
    assert error == pytest.approx(max(theirs.bse[0], theirs.HC3_se[0]), rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_one_hole_in_an_extreme_row_is_enough(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 2))
    A[0, 0] = 10
    b = A.sum(axis=1) + rng.standard_normal(60)
    assert pols.solve(A, b, intercept=True).warnings == ()
    A[0, 0] = np.nan
    weight, _ = disagreement(pols.solve(A, b, intercept=True))[0]
    assert weight == pytest.approx(sm.OLS(b[1:], with_ones(A[1:])).fit().params[0], rel=1e-3)
