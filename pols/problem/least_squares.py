"""A†b: from the QR factors of a dense A, and by LSMR for a sparse one."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import numpy as np

from pols.arithmetic import EPS
from pols.display.progress import Advance, no_progress, progress_bar
from pols.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

log = logging.getLogger(__name__)

# Up to so many entries NumPy factorises A. SciPy needs fewer copies, but is slow to import.
SMALL_MATRIX = 2**20

_TOLERANCE = 1e-14  # of LSMR's stopping tests: just above rounding
_WORK = 1e10  # entries read in one solve, at most: some tens of seconds
_WORK_FOR_THE_RANK = 1e9  # if nothing but the rank is asked for, which a run can do without
_QUIET_WORK = 5e8  # after which a solve says that it is slow: a few seconds
_MIN_ITERATIONS = 3000  # allowed on any matrix, whatever they cost
_ITERATION_OVERHEAD = 4e4  # Python's time in an iteration, counted in entries
_RECOVERED = 1e-3  # a null vector would leave a standard normal component unrecovered
_GAVE_UP = (6, 7)  # SciPy's `istop` for a condition number past 1/ε, and for the iteration limit
_WAYS_FORWARD = (
    "A†b is not needed if you give the solution as x (`x: FILE` under `data`, without "
    "`rhs: inconsistent`), and a dense A (without `sparse: true`) is factorised instead"
)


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
    """Solves least-squares problems with one dense A, and finds its rank."""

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


def shows_full_rank(A: "csr_array") -> bool:
    """Whether a sparse A has full column rank; False if a few seconds do not tell."""
    try:
        return IterativeSolver(A, "A", _WORK_FOR_THE_RANK).full_rank
    except InputError:
        return False


class IterativeSolver:
    """LSMR with one round of iterative refinement. `accuracy` is that of the last solution.

    Fong and Saunders, "LSMR: an iterative algorithm for sparse least-squares problems", 2011,
    https://doi.org/10.1137/10079687X
    """

    def __init__(self, A: "csr_array", name: str, work: float = _WORK) -> None:
        self._A = A
        self._work = work
        self._name = name
        self.accuracy = 0.0
        self._probe_error = 0.0
        self._may_say_it_is_slow = work == _WORK  # a run can do without the rank alone
        m, n = A.shape
        squares = np.bincount(A.indices, A.data**2, n)
        self.full_rank = bool(m >= n and squares.all())
        if self.full_rank:
            self._scale = squares**-0.5
            self._probe_rank()
        if not self.full_rank:
            # Unit columns would converge faster, but not to the shortest solution. One factor for
            # all is still needed, because SciPy's estimate of the condition number starts from 1.
            self._scale = np.full(n, squares.max() ** -0.5)
        self.rank = n if self.full_rank else None

    def _probe_rank(self) -> None:
        """Test the rank: only if it is full does LSMR get a random z back from Az."""
        z = np.random.default_rng(0).standard_normal(len(self._scale))
        recovered = self.solve(self._A @ (self._scale * z)) / self._scale
        miss = np.linalg.norm(recovered - z)
        self.full_rank = bool(miss < _RECOVERED)
        if self.full_rank:
            self._probe_error = float(miss / np.linalg.norm(z))

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = self._lsmr(b)
        correction = self._lsmr(b - self._A @ x)
        change = np.linalg.norm(correction) / (np.linalg.norm(x) or 1.0)
        self.accuracy = max(float(change), self._probe_error, EPS)
        return x + correction

    def _lsmr(self, b: np.ndarray) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, lsmr

        A = self._A
        scale = self._scale
        transposed = A.T
        iteration_cost = A.nnz + sum(A.shape) + _ITERATION_OVERHEAD
        limit = max(_MIN_ITERATIONS, int(self._work / iteration_cost))
        with self._progress(int(_QUIET_WORK / iteration_cost), limit) as count_iteration:

            def product(y: np.ndarray) -> np.ndarray:
                count_iteration()  # SciPy's LSMR has no callback
                return A @ (scale * y)

            scaled = LinearOperator(
                A.shape, matvec=product, rmatvec=lambda r: scale * (transposed @ r), dtype=float
            )
            y, stop, *_ = lsmr(scaled, b, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, maxiter=limit)
        if stop in _GAVE_UP:
            raise InputError(
                f"{self._name}: A is too ill-conditioned for LSMR to find A†b in {limit:,} "
                f"iterations; {_WAYS_FORWARD}"
            )
        return scale * y

    @contextmanager
    def _progress(self, quiet: int, limit: int) -> Iterator[Callable[[], None]]:
        """Yield a function that counts iterations, and after the `quiet` ones shows a bar."""
        done = 0
        advance: Advance = no_progress

        def count_iteration() -> None:
            nonlocal done, advance
            if done == quiet:
                if self._may_say_it_is_slow:
                    self._may_say_it_is_slow = False
                    log.info(
                        f"note: {self._name}: LSMR is still looking for A†b after {done:,} "
                        f"iterations, and gives up at {limit:,}; {_WAYS_FORWARD}"
                    )
                advance = bar.enter_context(progress_bar("LSMR", limit, " iterations", shown=True))
                advance(done)
            done += 1
            advance(1)

        with ExitStack() as bar:
            yield count_iteration
