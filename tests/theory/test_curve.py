"""The exact curve, against enumeration and against plain stepping."""

import numpy as np
import pytest

from pols.problem.solve import solve_own
from pols.theory import expected_error
from pols.theory.curve import expected_curve
from pols.theory.moments import Moments
from pols.theory.recursion import Recursion
from support.enumeration import (
    expected_errors,
    tiny_problem,
)
from support.outcomes import both_samplings, enumerated, every_method, every_shape
from support.replay import settings_for, stages


@every_shape
@every_method
@both_samplings
@pytest.mark.parametrize("start", [None, 2.5])
def test_expected_error_of_a_schedule(shape, method, sampling, start):
    A, b, x_star, settings, chances, G = enumerated(shape, method, sampling)
    x0 = start and np.linspace(-1, start, len(x_star))
    settings = settings | {"sampling": sampling, "x0": x0}
    schedule = [(0.05, 40), (0.02, 1), (0.004, 900)]
    exact = expected_errors(chances, G, schedule, x_star, x0)
    predicted = expected_error(A, b, range(942), alpha=schedule, method=method, **settings)
    np.testing.assert_allclose(predicted, exact, rtol=1e-8)


@every_method
@pytest.mark.parametrize(
    ("average", "burn_in"), [(True, 10), *(({"after": k}, k) for k in (0, 30, 99, 100, 500))]
)
def test_expected_error_of_the_tail_average(method, average, burn_in):
    A, b, x_star, settings, chances, G = enumerated((5, 3, 2, 2), method)
    steps = {"schedule": stages((0.05, 30), (0.02, 70)), "iterations": 100}
    averaging = settings_for(A, **settings, **steps, method=method, average=average)
    # The state is (x, 1, sum of the tail), and its second moment is stepped outcome by outcome.
    Z, exact = np.diag([0, 0, 0, 1.0, 0, 0, 0]), [1.0]
    for k in range(1, 101):
        steps = np.tile(np.eye(7), (len(G), 1, 1))
        steps[:, :3, :4] -= (0.05 if k <= 30 else 0.02) * G
        F = np.column_stack([np.eye(3), -x_star, np.zeros((3, 3))])
        if k > burn_in:
            steps[:, 4:] += steps[:, :3]
            F = np.column_stack([np.zeros((3, 3)), -x_star, np.eye(3) / (k - burn_in)])
        Z = np.tensordot(chances, steps @ Z @ steps.transpose(0, 2, 1), 1)
        exact.append(np.trace(F @ Z @ F.T) / (x_star @ x_star))
    predicted = expected_curve(
        Moments(solve_own(A, b).problem, averaging), averaging, np.arange(101)
    )
    np.testing.assert_allclose(predicted, exact, rtol=1e-8)


@pytest.mark.parametrize(
    ("ell", "tau", "p", "alpha", "method"),
    [
        (2, 30, 0.8, 0.02, "debiased"),
        (7, 4, 0.6, 0.02, "naive"),
        (1, 1, 0.9, 0.05, "debiased"),
        (90, 30, 1.0, 0.019, "debiased"),  # modes that change sign
        (2, 30, 0.8, 0.4, "debiased"),  # unstable
    ],
)
def test_the_projection_agrees_with_stepping_when_ill_conditioned(ell, tau, p, alpha, method):
    rng = np.random.default_rng(2)
    A = rng.standard_normal((90, 30)) * np.geomspace(1, 1e-3, 30)
    problem = solve_own(A, A @ rng.standard_normal(30) + 0.01 * rng.standard_normal(90)).problem
    settings = settings_for(
        A, ell=ell, tau=tau, p=p, q=p, alpha=alpha, iterations=1500, method=method
    )
    moments = Moments(problem, settings)
    recursion = Recursion(moments, alpha)
    y, stepped = recursion.start(), []
    while len(stepped) <= 1500 and y.max() < 1e90:
        bias = moments.bias @ moments.bias
        stepped.append(y[recursion.diagonal].sum() + recursion.cross_term(y) + bias)
        y = y - recursion.damping * y + recursion.feedback(y) + recursion.forcing
    predicted = expected_curve(moments, settings, np.arange(1501))
    np.testing.assert_allclose(predicted[: len(stepped)], stepped, rtol=1e-6)
    assert recursion.is_stable() == (stepped[-1] < 1e3)


def test_gradient_descent_has_its_closed_form():
    A, b, x_star = tiny_problem(40, 12)
    rates, V = np.linalg.eigh(A.T @ A)
    k = np.array([100, 0, 7, 7, 300])
    closed = ((1 - 0.005 * rates) ** (2 * k[:, None])) @ (V.T @ x_star) ** 2 / (x_star @ x_star)
    np.testing.assert_allclose(expected_error(A, b, k, alpha=0.005, ell=40), closed, rtol=1e-6)
