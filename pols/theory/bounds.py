"""The paper's theory: ρ, Lemma 2 and Theorem 3.

Du and Sun, "Stochastic gradient descent for linear least squares problems with partially
observed data".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import norm

from pols.choices.metrics import relative_error
from pols.config.settings import Settings
from pols.display.text import told_apart
from pols.problem.chunks import row_blocks
from pols.problem.model import Problem
from pols.problem.solve import least_squares_of

_SAME_POINT = 1e-12  # relative: what rounding leaves between a planted x and A†b, if b = Ax


def rho(A: np.ndarray, settings: Settings) -> float:
    """‖E[BᵀB]‖₂ in closed form. With v = (1 − p)/p and a_i the rows of A,

    st E[BᵀB] = Σ_I (A_IᵀA_I)² + v Σ_i ‖a_i‖² a_i a_iᵀ
              + v(1 + v) diag_k(Σ_i a_ik² (‖a_i‖² − a_ik²)).
    """
    m, n = A.shape
    v = (1 - settings.p) / settings.p
    blocks = row_blocks(A, settings.ell)
    transposed = blocks.transpose(0, 2, 1)
    is_flat = settings.ell <= n  # which decides the cheaper order
    cubed = (blocks @ transposed) @ blocks if is_flat else blocks @ (transposed @ blocks)
    squares = A**2
    row_squares = squares.sum(axis=1, keepdims=True)
    moment = A.T @ (cubed.reshape(-1, n)[:m] + v * row_squares * A)
    moment += v * (1 + v) * np.diag((squares * (row_squares - squares)).sum(axis=0))
    return float(np.linalg.eigvalsh(moment)[-1]) / settings.partition(m, n).st


def gradient_bound(problem: Problem, settings: Settings, x: np.ndarray) -> float:
    """Lemma 2's bound on E‖g(x)‖²."""
    A, b = problem.A, problem.b
    p, q = settings.p, settings.q
    st = settings.partition(*A.shape).st
    diagonal = np.einsum("ij,ij->j", A, A)
    frobenius = diagonal.sum()
    terms = (
        frobenius * np.square(A @ x - b).sum(),
        frobenius * (1 - q) / q * (b @ b),
        frobenius * (1 - p) / p * (x @ (diagonal * x)),
        (1 - p) ** 2 / p * np.square(diagonal * x).sum(),
    )
    return float(2 / (st * p**2) * sum(terms))


@dataclass(frozen=True)
class Theorem3:
    """The theorem's constants. Its errors are relative to ‖A†b‖²."""

    sigma_min: float
    rho: float
    C: float
    st: float
    solution_square: float
    first_error: float
    is_about_the_error: bool  # which it is not if the problem's own x is another point than A†b

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> Self:
        A = problem.A
        x_star = problem.x_star
        least_squares = least_squares_of(problem)
        st = settings.partition(*A.shape).st
        return cls(
            sigma_min=float(np.linalg.svd(A, compute_uv=False)[-1]),
            rho=rho(A, settings),
            C=st * gradient_bound(problem, settings, least_squares),
            st=st,
            solution_square=float(x_star @ x_star),
            first_error=float(relative_error(settings.start(problem.n), problem)),
            is_about_the_error=bool(norm(least_squares - x_star) <= _SAME_POINT * norm(x_star)),
        )

    @property
    def alpha_max(self) -> float:
        return self.sigma_min**2 / (self.st * self.rho)

    def horizon(self, alpha: float) -> float:
        """The error that the bound tends to, for 0 < α < alpha_max."""
        margin = self.sigma_min**2 - alpha * self.st * self.rho
        return alpha * self.C / margin / self.solution_square

    def curve(self, alpha: float, steps: np.ndarray) -> np.ndarray:
        """The bound after each number of steps, for 0 < α < alpha_max."""
        decrease = 2 * alpha * self.sigma_min**2 / self.st - 2 * alpha**2 * self.rho
        return self.first_error * np.exp(steps * np.log1p(-decrease)) + self.horizon(alpha)

    def objection(self, alpha: float) -> str | None:
        """Why there is no bound at this step size, if there is none."""
        if not self.is_about_the_error:
            return "Theorem 3 bounds the distance to A†b, and the problem's own x is another point"
        if alpha < self.alpha_max:
            return None
        given, most = told_apart(alpha, self.alpha_max, digits=3)
        return f"α = {given} is outside Theorem 3's range, α < {most}"
