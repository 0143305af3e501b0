"""The test problems of Du and Sun's numerical experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pols.compilation.layout import aligned_zeros, padded_length
from pols.errors import SettingError
from pols.problem.least_squares import SMALL_MATRIX, Householder
from pols.problem.model import Problem
from pols.problem.source import MeanSquares, ProblemSource, problem_generator

_ROWS_AT_A_TIME = 1024  # so that drawing A needs no second copy of it


class GaussianSource(ProblemSource):
    keys = ("m", "n", "rhs")

    def __init__(self, values: Mapping[str, Any], seed: int, trial: int = 0) -> None:
        super().__init__(values, seed, trial)
        self.m = values["m"]
        self.n = values["n"]
        self.identity = f"{type(self).__name__} {seed} {trial} {values}"
        self.matrix_identity = f"{type(self).__name__} {seed} {trial} {self.m} {self.n}"
        is_factorised = values["rhs"] == "inconsistent"
        self.copies = 2 if is_factorised else 1
        self.may_use_scipy = is_factorised and self.m * self.n > SMALL_MATRIX

    @classmethod
    def require_complete(cls, written: Mapping[str, Any]) -> None:
        if "m" not in written or "n" not in written:
            raise SettingError("no problem is given; set m and n, or `data: {A: FILE}`")
        m, n = written["m"], written["n"]
        if m < n:
            raise SettingError(
                f"m = {m} is less than n = {n}; the paper's problem needs m ≥ n "
                "(a wide matrix of your own can be given as `data`)",
                key="m",
            )
        if m == n and written["rhs"] == "inconsistent":
            message = "a square system is always consistent; make m larger than n"
            raise SettingError(message, key="rhs")

    def build(self) -> Problem:
        return gaussian_problem(self.seed, self.m, self.n, self.values["rhs"], self.trial)

    def mean_squares(self) -> MeanSquares:
        """Their rough expectations, which save building the problem."""
        return MeanSquares(row=self.n, b=self.n)

    @classmethod
    def build_family(cls, sources: Sequence[Self]) -> list[Problem]:
        first = sources[0]
        consistent = gaussian_problem(first.seed, first.m, first.n, "consistent", first.trial)
        return [_with_rhs(consistent, source.values["rhs"]) for source in sources]


def gaussian_problem(seed: int, m: int, n: int, rhs: str, trial: int = 0) -> Problem:
    """A = randn(m, n) and b = A randn(n, 1), plus null(Aᵀ) ones(m − n, 1) if inconsistent."""
    rng = problem_generator(seed, trial)
    padded_A = aligned_zeros(m, padded_length(n))
    A = padded_A[:, :n]
    for first in range(0, m, _ROWS_AT_A_TIME):
        rows = A[first : first + _ROWS_AT_A_TIME]
        rows[:] = rng.standard_normal(rows.shape)
    x = rng.standard_normal(n)
    b = np.einsum("ij,j->i", A, x)
    return _with_rhs(Problem(padded_A, b, x), rhs)


def _with_rhs(consistent: Problem, rhs: str) -> Problem:
    if rhs == "consistent":
        return consistent
    # The last m − n columns of Q span null(Aᵀ), so that A†b is still x.
    last_columns = np.where(np.arange(consistent.m) >= consistent.n, 1.0, 0.0)
    outside = Householder(consistent.A).apply_q(last_columns, transpose=False)
    return replace(consistent, b=consistent.b + outside)
