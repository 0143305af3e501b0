"""Running linear algebra so that its results repeat, and so that Ctrl-C is heard."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from threadpoolctl import threadpool_limits

Returned = TypeVar("Returned")

# A thread's processor time leaves out its waits for a core and for the GIL. Windows counts it in
# ticks of 16 ms, which is too coarse.
step_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def one_blas_thread(may_use_scipy: bool = True) -> threadpool_limits:
    """The number of BLAS threads changes the rounding, and the cores are busy with trials.

    No other thread may be importing: searching and loading libraries can deadlock.
    """
    if may_use_scipy:
        import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)

    return threadpool_limits(1, user_api="blas")


def interruptibly(
    compute: Callable[[], Returned],
    meanwhile: Callable[[], object] = lambda: None,
    may_use_scipy: bool = True,
) -> Returned:
    """Python hears Ctrl-C on the main thread only, so a long factorisation runs on another."""
    future: Future[Returned] = Future()

    def work() -> None:
        try:
            future.set_result(compute())
        except BaseException as error:
            future.set_exception(error)

    with one_blas_thread(may_use_scipy):
        threading.Thread(target=work, daemon=True).start()
        meanwhile()
        return future.result()
