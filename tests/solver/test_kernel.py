"""The dense and the sparse kernel against the plain NumPy form."""

import numpy as np
import pytest
from scipy import sparse

from pols.compilation.layout import padded
from pols.problem.model import Problem
from support.enumeration import tiny_problem
from support.replay import replay, settings_for, simulate, stages

both_kernels = pytest.mark.parametrize("kernel", ["dense", "sparse"])


def assert_kernel_matches(kernel, m, n, **written):
    A, b, x_star = tiny_problem(m, n)
    points = written["iterations"] + 1
    settings = settings_for(A, seed=3, points=points, metrics=["risk", "residual"], **written)
    if kernel == "sparse":  # with rows of every length, and one that is empty
        A *= np.random.default_rng(1).random((m, n)) < np.linspace(0, 1, m)[:, None]
    problem = Problem(sparse.csr_array(A) if kernel == "sparse" else padded(A), b, x_star)
    (record,) = simulate((problem, settings))
    path = replay(problem, settings)
    expected = np.square(path - x_star).sum(axis=1) / (x_star @ x_star)
    assert abs(expected[-1] - expected[0]) > 1e-6
    np.testing.assert_allclose(record.metrics["error"], expected, rtol=1e-11)
    np.testing.assert_allclose(record.x, path[-1], rtol=1e-9, atol=1e-14)
    risk = np.square((path - x_star) @ A.T).sum(axis=1) / np.square(A @ x_star).sum()
    np.testing.assert_allclose(record.metrics["risk"], risk, rtol=1e-10)
    residual = np.square(path @ A.T - b).sum(axis=1) / (b @ b)
    np.testing.assert_allclose(record.metrics["residual"], residual, rtol=1e-10)


@both_kernels
@pytest.mark.parametrize("variant", [{}, {"method": "skip", "sampling": "norm"}], ids=str)
@pytest.mark.parametrize("ell", [1, 2, 3, 4, 7, 23])
@pytest.mark.parametrize("tau", [1, 3, 8, 10, 19])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
@pytest.mark.parametrize("p", [0.7, 1.0])
def test_every_block_shape(ell, tau, mask, p, variant, kernel):
    written = {"ell": ell, "tau": tau, "p": p, "q": 0.85, "mask": mask, "iterations": 40}
    schedule = stages((0.02, 15), (0.004, 25))
    assert_kernel_matches(kernel, 23, 19, schedule=schedule, **written, **variant)


@pytest.mark.parametrize(
    "change",
    [
        {"method": "naive"},
        {"average": True},
        {"average": {"after": 0}},
        {"average": {"after": 17}},
        {"p": 1.0},
        {"q": 1.0},
        {"p": 1.0, "q": 1.0},
        {"mask": "fixed"},
        {"method": "skip"},
        {"sampling": "norm", "average": True},
        {"decay": {"after": 4.0, "power": 1.0}},
        {"decay": {"after": 2.5, "power": 0.6}, "average": True},
        {"x0": "given"},
        {"sampling": "cyclic"},
        {"sampling": "shuffle"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("m", "n", "ell"), [(9, 1, 2), (40, 21, 2), (30, 16, 5), (301, 300, 3)])
@both_kernels
def test_every_variant(change, m, n, ell, kernel):
    settings = {"ell": ell, "tau": n, "p": 0.6, "q": 0.8, "iterations": 30} | change
    if "x0" in change:
        settings["x0"] = np.linspace(-1, 2, n)
    assert_kernel_matches(kernel, m, n, alpha=0.1 / n, **settings)


@both_kernels
@pytest.mark.parametrize("sampling", ["uniform", "shuffle", "norm"])
@pytest.mark.parametrize("method", ["debiased", "skip"])
@pytest.mark.parametrize("mask", ["fresh", "fixed"])
@pytest.mark.parametrize(("ell", "tau"), [(1, 19), (1, 4), (2, 19), (2, 8), (7, 3), (23, 19)])
def test_random_blocks(ell, tau, mask, method, sampling, kernel):
    written = {"ell": ell, "tau": tau, "p": 0.7, "q": 0.7, "mask": mask, "method": method}
    written |= {"blocks": "random", "sampling": sampling, "average": {"after": 20}}
    assert_kernel_matches(kernel, 23, 19, alpha=0.004, iterations=30, **written)


@both_kernels
@pytest.mark.parametrize("sampling", ["cyclic", "shuffle"])
@pytest.mark.parametrize("variant", [{}, {"method": "skip", "mask": "fixed"}], ids=str)
@pytest.mark.parametrize(("ell", "tau"), [(1, 19), (2, 8), (7, 3), (23, 10)])
def test_several_passes(ell, tau, variant, sampling, kernel):
    written = {"ell": ell, "tau": tau, "p": 0.7, "q": 0.85, "iterations": 60} | variant
    assert_kernel_matches(kernel, 23, 19, alpha=0.01, sampling=sampling, **written)
