"""The standard errors of em-shrunk, against their definition in plain NumPy.

Their square is a sum of three terms: the variance with complete data, what the holes' own values
would add to it, and what the uncertainty of the model that fills them adds.
"""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import pols
from pols.fit.methods import em
from pols.fit.report import weight_table


class ShrunkGaussian:
    """The model of the rows Z. Its parameters are the mean and the covariance's upper triangle."""

    def __init__(self, Z, shrinkage):
        self.Z = Z
        self.shrinkage = shrinkage
        self.d = Z.shape[1]
        seen = ~np.isnan(Z)
        self.patterns = [(o, (seen == o).all(axis=1)) for o in np.unique(seen, axis=0)]

    def unpack(self, theta):
        S = np.zeros((self.d, self.d))
        S[np.triu_indices(self.d)] = theta[self.d :]
        return theta[: self.d], S + np.triu(S, 1).T

    def objective(self, theta):
        def dependence(S):
            return np.log(np.diag(np.linalg.inv(S))).sum() + np.linalg.slogdet(S)[1]

        mean, S = self.unpack(theta)
        misfit = self.shrinkage.joint * dependence(S)
        misfit += self.shrinkage.predictors * dependence(S[:-1, :-1])
        for o, rows in self.patterns:
            e, S_seen = self.Z[rows][:, o] - mean[o], S[o][:, o]
            misfit += len(e) * np.linalg.slogdet(S_seen)[1] + np.sum(e @ np.linalg.inv(S_seen) * e)
        return -misfit / 2

    def given_what_is_seen(self, theta):
        """Each row's mean and covariance, with a 1 put before the target."""
        mean, S = self.unpack(theta)
        z, C = np.zeros(self.Z.shape), np.zeros((*self.Z.shape, self.d))
        for o, rows in self.patterns:
            gain = S[:, o] @ np.linalg.inv(S[o][:, o])
            z[rows] = mean + (self.Z[rows][:, o] - mean[o]) @ gain.T
            C[rows] = S - gain @ S[o]
        C = np.insert(np.insert(C, -1, 0, axis=1), -1, 0, axis=2)
        return np.insert(z, -1, 1, axis=1), C

    def sums(self, theta):
        z, C = self.given_what_is_seen(theta)
        return z.T @ z + C.sum(axis=0)

    def coefficients(self, theta):
        sums = self.sums(theta)
        return np.linalg.solve(sums[:-1, :-1], sums[:-1, -1])

    def variances(self, theta):
        sums = self.sums(theta)
        inverse = np.linalg.inv(sums[:-1, :-1])
        r = np.append(-self.coefficients(theta), 1)
        complete = r @ sums @ r / len(self.Z) * np.diag(inverse)

        # A row moves coefficient j by (h_j·z)(r·z), a product of two Gaussian variables.
        z, C = self.given_what_is_seen(theta)
        H = np.pad(inverse, ((0, 0), (0, 1)))
        u, v = z @ H.T, (z @ r)[:, None]
        uu, uv, vv = np.einsum("ja,iab,jb->ij", H, C, H), C @ r @ H.T, (C @ r @ r)[:, None]
        of_holes = (uu * vv + uv**2 + u**2 * vv + v**2 * uu + 2 * u * v * uv).sum(axis=0)

        slopes = approx_fprime(theta, self.coefficients, centered=True)
        of_model = slopes @ np.linalg.inv(-approx_hess(theta, self.objective)) @ slopes.T
        return complete + of_holes + np.diag(of_model)


@pytest.mark.parametrize(("m", "n", "correlated"), [(30, 2, True), (100, 5, False)])
def test_the_errors_count_the_shrinkage_and_the_degrees_of_freedom(m, n, correlated, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) + correlated * rng.standard_normal((m, 1))
    Z = np.column_stack([A, A.sum(axis=1) + rng.standard_normal(m)])
    Z[rng.random(m) < 0.4, 0] = np.nan
    Z[rng.random(m) < 0.2, -1] = np.nan
    with_target = ~np.isnan(Z[:, -1])
    Z = (Z - np.nanmean(Z[with_target], axis=0)) / np.nanstd(Z[with_target], axis=0)

    fits, fit_em = [], em.fit_em
    monkeypatch.setattr(em, "fit_em", lambda *a, **k: fits.append(fit_em(*a, **k)) or fits[0])
    solution = pols.solve(Z[:, :-1], Z[:, -1], method="em-shrunk", intercept=True)
    (fit,) = fits
    assert (fit.shrinkage.predictors > 0) != correlated
    model = ShrunkGaussian(Z, fit.shrinkage)
    theta = np.append(fit.model.mean, np.linalg.inv(fit.model.precision)[np.triu_indices(n + 1)])
    np.testing.assert_allclose(approx_fprime(theta, model.objective, centered=True), 0, atol=1e-2)

    freedom = with_target.sum() - (n + 1)
    errors = np.sqrt(model.variances(theta) * with_target.sum() / freedom)
    table = weight_table(solution)
    np.testing.assert_allclose(table.weight, model.coefficients(theta), atol=1e-9)
    np.testing.assert_allclose(table.error, errors, rtol=1e-4)
    half_widths = stats.t.ppf(0.975, freedom) * errors
    np.testing.assert_allclose(table.high - table.weight, half_widths, rtol=1e-4)
