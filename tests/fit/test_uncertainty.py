"""Standard errors, and weights that the data do not determine."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import pols
from pols.fit import information
from pols.fit.report import weight_table
from pols.fit.uncertainty import Uncertainty
from pols.sklearn import PolsRegressor
from support.fits import table, weights, with_ones

ERRORS = {"HC3": {}, "nonrobust": {"method": "ols"}, "HC0": {"method": "ols", "robust": True}}


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("constant", ["intercept", "none", "ones", "dummies"])
def test_least_squares_agrees_with_statsmodels(constant, errors):
    *_, A, b = table(60)
    extra = {"ones": np.full((60, 1), 2.0), "dummies": np.eye(3)[np.arange(60) % 3]}
    A = np.hstack([extra.get(constant, A[:, :0]), A])
    solution = pols.solve(A, b, intercept=constant == "intercept", **ERRORS[errors])
    design = with_ones(A) if constant == "intercept" else A
    theirs = sm.OLS(b, design).fit(cov_type=errors, use_t=True)
    columns = [theirs.params, theirs.bse, theirs.conf_int(), theirs.pvalues]
    ours = np.column_stack(weight_table(solution))[: design.shape[1]]
    np.testing.assert_allclose(ours, np.column_stack(columns), rtol=1e-6)
    assert solution.r_squared == pytest.approx(theirs.rsquared)
    assert np.isnan(solution.standard_errors[-1]) == (constant != "intercept")


@pytest.mark.parametrize("robust", [False, True])
def test_em_agrees_with_numerical_derivatives_of_the_likelihood(robust):
    """The parameters are those of the regression: slopes, intercept, noise, and the law of x."""
    A, b, *_ = table(120, 2, 0.25)
    Z = np.column_stack([A, b])
    Z = Z[~np.isnan(Z).all(axis=1)]
    seen = ~np.isnan(Z)

    def log_likelihoods(theta):
        lift, values = np.vstack([np.eye(2), theta[:2]]), np.zeros(len(Z))
        mean = lift @ theta[4:6] + [0, 0, theta[2]]
        S = lift @ theta[[6, 7, 7, 8]].reshape(2, 2) @ lift.T + np.diag([0, 0, theta[3]])
        for o in np.unique(seen, axis=0):
            rows = (seen == o).all(axis=1)
            values[rows] = stats.multivariate_normal.logpdf(Z[rows][:, o], mean[o], S[o][:, o])
        return values

    solution = pols.solve(A, b, method="em", intercept=True, robust=robust)
    _, mean, scale, covariance = solution._model
    S = covariance * np.outer(scale, scale)
    noise = solution.x @ S @ solution.x * (1 / solution.r_squared - 1)
    theta = np.array([*weights(solution), noise, *mean, *S[np.triu_indices(2)]])
    scores = approx_fprime(theta, log_likelihoods, centered=True)
    np.testing.assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    inverse = np.linalg.inv(-approx_hess(theta, lambda t: log_likelihoods(t).sum()))
    expected = inverse @ scores.T @ scores @ inverse if robust else inverse
    np.testing.assert_allclose(solution.standard_errors, np.sqrt(np.diag(expected))[:3], rtol=1e-4)


@pytest.mark.slow
def test_the_default_intervals_cover_when_holes_depend_on_observed_values():
    rng, x, covered = np.random.default_rng(0), np.array([1, 0.5, -0.5, 2]), []
    for _ in range(700):
        A = rng.standard_normal((150, 3)) + rng.standard_normal((150, 1))
        b = with_ones(A) @ x + rng.standard_normal(150)
        for j, cause in ((1, b - 2), (2, A[:, 0])):
            A[rng.random(150) < 0.6 / (1 + np.exp(-cause)), j] = np.nan
        fitted = weight_table(pols.solve(A, b, intercept=True))
        covered.append((fitted.low < x) & (x < fitted.high))
    assert 0.93 < np.mean(covered) < 0.97


def test_where_there_are_no_standard_errors(monkeypatch):
    A, b, *_ = table(300, 61, 0.02)
    assert pols.solve(A, b).standard_errors is None
    assert pols.solve(A[:, :4], b, method="debiased").standard_errors is None
    model = PolsRegressor(standard_errors=True).fit(A[:, :4], b)
    assert (model.solution_.standard_errors > 0).all()
    monkeypatch.delattr(information, "Information")
    assert PolsRegressor().fit(A[:, :4], b).solution_.standard_errors is None


@pytest.mark.parametrize("method", ["auto", "em", "debiased"])
@pytest.mark.parametrize("m", [60, 5000])
def test_a_weight_that_the_data_cannot_determine_has_no_number(m, method):
    rng, group = np.random.default_rng(0), np.arange(m) % 2
    x = rng.standard_normal(m)
    A, b = np.column_stack([group, np.where(group, np.nan, x)]), group + x + rng.normal(0, 0.5, m)
    solution = pols.solve(A, b, method=method, intercept=True, names=["group", "x"])
    assert any("do not determine the weight of 'group';" in w for w in solution.warnings)
    assert np.isnan(weights(solution)).tolist() == [True, False, False]
    if method != "debiased":  # which has no standard errors at all
        assert np.isnan(solution.standard_errors[:2]).tolist() == [True, False]


@pytest.mark.parametrize(("m", "n"), [(50, 3), (100, 8), (400, 20)])
def test_ordinary_tables_raise_no_alarm(m, n):
    for seed in range(20):
        assert pols.solve(*table(m, n, 0.25, seed=seed)[:2], intercept=True).warnings == ()


@pytest.mark.parametrize("method", ["auto", "em"])
def test_columns_that_are_one_factor_keep_their_errors(method):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 1)) + 3e-4 * rng.standard_normal((1000, 30))
    b = A.mean(axis=1) + rng.standard_normal(1000)
    errors = "HC3" if method == "auto" else "nonrobust"
    without_holes = sm.OLS(b, with_ones(A)).fit(cov_type=errors).bse
    A[rng.random(A.shape) < 0.05] = np.nan
    errors = pols.solve(A, b, method=method, intercept=True).standard_errors
    np.testing.assert_allclose(errors, without_holes, rtol=0.1)


def test_a_variance_that_is_rounded_below_zero_is_zero():
    standardised = SimpleNamespace(n=2, predictors=np.arange(2), scale=np.ones(3))
    errors = Uncertainty(np.diag([4, -1e-20])).standard_errors(standardised, 2, ones=None)
    assert errors[:2].tolist() == [2, 0]


def test_the_default_errors_of_em_are_near_the_jackknife():
    """The first row has a high leverage, which HC0 does not allow for."""
    A, b, full_A, full_b = table(60, 2, 0.15)
    A[0], b[0] = full_A[0] + [4, 0], full_b[0] + 6
    em = partial(pols.solve, method="em", intercept=True)
    left_out = [weights(em(np.delete(A, i, 0), np.delete(b, i))) for i in range(60)]
    jackknife = np.linalg.norm(left_out - weights(em(A, b)), axis=0)
    errors = pols.solve(A, b, intercept=True).standard_errors
    np.testing.assert_allclose(errors, jackknife, rtol=0.15)
    assert em(A, b, robust=True).standard_errors[0] < 0.85 * jackknife[0]
