"""`alpha: auto` on awkward problems, against the asymptotic limit of averaging."""

import numpy as np
import pytest

import pols

M, N, STEPS = 200, 20, 200_000


def limit(A, x, p, ell, tau):
    """tr(H⁻¹ Σ H⁻¹)/k for a consistent system at p = q, row by row."""
    v, b = (1 - p) / p, A @ x
    covariance = np.zeros((N, N))
    for a, target in zip(A, b, strict=True):
        t = a * x
        first_order = np.outer(a, t) - np.diag(a * t)
        second_order = np.outer(a * t, a * t) + np.diag(a**2 * (t @ t - 2 * t**2))
        covariance += v * first_order @ first_order.T + v**2 * second_order
        covariance += v * target**2 * (np.outer(a, a) + v * np.diag(a**2))
    block, inverse = np.arange(N) // tau, np.linalg.inv(A.T @ A)
    st = -(-M // ell) * -(-N // tau)
    return st * np.trace(inverse @ (covariance * (block[:, None] == block)) @ inverse) / (x @ x)


@pytest.mark.parametrize(
    ("scale", "p", "ell", "tau"),
    [
        (1e6, 0.9, 2, N),
        (1e-6, 0.9, 2, N),
        ("rows", 0.9, 2, N),
        ("columns", 0.9, 2, N),
        (1, 0.3, 2, N),
        (1, 0.9, 1, 1),
        (1, 0.9, 7, 3),
        (1, 0.9, M, 1),
        (1, 0.9, M, N),
    ],
)
def test_near_the_limit(scale, p, ell, tau, tmp_path):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((M, N)), rng.standard_normal(N)
    uneven = {"rows": np.geomspace(0.3, 3, M)[:, None], "columns": np.geomspace(0.01, 100, N)}
    A *= uneven.get(scale, scale)
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "b.npy", A @ x)
    steps = STEPS // 20 if ell == M else STEPS
    config = {"data": {"A": tmp_path / "A.npy", "b": tmp_path / "b.npy"}, "iterations": steps}
    config |= {"p": p, "q": p, "ell": ell, "tau": tau, "alpha": "auto", "average": True}
    final = pols.run(config | {"trials": 40}).error[..., -1].mean()
    assert 0.5 < final / (limit(A, x, p, ell, tau) / steps) < 1.6


@pytest.mark.parametrize("iterations", [1, 2, 7, 100])
@pytest.mark.parametrize("average", [False, True])
def test_any_budget_is_stable(iterations, average):
    config = {"m": 30, "n": 4, "p": 0.5, "alpha": "auto", "average": average}
    assert pols.run(config | {"iterations": iterations}).error.mean(axis=2).max() < 2
