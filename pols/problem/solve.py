"""Checking a user's A, b and x, and solving their problem. A missing b is generated."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pols.arithmetic import EPS
from pols.compilation.layout import padded
from pols.errors import NEEDS_COMPLETE_DATA, InputError
from pols.problem.least_squares import DirectSolver, IterativeSolver, shows_full_rank
from pols.problem.model import Matrix, Problem
from pols.problem.source import problem_generator
from pols.readers.arrays import as_floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

_ROUNDING = 8 * EPS  # times √m ‖b‖, a projection of b this short is rounding
_NOTHING_LEFT = 1e-6  # of a standard normal vector, if the range of A is the whole space

Solver = DirectSolver | IterativeSolver

# For the largest entry. Products of several entries must neither overflow nor underflow.
_SMALLEST_SCALE = 1e-50
_LARGEST_SCALE = 1e50
_MAX_SPARSE_COLUMNS = np.iinfo(np.int32).max  # the sparse kernel's indices have 32 bits


class Generated(NamedTuple):
    """Stands for b = Ax, plus a vector orthogonal to range(A) if inconsistent.

    x is the given one, or else randn(n).
    """

    rhs: str
    seed: int
    trial: int = 0


class Solved(NamedTuple):
    problem: Problem
    rank: int | None  # None if it is only known to be less than n
    accuracy: float | None  # of A†b, if an iteration found it


class Names(NamedTuple):
    """What messages call A, b and x."""

    A: str = "A"
    b: str = "b"
    x: str = "x"


class Parts(NamedTuple):
    """The parts of a problem, once they are checked."""

    A: Matrix
    b: np.ndarray | Generated
    x: np.ndarray | None

    @classmethod
    def of(cls, A: Matrix, b: Any, x: Any, names: Names) -> Self:
        """Check b and x against an A from `real_matrix`."""
        m, n = A.shape
        if not isinstance(b, Generated):
            b = real_vector(b, m, names.b, "row")
        if x is not None:
            x = real_vector(x, n, names.x, "column")
        return cls(A, b, x)


def solve_own(A: "ArrayLike | Matrix", b: "ArrayLike | Generated", sparse: bool = False) -> Solved:
    """Check A and b, and find A†b."""
    names = Names()
    return solve_parts(Parts.of(real_matrix(A, names.A, sparse), b, None, names), names)


def solve_parts(parts: Parts, names: Names) -> Solved:
    """Generate b if that is asked for, and find A†b unless x is given."""
    A, b, x = parts
    n = A.shape[1]
    sparse = not isinstance(A, np.ndarray)
    entries = A if isinstance(A, np.ndarray) else A.data
    if not entries.any():
        raise InputError(f"{names.A}: every entry of A is 0")
    if x is not None and not x.any():
        raise InputError(f"{names.x}: x is 0, so that the relative error is undefined")

    is_inconsistent = isinstance(b, Generated) and b.rhs == "inconsistent"
    if sparse and x is not None and not is_inconsistent:
        # Nothing is to be solved, so that no matrix is too ill-conditioned.
        b = A @ x if isinstance(b, Generated) else b
        problem = Problem(A, b, x, shows_full_rank(A), has_own_x=True)
        return Solved(problem, rank=n if problem.full_rank else None, accuracy=None)

    solver = solver_for(A, names.A)
    if isinstance(b, Generated):
        b = _generate(A, x, solver, b, names.A)
    x_star = _least_squares(A, b, solver, names.b) if x is None else x

    full_rank = solver.full_rank
    rank = solver.rank
    accuracy = solver.accuracy if x is None else None
    del solver  # its factors are as large as A, and so is the padded copy
    stored_A = A if sparse else padded(A)
    return Solved(Problem(stored_A, b, x_star, full_rank, has_own_x=x is not None), rank, accuracy)


def solver_for(A: Matrix, name: str) -> Solver:
    return DirectSolver(A) if isinstance(A, np.ndarray) else IterativeSolver(A, name)


def with_another_b(problem: Problem, wanted: Generated, solver: Solver, names: Names) -> Problem:
    """A problem that shares this one's A, and its x if it has its own."""
    x = problem.x_star if problem.has_own_x else None
    b = _generate(problem.A, x, solver, wanted, names.A)
    x_star = _least_squares(problem.A, b, solver, names.b) if x is None else x
    return replace(problem, b=b, x_star=x_star)


def least_squares_of(problem: Problem) -> np.ndarray:
    """A†b of a dense problem, also if it has an x of its own."""
    return DirectSolver(problem.A).solve(problem.b) if problem.has_own_x else problem.x_star


def _least_squares(A: Matrix, b: np.ndarray, solver: Solver, b_name: str) -> np.ndarray:
    x = solver.solve(b)
    if np.linalg.norm(A @ x) <= _ROUNDING * np.sqrt(len(b)) * np.linalg.norm(b):
        raise InputError(
            f"{b_name}: A†b = 0, so that the relative error is undefined; b needs a component in "
            "the range of A, as `rhs: consistent` gives it"
        )
    return x


def _generate(
    A: Matrix, x: np.ndarray | None, solver: Solver, wanted: Generated, name: str
) -> np.ndarray:
    m, n = A.shape
    rng = problem_generator(wanted.seed, wanted.trial)
    b = A @ (rng.standard_normal(n) if x is None else x)
    if wanted.rhs == "consistent":
        return b
    outside = rng.standard_normal(len(b))
    for _ in range(2):  # the second pass removes what rounding left
        outside -= A @ solver.solve(outside)
        if solver.rank == m or np.linalg.norm(outside) < _NOTHING_LEFT:
            raise InputError(f"{name}: the rank of A is m, so that no b is inconsistent")
    # The paper's vector has the squared norm m − rank, which this one has on average.
    if solver.rank is not None:
        outside *= np.sqrt(m - solver.rank) / np.linalg.norm(outside)
    return b + outside


def real_matrix(values: Any, name: str, sparse: bool) -> Matrix:
    """A dense array or, if `sparse`, a CSR array with sorted columns and no stored zeros."""
    if hasattr(values, "nnz") and not sparse:
        values = values.toarray()
    if not hasattr(values, "nnz"):
        values = _real_array(values, name)
    if values.ndim == 1:
        values = values.reshape(-1, 1)
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"{name}: A must be a matrix, and this has shape {values.shape}")
    return _real_csr(values, name) if sparse else values


def real_vector(values: Any, size: int, name: str, each: str) -> np.ndarray:
    """A copy of a vector that needs a number for `each` "row" or "column" of A."""
    shape = np.shape(values) if hasattr(values, "shape") else _real_array(values, name).shape
    if np.prod(shape) != size or max(shape, default=1) != size:
        may_have_labels = shape in ((size + 1, 1), (size, 2))  # as pandas writes them
        without = ", without a header or an index" if may_have_labels else ""
        raise InputError(
            f"{name}: it has shape {shape} and A has {size} {each}s; "
            f"give one number for each {each}{without}"
        )
    if hasattr(values, "nnz"):
        values = values.toarray()
    return np.array(_real_array(values, name)).reshape(size)


def _real_csr(values: "np.ndarray | sparray", name: str) -> "csr_array":
    from scipy.sparse import csr_array

    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: holds {values.dtype} values; real numbers are needed")
    if values.shape[1] > _MAX_SPARSE_COLUMNS:
        raise InputError(f"{name}: {values.shape[1]:,} columns, and the limit is 2³¹ − 1")
    A = csr_array(values.astype(float, copy=False), copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    finite = np.isfinite(A.data)
    if not finite.all():
        entry = int(finite.argmin())
        row = int(np.searchsorted(A.indptr, entry, side="right")) - 1
        raise _not_finite(name, (row, A.indices[entry]), A.data[entry])
    _require_scale(A.data, name)
    return A


def _real_array(values: object, name: str) -> np.ndarray:
    array = as_floats(values, name)
    if not np.isfinite(array).all():
        entries = np.atleast_1d(array)
        place = tuple(np.argwhere(~np.isfinite(entries))[0])
        raise _not_finite(name, place, entries[place])
    _require_scale(array, name)
    return array


def _not_finite(name: str, place: tuple[int, ...], value: float) -> InputError:
    axes = zip(("row", "column"), place, strict=False)
    where = ", ".join(f"{axis} {index + 1}" for axis, index in axes)
    what = "a NaN" if np.isnan(value) else "an infinity"
    return InputError(f"{name}: {where} is {what}; {NEEDS_COMPLETE_DATA}")


def _require_scale(values: np.ndarray, name: str) -> None:
    peak = max(values.max(initial=0), -values.min(initial=0))
    if peak and not _SMALLEST_SCALE < peak < _LARGEST_SCALE:
        raise InputError(f"{name}: its largest entry is {peak:g}; rescale it to 1e-50 … 1e50")
