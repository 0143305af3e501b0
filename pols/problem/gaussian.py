"""The paper's test problems."""

import numpy as np

from pols.compilation.layout import LANES, aligned_zeros, vectors
from pols.problem.direct import apply_q, householder
from pols.problem.model import Problem

_ROWS_AT_A_TIME = 1024


def problem_generator(seed: int) -> np.random.Generator:
    """Spawn key 0 belongs to the problem, and 1 to the trials."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))


def gaussian_problem(seed: int, m: int, n: int, rhs: str) -> Problem:
    """A = randn(m, n) and b = A randn(n, 1), plus null(Aᵀ) ones(m − n, 1) if inconsistent."""
    rng = problem_generator(seed)
    padded_A = aligned_zeros(m, LANES * vectors(n))
    A = padded_A[:, :n]
    for first in range(0, m, _ROWS_AT_A_TIME):
        rows = A[first : first + _ROWS_AT_A_TIME]
        rows[:] = rng.standard_normal(rows.shape)
    x = rng.standard_normal(n)
    b = np.einsum("ij,j->i", A, x)
    if rhs == "inconsistent":
        # The last m − n columns of Q span null(Aᵀ), so that A†b is still x.
        b += apply_q(householder(A), (np.arange(m) >= n).astype(float), transpose=False)
    return Problem(padded_A, b, x)
