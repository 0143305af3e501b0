"""A†b for a sparse A, by Fong and Saunders' LSMR with iterative refinement."""

from typing import Any

import numpy as np

from pols.errors import InputError

_TOLERANCE = 1e-14
_WORK = 1e10  # entries read in one solve, at most; but `_MIN_ITERATIONS` are always allowed
_ITERATION_OVERHEAD = 4e4  # in entries
_MIN_ITERATIONS = 3000
_RECOVERED = 1e-3  # a null vector would leave a standard normal component unrecovered


class IterativeSolver:
    """`accuracy` estimates the relative error of the last solution."""

    def __init__(self, A: Any, name: str) -> None:
        m, n = A.shape
        self._A, self._name, self.accuracy, self._probe_error = A, name, 0.0, 0.0
        squares = np.bincount(A.indices, A.data**2, n)
        self.full_rank = bool(m >= n and squares.all())
        if self.full_rank:
            # Only with full rank does LSMR get a random z back from Az. It also shows how well.
            self._scale, z = squares**-0.5, np.random.default_rng(0).standard_normal(n)
            miss = np.linalg.norm(self.solve(A @ (self._scale * z)) / self._scale - z)
            self.full_rank = bool(miss < _RECOVERED)
            self._probe_error = float(miss / np.linalg.norm(z)) * self.full_rank
        if not self.full_rank:  # scaled columns converge faster, but not to the shortest solution
            self._scale = np.ones(n)
        self.rank = n if self.full_rank else None

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = self._lsmr(b)
        correction = self._lsmr(b - self._A @ x)
        change = np.linalg.norm(correction) / (np.linalg.norm(x) or 1.0)
        self.accuracy = max(float(change), self._probe_error, float(np.finfo(float).eps))
        return x + correction

    def _lsmr(self, b: np.ndarray) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, lsmr

        A, transposed, scale = self._A, self._A.T, self._scale
        scaled = LinearOperator(
            A.shape, lambda y: A @ (scale * y), lambda r: scale * (transposed @ r), dtype=float
        )
        limit = max(_MIN_ITERATIONS, int(_WORK / (A.nnz + sum(A.shape) + _ITERATION_OVERHEAD)))
        y, stop, *_ = lsmr(scaled, b, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, maxiter=limit)
        if stop >= 6:
            raise InputError(
                f"{self._name}: A is too ill-conditioned for LSMR to find A†b in {limit:,} "
                "iterations; remove `sparse: true`, and it is found by a factorisation"
            )
        return scale * y
