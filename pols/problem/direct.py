"""A†b for a dense A, from its QR factors."""

import numpy as np

_EPS = np.finfo(float).eps


def householder(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK's QR factors of a copy of A: R above the diagonal, reflectors below, their scales."""
    from scipy.linalg import qr

    return qr(np.array(A, order="F"), mode="raw", overwrite_a=True, check_finite=False)[0]


def apply_q(qr: tuple[np.ndarray, np.ndarray], v: np.ndarray, *, transpose: bool) -> np.ndarray:
    """Qv or Qᵀv for the full m×m factor Q, which is never formed."""
    from scipy.linalg.lapack import dormqr

    reflectors, scales = qr
    side = "T" if transpose else "N"
    return dormqr("L", side, reflectors[:, : len(scales)], scales, v[:, None], lwork=1)[0][:, 0]


class DirectSolver:
    accuracy = None  # that of rounding

    def __init__(self, A: np.ndarray) -> None:
        self._qr = householder(A)
        self._R = np.triu(self._qr[0][: min(A.shape)])
        norms = np.linalg.norm(self._R, axis=0)
        # The rank is judged on unit columns: a column in small units is not a dependent one.
        unit_columns = self._R / np.where(norms > 0, norms, 1)
        self.rank: int | None = int(np.linalg.matrix_rank(unit_columns, rtol=max(A.shape) * _EPS))
        self.full_rank = self.rank == A.shape[1]
        if not self.full_rank:
            U, singular, Vt = np.linalg.svd(unit_columns, full_matrices=False)
            # Up to rounding R = U Σ (Z T)ᵀ, where Z is an orthonormal basis of the rows of A.
            self._left = U[:, : self.rank] / singular[: self.rank]
            self._Z, self._T = np.linalg.qr((Vt[: self.rank] * norms).T)

    def solve(self, b: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_triangular

        projection = apply_q(self._qr, b, transpose=True)[: len(self._R)]
        if self.full_rank:
            return solve_triangular(self._R, projection)
        return self._Z @ solve_triangular(self._T, projection @ self._left, trans="T")
