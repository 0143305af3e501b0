"""The mixture's two steps, against Gaussians that are written out as means and covariances."""

import numpy as np
import pytest
from scipy import stats

from pols.fit.methods.mixture import Mixture, WeightedRows, assign
from support.misfits import Kind, draw

FORMS = [(common, one) for common in ([4], [1, 4]) for one in (True, False)]


def start(common, has_one_regression):
    """Weighted rows of three predictors and a target, and the sums of three groups of them."""
    rng = np.random.default_rng(0)
    table = np.column_stack(draw(Kind("log-normal", "the target", 200, further=1), rng))
    table[::9, -1] = np.nan
    rows = WeightedRows.of(table)._replace(weights=rng.exponential(size=200))
    u = rows.values
    groups = np.array_split(u[np.argsort(u[:, 2] + u[:, 3])], 3)
    theta = np.array([group.T @ group for group in groups])
    return Mixture(u.T @ u / 200, np.array(common), has_one_regression), rows, theta


def gaussian(form, theta, c):
    """Component c, as a chain of regressions of each column on those before it."""
    own = theta[c] + form.prior
    pooled = theta.sum(axis=0) + form.prior
    order = [*form.common[:-1], *(j for j in range(4) if j not in form.common)]
    B, offsets, noise = np.zeros((4, 4)), np.zeros(4), np.zeros(4)
    for k, j in enumerate(order):
        is_pooled = j in form.common or (j == 3 and form.has_one_regression)
        sums = pooled if is_pooled else own
        given = [*order[:k], 4]
        slopes = np.linalg.solve(sums[np.ix_(given, given)], sums[given, j])
        B[j, order[:k]], offsets[j] = slopes[:-1], slopes[-1]
        noise[j] = (sums[j, j] - slopes @ sums[given, j]) / sums[4, 4]
    lift = np.linalg.inv(np.eye(4) - B)
    return lift @ offsets, lift * noise @ lift.T


def plain_e_step(form, rows, theta):
    """The log likelihood, and each component's sums."""
    counts = theta[:, 4, 4] + 1
    models = [gaussian(form, theta, c) for c in range(len(theta))]
    log_likelihood = 0
    sums = np.zeros_like(theta)
    for u, missing, weight in zip(rows.values, rows.missing, rows.weights, strict=True):
        z, o = u[:4], ~missing[:4]
        densities = [stats.multivariate_normal.pdf(z[o], mean[o], S[o][:, o]) for mean, S in models]
        joint = counts / counts.sum() * densities
        log_likelihood += weight * np.log(joint.sum())
        for c, (mean, S) in enumerate(models):
            gain = S[:, o] @ np.linalg.inv(S[o][:, o])
            filled = np.append(mean + gain @ (z[o] - mean[o]), 1)
            products = np.outer(filled, filled) + np.pad(S - gain @ S[o], (0, 1))
            sums[c] += weight * joint[c] / joint.sum() * products
    return log_likelihood, sums


@pytest.mark.parametrize(("common", "has_one_regression"), FORMS)
def test_an_update_is_that_of_the_textbook(common, has_one_regression):
    form, rows, theta = start(common, has_one_regression)
    constants = []
    for some in (theta, theta[:2]):
        assignment = assign(rows, form.components(some))
        log_likelihood, sums = plain_e_step(form, rows, some)
        np.testing.assert_allclose(assignment.sums(), sums, rtol=1e-8, atol=1e-8)
        constants.append(assignment.log_likelihood - log_likelihood)
    assert constants[0] == pytest.approx(constants[1])


@pytest.mark.parametrize(("common", "has_one_regression"), FORMS)
def test_no_update_lowers_the_objective(common, has_one_regression):
    form, rows, theta = start(common, has_one_regression)
    objectives = []
    for _ in range(150):
        theta, _, objective = form._update(rows, theta)
        objectives.append(objective)
    assert np.diff(objectives[1:]).min() > -1e-9


@pytest.mark.parametrize(
    ("common", "has_one_regression", "means", "covariances"),
    [([4], False, 4, 10), ([4], True, 3, 6), ([1, 4], False, 3, 9), ([1, 4], True, 2, 5)],
)
def test_the_count_of_parameters(common, has_one_regression, means, covariances):
    form, *_ = start(common, has_one_regression)
    assert form.parameters(3) == 2 * (means + covariances + 1)


def test_a_split_finds_a_small_cluster_among_columns_of_noise():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((1000, 6))
    table[:150, 2] += 5
    rows = WeightedRows.of(table)
    sums = rows.values.T @ rows.values
    form = Mixture(sums / 1000, np.array([6]), has_one_regression=True)
    halves = form.split(rows, sums[None])
    first, second = halves[:, -1, :-1] / 500
    assert abs(first - second)[2] > 0.95 * np.linalg.norm(first - second)
    theta = form.fit(rows, halves).theta
    assert sorted(theta[:, -1, -1]) == pytest.approx([150, 850], abs=10)
