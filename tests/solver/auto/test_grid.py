"""The grid's bound on the growth of the error, against eigenvalues and the exact theory."""

import numpy as np
import pytest

import pols
from pols.solver.auto import plan


@pytest.fixture
def grid_for(monkeypatch):
    """What the automatic step observes of a matrix, and its grid, in a real run."""

    def observed_and_grid(A, **settings):
        found = []

        def step_grid(observed, *arguments, step_grid=plan.step_grid):
            found.append((observed, step_grid(observed, *arguments)))
            return found[-1][1]

        monkeypatch.setattr(plan, "step_grid", step_grid)
        pols.run({"data": {"A": A}, "alpha": "auto", "iterations": 1000, "trials": 1} | settings)
        return found[0]

    return observed_and_grid


def test_a_negative_eigenvalue_behind_a_fixed_mask_grows_the_error(grid_for):
    A = np.random.default_rng(0).standard_normal((12, 8))
    observed, grid = grid_for(A, p=0.5, mask="fixed")
    gram = observed.A.T @ observed.A
    smallest = np.linalg.eigvalsh(gram - 0.5 * np.diag(np.diag(gram)))[0]
    assert smallest < 0
    along_its_eigenvector = 2 * np.log1p(-smallest * grid.alphas / len(A))
    assert (grid.growth >= 0.9 * along_its_eigenvector).all()  # a bin averages its eigenvalues


@pytest.mark.parametrize("q", [1, 0.3, 0.05])
def test_the_exact_error_grows_no_faster_than_the_grid_says(q, grid_for):
    """Skipping rows multiplies the masks' noise by 1/q."""
    A = np.random.default_rng(0).standard_normal((40, 8))
    settings = {"p": 0.2, "q": q, "method": "skip"}
    observed, grid = grid_for(A, **settings)
    b = observed.A @ np.ones(8)
    for alpha, growth in zip(grid.alphas[::4], grid.growth[::4], strict=True):
        early, late = pols.theory.expected_error(observed.A, b, [50, 100], alpha=alpha, **settings)
        steady_rise = np.log(2)  # from a constant noise, which adds up step by step
        assert np.log(late / max(early, 1)) <= 50 * growth + steady_rise
