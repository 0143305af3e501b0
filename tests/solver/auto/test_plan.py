"""`alpha: auto` on awkward problems, against the asymptotic limit of averaging."""

import numpy as np
import pytest

import pols
from support.runs import final_errors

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


def awkward_matrices():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((M, N))
    return {
        "one large entry a column": 100 * np.eye(N) + np.eye(N, k=1) + np.eye(N, k=-1),
        "graded diagonal": np.diag(np.geomspace(2, 1000, N)) + np.eye(N, k=1),
        "badly scaled": A * np.geomspace(0.01, 100, N),
        "rank-deficient": A[:, [*range(N), 0, 1]] * np.linspace(1, 4, N + 2),
        "wide": A[:12] * (rng.random((12, N)) < 0.3) * np.linspace(1, 4, N),
    }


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
    uneven = {"rows": np.geomspace(0.3, 3, M)[:, None], "columns": np.geomspace(0.1, 10, N)}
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


@pytest.mark.parametrize("name", awkward_matrices())
@pytest.mark.parametrize("p", [1, 0.9, 0.7])
def test_no_worse_than_twice_the_best_constant_step(name, p):
    A = awkward_matrices()[name]
    grid = {"alpha": np.geomspace(1e-4, 3, 12) / (A * A).sum(axis=1).max()}
    best = final_errors(A, p=p, q=p, curves=grid).mean(axis=1).min()
    automatic = final_errors(A, p=p, q=p, trials=100)
    assert automatic.max() < 1.5
    assert automatic.mean() < 2 * best + 1e-24  # below that, rounding decides


def test_weights_in_the_units_of_their_columns_are_found():
    """In a real table a long column has a small weight, and then each needs its own step."""
    rng, units = np.random.default_rng(0), np.geomspace(1e-3, 1e5, N)
    A = rng.standard_normal((M, N)) * units
    assert final_errors(A, A @ (rng.standard_normal(N) / units), p=0.9, q=0.9).mean() < 1e-3


def test_skip_beats_the_papers_schedule():
    config = {"m": 1000, "n": 200, "ell": 2, "p": 0.9, "q": 0.9, "iterations": 2e5}
    config |= {"alpha": "auto", "average": True, "method": "skip"}
    trace = pols.run(config | {"panels": {"rhs": ["consistent", "inconsistent"]}})
    assert (trace.error[..., -1].mean(axis=2) < 1.25e-4).all()


@pytest.mark.parametrize("is_sparse", [False, True])
def test_norm_sampling_copes_with_uneven_rows(is_sparse):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 200)) * rng.lognormal(size=(1000, 1))
    settings = {"p": 0.9, "q": 0.9, "iterations": 4e5, "method": "skip", "sampling": "norm"}
    assert final_errors(A, **settings, data={"A": A, "sparse": is_sparse}, trials=4).mean() < 1.5e-3


def test_noise_in_the_null_space_grows_by_at_most_e_squared():
    """That is the limit which docs/theory.md states."""
    wide = np.random.default_rng(0).standard_normal((5, N))
    assert final_errors(wide, p=0.5, iterations=2e5).mean() < np.exp(2)
