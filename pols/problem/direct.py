"""A†b for a dense A, from its QR factors."""

import numpy as np

from pols.arithmetic import EPS

# Up to so many entries NumPy factorises A. SciPy needs fewer copies, but is slow to import.
SMALL_MATRIX = 2**20


class Householder:
    """LAPACK's QR factors of a copy of A. The full m×m factor Q is never formed."""

    def __init__(self, A: np.ndarray) -> None:
        # R stands above the diagonal of `_packed`, and the reflectors below.
        if A.size <= SMALL_MATRIX:
            transposed, self._scales = np.linalg.qr(A, mode="raw")
            self._packed = np.asfortranarray(transposed.T)
        else:
            from scipy.linalg import qr

            copy = np.array(A, order="F")
            compact, _ = qr(copy, mode="raw", overwrite_a=True, check_finite=False)
            self._packed, self._scales = compact

    def triangle(self) -> np.ndarray:
        return np.triu(self._packed[: len(self._scales)])

    def apply_q(self, v: np.ndarray, *, transpose: bool) -> np.ndarray:
        """Qv or Qᵀv. Q is the product of the reflections I − scale·uuᵀ."""
        product = np.array(v, float)
        columns = range(len(self._scales))
        for j in columns if transpose else reversed(columns):
            u = np.append(1.0, self._packed[j + 1 :, j])
            product[j:] -= self._scales[j] * (u @ product[j:]) * u
        return product


class DirectSolver:
    accuracy = None  # that of rounding

    def __init__(self, A: np.ndarray) -> None:
        self._qr = Householder(A)
        self._R = self._qr.triangle()
        norms = np.linalg.norm(self._R, axis=0)
        # The rank is judged on unit columns: a column in small units is not a dependent one.
        unit_columns = self._R / np.where(norms > 0, norms, 1)
        self.rank = int(np.linalg.matrix_rank(unit_columns, rtol=max(A.shape) * EPS))
        self.full_rank = self.rank == A.shape[1]
        if not self.full_rank:
            U, singular, Vt = np.linalg.svd(unit_columns, full_matrices=False)
            # Up to rounding R = U Σ (Z T)ᵀ, where Z is an orthonormal basis of the rows of A.
            self._left = U[:, : self.rank] / singular[: self.rank]
            self._Z, self._T = np.linalg.qr((Vt[: self.rank] * norms).T)

    def solve(self, b: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_triangular

        projection = self._qr.apply_q(b, transpose=True)[: len(self._R)]
        if self.full_rank:
            return solve_triangular(self._R, projection)
        return self._Z @ solve_triangular(self._T, projection @ self._left, trans="T")
