import numpy as np
import pytest

import pols
from pols.problem.solve import solve_own
from pols.theory import lemma2_bound, theorem3_curve
from pols.theory.bounds import Theorem3
from support.common import SMALL
from support.enumeration import (
    expected_errors,
)
from support.outcomes import enumerated, every_shape
from support.replay import settings_for


@every_shape
def test_lemma_2_bounds_the_gradient(shape):
    A, b, x_star, settings, chances, G = enumerated(shape)
    for x in (x_star, *np.random.default_rng(1).normal(size=(5, len(x_star)))):
        assert chances @ np.square(G @ np.append(x, 1)).sum(axis=1) <= lemma2_bound(
            A, b, x, **settings
        )


def test_lemma_2_by_hand():
    # ‖A‖² = 5, ‖Ax − b‖² = 26, ‖b‖² = 5, diag(AᵀA) = 5, x = 3, st = 2.
    terms = 8 * 5 * 26, 24 * 5 * 5, 8 * 5 * 45, 4 * 225
    bound = lemma2_bound([[1.0], [2.0]], [2.0, 1.0], [3.0], p=0.5, q=0.25)
    assert bound == pytest.approx(sum(terms) / 2)


@every_shape
def test_theorem_3(shape):
    A, b, x_star, settings, chances, G = enumerated(shape)
    theorem = Theorem3.of(solve_own(A, b).problem, settings_for(A, **settings))
    B = G[:, :, :-1]
    rho = np.linalg.norm(np.einsum("o,oij,oik->jk", chances, B, B), 2)
    assert theorem.rho == pytest.approx(rho, rel=1e-12)

    alpha, k, st = theorem.alpha_max / 2, np.arange(301), theorem.st
    smallest = np.linalg.eigvalsh(A.T @ A)[0]
    C = st * lemma2_bound(A, b, x_star, **settings)
    as_printed = (1 - 2 * alpha * smallest / st + 2 * alpha**2 * rho) ** k
    as_printed += alpha * C / (smallest - alpha * st * rho) / (x_star @ x_star)
    bound = theorem3_curve(A, b, k, alpha=alpha, **settings)
    np.testing.assert_allclose(bound, as_printed, rtol=1e-10)
    assert (expected_errors(chances, G, [(alpha, 300)], x_star) <= bound).all()
    with pytest.raises(pols.InputError, match="outside Theorem 3's range"):
        theorem3_curve(A, b, k, alpha=2.01 * alpha, **settings)


def test_theorem_3_holds_from_a_far_start():
    config = SMALL | {"alpha": 1e-3, "x0": np.full(6, 100.0), "theory": True, "bound": True}
    trace = pols.run(config)
    assert (trace.expected <= trace.bound).all()
    assert trace.bound[0, 0, 0] == pytest.approx(trace.error[0, 0, 0, 0], rel=0.01)
