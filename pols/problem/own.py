"""A user's own A, with their b or with one that is generated as in the paper."""

from typing import Any, NamedTuple

import numpy as np

from pols.compilation.layout import padded
from pols.errors import InputError
from pols.problem.checks import real_matrix, real_vector
from pols.problem.direct import DirectSolver
from pols.problem.gaussian import problem_generator
from pols.problem.iterative import IterativeSolver
from pols.problem.model import Problem


class Generated(NamedTuple):
    """Stands for b = A randn(n), plus a vector orthogonal to range(A) if inconsistent."""

    rhs: str
    seed: int


class Solved(NamedTuple):
    problem: Problem
    rank: int | None  # None if it is only known to be less than n
    accuracy: float | None  # of A†b, if an iteration found it


def solve_own(A: Any, b: Any, A_name: str = "A", b_name: str = "b", sparse: bool = False) -> Solved:
    """Check A and b, and find A†b. The names appear in messages."""
    A = real_matrix(A, A_name, sparse)
    if not isinstance(b, Generated):
        b = real_vector(b, A.shape[0], b_name, "row")
    if not (A.nnz if sparse else A.any()):
        raise InputError(f"{A_name}: every entry of A is 0")
    solver = IterativeSolver(A, A_name) if sparse else DirectSolver(A)
    if isinstance(b, Generated):
        b = _generate(A, solver, b, A_name)
    x_star = solver.solve(b)
    if np.linalg.norm(A @ x_star) <= 8 * np.sqrt(len(b)) * np.finfo(float).eps * np.linalg.norm(b):
        raise InputError(
            f"{b_name}: A†b = 0, so that the relative error is undefined; b needs a component in "
            "the range of A, as `rhs: consistent` gives it"
        )
    full_rank, rank, accuracy = solver.full_rank, solver.rank, solver.accuracy
    del solver  # its factors are as large as A
    return Solved(Problem(A if sparse else padded(A), b, x_star, full_rank), rank, accuracy)


def _generate(
    A: Any, solver: DirectSolver | IterativeSolver, wanted: Generated, name: str
) -> np.ndarray:
    (m, n), rng = A.shape, problem_generator(wanted.seed)
    b = A @ rng.standard_normal(n)
    if wanted.rhs == "consistent":
        return b
    outside = rng.standard_normal(m)
    for _ in range(2):  # the second pass removes what rounding left
        outside -= A @ solver.solve(outside)
        if solver.rank == m or np.linalg.norm(outside) < 1e-6:
            raise InputError(f"{name}: the rank of A is m, so that no b is inconsistent")
    # The paper's vector has the squared norm m − rank, which this one has on average.
    if solver.rank is not None:
        outside *= np.sqrt(m - solver.rank) / np.linalg.norm(outside)
    return b + outside
