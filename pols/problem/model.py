"""A complete problem with its solution, and the checks that the method's assumptions hold."""

from dataclasses import dataclass

import numpy as np

from pols.compilation.layout import padded
from pols.errors import InputError

_EPS = np.finfo(float).eps


@dataclass(frozen=True)
class Problem:
    padded_A: np.ndarray  # see `compilation.layout`
    b: np.ndarray
    x_star: np.ndarray  # A†b

    @property
    def A(self) -> np.ndarray:
        return self.padded_A[:, : len(self.x_star)]


def householder(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK's QR factors of a copy of A: R above the diagonal, reflectors below, their scales."""
    from scipy.linalg import qr

    return qr(np.array(A, order="F"), mode="raw", overwrite_a=True, check_finite=False)[0]


def apply_q(qr: tuple[np.ndarray, np.ndarray], v: np.ndarray, *, transpose: bool) -> np.ndarray:
    """Qv or Qᵀv for the full m×m factor Q, which is never formed."""
    from scipy.linalg.lapack import dormqr

    return dormqr("L", "T" if transpose else "N", *qr, v[:, None], lwork=1)[0][:, 0]


def from_arrays(A: np.ndarray, b: np.ndarray, A_name: str = "A", b_name: str = "b") -> Problem:
    """Check a user's A and b, and solve for A†b. The names appear in messages."""
    from scipy.linalg import solve_triangular

    A, b = _real(A, A_name), _real(b, b_name)
    A = A[:, None] if A.ndim == 1 else A
    if A.ndim != 2 or A.size == 0:
        raise InputError(f"{A_name}: A must be a matrix, and this has shape {A.shape}")
    m, n = A.shape
    if b.size != m or max(b.shape, default=1) != m:
        raise InputError(
            f"{b_name}: b has shape {b.shape} and A has {m} rows; give one number for each row"
        )
    if m < n:
        raise InputError(f"{A_name}: A is {m}×{n} and the method needs m ≥ n; is it transposed?")
    b = b.reshape(m).copy()

    qr = householder(A)
    R = np.triu(qr[0][:n])
    norms = np.linalg.norm(R, axis=0)
    # The rank is judged on unit columns: a column in small units is not a dependent one.
    rank = np.linalg.matrix_rank(R / np.where(norms > 0, norms, 1), rtol=max(m, n) * _EPS)
    if rank < n:
        raise InputError(
            f"{A_name}: A is rank-deficient (rank {rank} of {n}) and the method needs full "
            "column rank; remove the dependent columns"
        )
    projection = apply_q(qr, b, transpose=True)[:n]
    del qr
    if np.linalg.norm(projection) <= 8 * np.sqrt(m) * _EPS * np.linalg.norm(b):
        raise InputError(
            f"{b_name}: A†b = 0, so that the relative error is undefined; "
            "b needs a component in the range of A"
        )
    return Problem(padded(A), b, solve_triangular(R, projection))


def _real(values: np.ndarray, name: str) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: holds {values.dtype} values; real numbers are needed")
    values = values.astype(float, copy=False)
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0]
        where = ", ".join(f"{a} {i + 1}" for a, i in zip(("row", "column"), place, strict=False))
        kind = "a NaN" if np.isnan(np.atleast_1d(values)[tuple(place)]) else "an infinity"
        raise InputError(
            f"{name}: {where} is {kind}; an experiment needs complete data "
            "(for a table with holes, use `pols fit`)"
        )
    if (peak := max(values.max(initial=0), -values.min(initial=0))) and not 1e-50 < peak < 1e50:
        raise InputError(f"{name}: its largest entry is {peak:g}; rescale it to 1e-50 … 1e50")
    return values
