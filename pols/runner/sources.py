"""Where a curve's problem comes from, and what identifies it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from pols.compilation.layout import LANES, vectors
from pols.host.files import file_digest
from pols.problem.gaussian import gaussian_problem
from pols.problem.model import Problem, from_arrays
from pols.readers.matrices import read_array


def one_blas_thread() -> threadpool_limits:
    """The number of BLAS threads changes the rounding, and the cores are busy with trials."""
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)

    return threadpool_limits(1, user_api="blas")


@dataclass(frozen=True)
class ProblemSource:
    identity: str  # equal identities mean equal problems
    m: int
    n: int
    build: Callable[[], Problem]
    copies: int  # of A, at the peak of building it
    digests: dict[str, str]  # of its files; such a problem is held in memory from the start

    @property
    def matrix_bytes(self) -> float:
        return 8.0 * self.m * (LANES * vectors(self.n) + 2)


def gaussian_source(seed: int, m: int, n: int, rhs: str) -> ProblemSource:
    def build() -> Problem:
        return _interruptibly(lambda: gaussian_problem(seed, m, n, rhs))

    return ProblemSource(
        f"gaussian {seed} {m} {n} {rhs}", m, n, build, 1 + (rhs == "inconsistent"), {}
    )


def file_source(A_path: str, b_path: str) -> ProblemSource:
    def read() -> Problem:
        A, b = read_array(Path(A_path), "A"), read_array(Path(b_path), "b")
        return from_arrays(A, b, A_path, b_path)

    digests = {path: file_digest(Path(path)) for path in (A_path, b_path)}
    problem = _interruptibly(read)
    identity = f"files {digests[A_path]} {digests[b_path]}"
    return ProblemSource(identity, len(problem.b), len(problem.x_star), lambda: problem, 0, digests)


def _interruptibly(build: Callable[[], Problem]) -> Problem:
    """Python hears Ctrl-C on the main thread only, so a long factorisation runs on another."""
    future: Future[Problem] = Future()

    def work() -> None:
        try:
            future.set_result(build())
        except BaseException as error:
            future.set_exception(error)

    with one_blas_thread():
        threading.Thread(target=work, daemon=True).start()
        return future.result()
