"""The paper's bounds, and the exact expected error, for Algorithm 2 with fresh masks.

Each function takes a complete A and b. Errors are ‖xᵏ − A†b‖² / ‖A†b‖².
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pols.arithmetic import are_whole
from pols.choices.methods import METHODS
from pols.choices.samplings import CONTIGUOUS, RANDOM, SAMPLINGS
from pols.config.inputs import Inputs, Scope
from pols.config.settings import Settings
from pols.errors import InputError, one_of
from pols.problem.model import Problem
from pols.problem.solve import solve_own
from pols.readers.references import InMemory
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
    """Compute Lemma 2's upper bound on E‖g(x)‖², the second moment of the stochastic gradient.

    Parameters
    ----------
    A, b, ell, tau, p, q : as for `expected_error`
    x : array_like of shape (n,)
        The point at which the gradient is taken.

    Examples
    --------
    >>> round(lemma2_bound([[1], [2]], [2, 1], [3], p=0.5, q=0.25))
    2170
    """
    problem = _problem(A, b)
    settings = _settings(problem, _blocks_and_shares(problem, ell, tau, p, q))
    if np.shape(x) != problem.x_star.shape:
        raise InputError(f"x has shape {np.shape(x)} and A has {problem.n} columns")
    return gradient_bound(problem, settings, np.asarray(x, float))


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
    """Compute Theorem 3's upper bound on the expected error, starting from x⁰ = 0.

    Parameters
    ----------
    A, b, steps, ell, tau, p, q : as for `expected_error`
    alpha : float
        The step size. One outside the theorem's range raises `InputError`.

    Examples
    --------
    >>> theorem3_curve(np.eye(2), [1, 1], [0, 10], alpha=0.25).round(4)
    array([1.    , 0.1254])
    """
    problem = _problem(A, b)
    written = _blocks_and_shares(problem, ell, tau, p, q)
    written |= {"schedule": _stages([(alpha, 1)]), "iterations": 1}
    theorem = Theorem3.of(problem, _settings(problem, written))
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
    method: str = "debiased",
    sampling: str = "uniform",
    blocks: str = "contiguous",
    x0: ArrayLike | None = None,
) -> np.ndarray:
    """Compute the exact expected error.

    Parameters
    ----------
    A, b : array_like
        A complete m×n matrix of full column rank, and m values.
    steps : array_like of int
        The numbers of steps after which the error is wanted.
    alpha : float, or a sequence of (float, int)
        A step size, or a schedule of step sizes and their iterations whose last stage runs on.
    ell, tau : int, optional
        The rows and the columns in a block; by default one row and all columns.
    p, q : float, default=1
        The chances that an entry of A, and of b, is observed.
    method, sampling, blocks : str, optional
        As in a config. The theory has no prediction for cyclic or shuffled sampling.
    x0 : array_like of shape (n,), optional
        The starting point; by default 0.

    Returns
    -------
    ndarray shaped like `steps`
        It is inf once the error has exploded.

    Examples
    --------
    >>> expected_error(np.eye(2), [1, 1], [0, 1, 2], alpha=1.0).round(6)
    array([1.  , 0.5 , 0.25])
    """
    from pols.theory.curve import expected_curve

    if np.ndim(A) == 2:
        require_tractable(*np.shape(A))
    counts = _counts(steps)
    schedule: Any = [(alpha, 1)] if np.ndim(alpha) == 0 else alpha
    problem = _problem(A, b)
    independent = {name: kind for name, kind in SAMPLINGS.items() if kind.is_independent}
    written = _blocks_and_shares(problem, ell, tau, p, q) | {
        "schedule": _stages(schedule),
        "iterations": int(counts.max(initial=1)),
        "method": _known("method", method, METHODS),
        "sampling": _known("sampling", sampling, independent),
        "blocks": _known("blocks", blocks, (CONTIGUOUS, RANDOM)),
        "x0": None if x0 is None else InMemory.of_array(x0),
    }
    settings = _settings(problem, written)
    visits, order = np.unique(counts, return_inverse=True)
    curve = expected_curve(Moments(problem, settings), settings, visits)
    return curve[order].reshape(counts.shape)


def _counts(steps: ArrayLike) -> np.ndarray:
    steps = np.asarray(steps)
    if not (np.isfinite(steps).all() and (steps >= 0).all() and are_whole(steps)):
        raise InputError("steps must be whole numbers, 0 or more")
    return steps.astype(np.int64)


def _problem(A: ArrayLike, b: ArrayLike) -> Problem:
    solved = solve_own(A, b)
    if not solved.problem.full_rank:
        rank = f"rank {solved.rank} of {solved.problem.n}"
        raise InputError(f"A is rank-deficient ({rank}); the theory needs full rank")
    return solved.problem


def _blocks_and_shares(
    problem: Problem, ell: int, tau: int | None, p: float, q: float
) -> dict[str, object]:
    m, n = problem.m, problem.n
    tau = n if tau is None else tau
    for size, most in ((ell, m), (tau, n)):
        if not (isinstance(size, int | np.integer) and 1 <= size <= most):
            raise InputError(f"ell must be a whole number in 1…{m}, and tau in 1…{n}")
    if not (0 < p <= 1 and 0 < q <= 1):
        raise InputError("p and q are shares in (0, 1]")
    return {"ell": ell, "tau": tau, "p": p, "q": q}


def _stages(schedule: Sequence[tuple[float, int]]) -> list[dict[str, float]]:
    are_valid = all(0 < alpha < np.inf and length >= 1 for alpha, length in schedule)
    if len(schedule) == 0 or not are_valid:
        raise InputError("step sizes must be positive, and a stage needs at least one step")
    return [{"alpha": float(alpha), "iterations": int(length)} for alpha, length in schedule]


def _known(key: str, name: str, choices: Collection[str]) -> str:
    if not (isinstance(name, str) and name in choices):
        raise InputError(f"{key} is {one_of(choices)}, not {name!r}")
    return name


def _settings(problem: Problem, written: Mapping[str, object]) -> Settings:
    return Settings.of(written, Scope(problem.m, problem.n, Inputs()))
