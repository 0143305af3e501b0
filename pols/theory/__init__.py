"""The paper's bounds, and the exact expected error, for Algorithm 2 with fresh masks.

Each function takes a complete A and b. Errors are ‖xᵏ − A†b‖² / ‖A†b‖². The block
sizes `ell` and `tau` (None for all columns) and the shares `p` and `q` are as in a config.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pols.errors import InputError
from pols.problem.checks import real_vector
from pols.problem.model import Problem
from pols.problem.own import solve_own
from pols.solver.recipe import Recipe, Stage, Start, fit_stages
from pols.theory.bounds import Theorem3, gradient_bound
from pols.theory.limits import require_tractable
from pols.theory.moments import Moments

__all__ = ["expected_error", "lemma2_bound", "theorem3_curve"]


def lemma2_bound(
    A: ArrayLike,
    b: ArrayLike,
    x: ArrayLike,
    *,
    ell: int = 1,
    tau: int | None = None,
    p: float = 1.0,
    q: float = 1.0,
) -> float:
    """Lemma 2's upper bound on E‖g(x)‖².

    >>> round(lemma2_bound([[1], [2]], [2, 1], [3], p=0.5, q=0.25))
    2170
    """
    problem, recipe = _checked(A, b, ell, tau, p, q)
    if np.shape(x) != problem.x_star.shape:
        raise InputError(f"x has shape {np.shape(x)} and A has {len(problem.x_star)} columns")
    return gradient_bound(problem, recipe, np.asarray(x, float))


def theorem3_curve(
    A: ArrayLike,
    b: ArrayLike,
    steps: ArrayLike,
    *,
    alpha: float,
    ell: int = 1,
    tau: int | None = None,
    p: float = 1.0,
    q: float = 1.0,
) -> np.ndarray:
    """Theorem 3's upper bound on the expected error after each number of `steps`, from x⁰ = 0.

    Raises InputError if `alpha` is outside the theorem's range.

    >>> theorem3_curve(np.eye(2), [1, 1], [0, 10], alpha=0.25).round(4)
    array([1.    , 0.1254])
    """
    theorem = Theorem3.of(*_checked(A, b, ell, tau, p, q, [(alpha, 1)]))
    if objection := theorem.objection(alpha):
        raise InputError(objection)
    return theorem.curve(alpha, _counts(steps))


def expected_error(
    A: ArrayLike,
    b: ArrayLike,
    steps: ArrayLike,
    *,
    alpha: float | Sequence[tuple[float, int]],
    ell: int = 1,
    tau: int | None = None,
    p: float = 1.0,
    q: float = 1.0,
    method: Literal["debiased", "naive", "skip"] = "debiased",
    sampling: Literal["uniform", "norm"] = "uniform",
    x0: ArrayLike | None = None,
) -> np.ndarray:
    """The exact expected error after each number of `steps`; inf once it has exploded.

    `alpha` is a step size, or a schedule of (step size, iterations) whose last stage runs on.
    `method`, `sampling` and the starting point `x0` are as in a config.

    >>> expected_error(np.eye(2), [1, 1], [0, 1, 2], alpha=1.0).round(6)
    array([1.  , 0.5 , 0.25])
    """
    from pols.theory.curve import expected_curve

    if np.ndim(A) == 2:
        require_tractable(*np.shape(A))
    counts = _counts(steps)
    schedule = [(alpha, 1)] if np.ndim(alpha) == 0 else alpha
    problem, recipe = _checked(A, b, ell, tau, p, q, schedule, int(counts.max(initial=1)))  # type: ignore[arg-type]
    if method not in ("debiased", "naive", "skip"):
        raise InputError(f"method is 'debiased', 'naive' or 'skip', not {method!r}")
    if sampling not in ("uniform", "norm"):
        raise InputError(f"sampling is 'uniform' or 'norm', not {sampling!r}")
    start = (
        None if x0 is None else Start("given", real_vector(x0, len(problem.x_star), "x0", "column"))
    )
    recipe = replace(recipe, method=method, sampling=sampling, start=start)
    visits, order = np.unique(counts, return_inverse=True)
    return expected_curve(Moments(problem, recipe), recipe, visits)[order].reshape(counts.shape)


def _counts(steps: ArrayLike) -> np.ndarray:
    steps = np.asarray(steps)
    if not (np.isfinite(steps).all() and (steps >= 0).all() and (steps % 1 == 0).all()):
        raise InputError("steps must be whole numbers, 0 or more")
    return steps.astype(np.int64)


def _checked(
    A: ArrayLike,
    b: ArrayLike,
    ell: int,
    tau: int | None,
    p: float,
    q: float,
    schedule: Sequence[tuple[float, int]] = ((1.0, 1),),
    iterations: int = 1,
) -> tuple[Problem, Recipe]:
    problem, rank, _ = solve_own(A, b)
    m, n = problem.A.shape
    if not problem.full_rank:
        raise InputError(f"A is rank-deficient (rank {rank} of {n}); the theory needs full rank")
    tau = n if tau is None else tau
    if not all(
        isinstance(k, int | np.integer) and 1 <= k <= top for k, top in ((ell, m), (tau, n))
    ):
        raise InputError(f"ell must be a whole number in 1…{m}, and tau in 1…{n}")
    if not (0 < p <= 1 and 0 < q <= 1):
        raise InputError("p and q are shares in (0, 1]")
    if len(schedule) == 0 or not all(0 < a < np.inf and k >= 1 for a, k in schedule):
        raise InputError("step sizes must be positive, and a stage needs at least one step")
    stages = fit_stages((Stage(float(a), int(k)) for a, k in schedule), iterations)
    return problem, Recipe(ell, tau, p, q, iterations, stages)
