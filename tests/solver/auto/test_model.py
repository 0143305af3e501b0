"""The model of a run, against NumPy's eigenvalues and the exact theory."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import eigh

from pols.solver.auto.block_norms import coherence, squared_step_norm
from pols.solver.auto.model import Model, model_of
from pols.solver.auto.pilot import run_pilot
from pols.solver.auto.search import Forecast, Plans
from pols.solver.auto.spectrum import bin_spectrum
from pols.theory import expected_error
from support.plans import observed_of

M, N = 240, 60
PASSES = 60
CUTOFF = 1e-3


def problem():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((M, N)) * np.geomspace(1, 3, N)
    return A, A @ rng.standard_normal(N) + rng.standard_normal(M)


def test_a_space_of_full_dimension_gives_the_spectrum_exactly():
    A, _ = problem()
    vector = np.ones(N)
    bins = bin_spectrum(observed_of(A), vector, np.zeros(N), PASSES, CUTOFF)
    sizes = np.rint(bins.counts).astype(int)
    in_bins = np.split(np.linalg.eigvalsh(A.T @ A), sizes.cumsum()[:-1])
    np.testing.assert_allclose(bins.values, [values.mean() for values in in_bins])
    np.testing.assert_allclose(bins.first_error.sum(axis=1), vector)


def test_a_small_space_stands_for_the_whole_spectrum():
    A = np.random.default_rng(0).standard_normal((1500, 500))
    bins = bin_spectrum(observed_of(A), np.ones(500), np.zeros(500), passes=10, cutoff=CUTOFF)
    values = np.linalg.eigvalsh(A.T @ A)
    for power in (-1, 0, 1):
        assert bins.counts @ bins.values**power == pytest.approx((values**power).sum(), rel=0.1)


@pytest.mark.parametrize("steps", [1, 5])
def test_the_forecast_of_an_average_without_noise(steps):
    rate, alpha, bias = 2.0, 0.1, 0.7
    one = np.ones(1)
    model = Model(rate * one, one, np.zeros((1, 1)), 0 * one, bias**2 * one, bias * one, one)
    forecast = Forecast(model, alpha * one, slot=1, slots=steps, is_averaged=True)
    path = [1.0]
    for _ in range(steps):
        path.append(path[-1] - alpha * (rate * path[-1] + bias))
    (error,) = forecast.errors(Plans(np.array([[0]]), np.array([[steps]])))
    assert error == pytest.approx(np.mean(path[1:]) ** 2)


@pytest.mark.parametrize("method", ["debiased", "skip", "naive"])
@pytest.mark.parametrize(("ell", "tau"), [(1, N), (7, 4), (M, N)])
@pytest.mark.parametrize("p", [1, 0.6])
@pytest.mark.parametrize("blocks", ["contiguous", "random"])
def test_the_forecast_is_near_the_exact_error(method, ell, tau, p, blocks):
    """The first error is unrelated to the solution, as the model supposes."""
    A, b = problem()
    settings = {"method": method, "ell": ell, "tau": tau, "p": p, "q": 0.8, "blocks": blocks}
    observed = observed_of(A, b, **settings)
    scale = np.ones(N)
    pilot = run_pilot(observed, [scale], PASSES)
    first_error = np.random.default_rng(1).standard_normal(N)
    settings["x0"] = pilot.x + first_error
    bins = bin_spectrum(observed, first_error, observed.bias_at(pilot.x), PASSES, CUTOFF)
    model = model_of(observed, bins, pilot, scale, coherence(observed))

    alphas = np.array([0.2, 0.02]) / squared_step_norm(observed)
    slot = round(2 * observed.blocks.st)
    lengths = [1, 3]
    forecast = Forecast(model, alphas, slot, slots=sum(lengths), is_averaged=False)
    (error,) = forecast.errors(Plans(np.array([[0], [1]]), np.array(lengths)[:, None]))

    kappa = p**2 if method == "naive" else 1
    schedule = list(zip(alphas / kappa, np.multiply(slot, lengths).tolist(), strict=True))
    (exact,) = expected_error(A, b, [slot * sum(lengths)], alpha=schedule, **settings)
    assert error / (pilot.x @ pilot.x) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("ell", [7, M])
def test_the_residuals_of_a_random_block_do_not_cancel(ell):
    A, b = problem()
    observed = observed_of(A, b, ell=ell, blocks="random")
    pilot = run_pilot(observed, [np.ones(N)], PASSES)
    bins = bin_spectrum(observed, pilot.x, np.zeros(N), PASSES, CUTOFF)
    model = model_of(observed, bins, pilot, np.ones(N), coherence(observed))
    gradients = (A @ np.linalg.lstsq(A, b)[0] - b)[:, None] * A
    assert model.noise.sum() == pytest.approx(ell * np.square(gradients).sum() / M, rel=1e-3)


@pytest.mark.parametrize("ell", [2, 3])
def test_the_step_norm_of_random_blocks_is_near_the_limit_of_stability(ell):
    """With G = A_IᵀA_I, a step shrinks every error on average just if αE[G²] < 2E[G]."""
    A = np.random.default_rng(0).standard_normal((5, 3)) + 5
    grams = np.array([A[[*rows]].T @ A[[*rows]] for rows in product(range(5), repeat=ell)])
    exact = eigh((grams @ grams).mean(axis=0), grams.mean(axis=0), eigvals_only=True)[-1]
    assert exact <= squared_step_norm(observed_of(A, ell=ell, blocks="random")) < 1.2 * exact
