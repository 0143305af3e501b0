import numpy as np
import pytest
from scipy import optimize, stats

import pols
from pols.fit.methods import em
from support.fits import table, weights


@pytest.mark.parametrize("intercept", [True, False])
def test_em_maximises_the_likelihood(intercept):
    A, b, *_ = table(80, 2, 0.3)
    Z = np.column_stack([A, b])
    seen = ~np.isnan(Z)

    def unpack(theta):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = theta[3:]
        return theta[:3], root @ root.T

    def misfit(theta):
        mean, S = unpack(theta)
        return -sum(
            np.sum(
                stats.multivariate_normal.logpdf(Z[(seen == o).all(1)][:, o], mean[o], S[o][:, o])
            )
            for o in np.unique(seen, axis=0)
            if o.any()
        )

    start = [*np.nanmean(Z, axis=0), 1, 0, 2, 0, 0, 2]
    mean, S = unpack(optimize.minimize(misfit, start, jac="3-point", tol=1e-9).x)
    S = S if intercept else S + np.outer(mean, mean)
    solution = pols.solve(A, b, method="em", intercept=intercept)
    np.testing.assert_allclose(solution.means, mean, rtol=1e-6)
    np.testing.assert_allclose(solution.x, np.linalg.solve(S[:2, :2], S[:2, 2]), rtol=1e-6)


def test_em_reaches_the_closed_form_of_a_monotone_pattern():
    """With 90% of a column missing, plain EM is very slow."""
    *_, A, b = table(200, 1)
    A[20:] = np.nan
    slope, offset = np.polyfit(b[:20], A[:20, 0], 1)
    variance = np.var(A[:20, 0] - slope * b[:20]) + slope**2 * b.var()
    solution = pols.solve(A, b, method="em", intercept=True)
    assert solution.means[0] == pytest.approx(offset + slope * b.mean(), rel=1e-9)
    assert solution.x[0] == pytest.approx(slope * b.var() / variance, rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_an_exact_relation_is_recovered_through_holes(method):
    A, b, *_ = table(400, noise=0)
    solution = pols.solve(A, b, method=method, intercept=True)
    assert (solution.status, solution.warnings) == ("converged", ())
    np.testing.assert_allclose(weights(solution), [1, 1 / 2, 1 / 3, 1 / 4, 3], rtol=1e-5)


@pytest.mark.parametrize("rare", [False, True])
def test_a_long_table_needs_few_passes_for_the_same_answer(rare, monkeypatch):
    A, b, *_ = table(20_000)
    if rare:  # a column that the sample misses
        A[(np.arange(20_000) % 40 < 20) | (np.arange(20_000) > 4000), 3] = np.nan
    plain = pols.solve(A, b, method="em", intercept=True)
    monkeypatch.setattr(em, "_SAMPLE_ROWS", 4000)
    monkeypatch.setattr("pols.fit.table._KEPT_ENTRIES", 0)
    sampled = pols.solve(A, b, method="em", intercept=True)
    np.testing.assert_allclose(sampled.x, plain.x, rtol=1e-7)
    np.testing.assert_allclose(sampled.standard_errors, plain.standard_errors, rtol=1e-6)
    assert rare or sampled.steps < plain.steps / 2
