"""The machine: its memory, its processor, its threads, and the versions of its libraries."""

import math
import os
import platform
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from pols.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# On Windows, Ctrl-C does not end a wait, and is heard only between two waits.
LONGEST_WAIT_SECONDS = 0.1

Returned = TypeVar("Returned")


class MemoryLimit(NamedTuple):
    size: float  # in bytes
    owner: str  # in words, what sets it


def _cgroup_settings(controller: str, *files: str) -> Iterator[list[float]]:
    """The numbers in these files, for this process's control group and for each above it.

    A container sets its limits at the root, and SLURM sets a job's further down.
    """
    groups = {_CGROUPS, _CGROUPS / controller}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups |= {_CGROUPS / controllers / part for part in (own, *own.parents)}
    for group in groups:
        with suppress(OSError, ValueError):  # no such limit, or "max"
            yield [float(word) for file in files for word in (group / file).read_text().split()]


def cpu_count() -> int:
    """The cores that this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_cgroup_settings("cpu", "cpu.max")]
    quotas += _cgroup_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    allowed = [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    return min([count or 1, *allowed])


def memory_limit() -> MemoryLimit:
    """The memory that this process may use."""
    import psutil

    limits = [MemoryLimit(psutil.virtual_memory().total, "this machine has")]
    for file in ("memory.max", "memory.limit_in_bytes"):
        for size, *_ in _cgroup_settings("memory", file):
            limits.append(MemoryLimit(size, "this job's cgroup allows"))
    with suppress(ImportError):  # Windows
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            unused = max(address_space - psutil.Process().memory_info().vms, 0)
            limits.append(MemoryLimit(unused, "`ulimit -v` leaves"))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    limit = memory_limit()
    if needed > limit.size:
        raise InputError(
            f"{what} needs {format_bytes(needed)} of memory and {limit.owner} "
            f"{format_bytes(limit.size)}; {remedy}"
        )


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if round(size) < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


@cache
def cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@cache
def library_versions() -> dict[str, str]:
    from importlib.metadata import version

    return {name: version(name) for name in ("numpy", "scipy", "numba")}


def one_blas_thread(may_use_scipy: bool = True) -> threadpool_limits:
    """Limit BLAS to one thread, since more change the rounding and the cores are busy anyway.

    It has no effect on Apple's Accelerate, which threadpoolctl cannot limit.
    No other thread may be importing: searching and loading libraries can deadlock.
    """
    if may_use_scipy:
        import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be limited)

    return threadpool_limits(1, user_api="blas")


def interruptibly(compute: Callable[[], Returned]) -> Returned:
    """Compute with one BLAS thread, and off the main thread, on which Python hears Ctrl-C."""
    future: Future[Returned] = Future()

    def work() -> None:
        try:
            future.set_result(compute())
        except BaseException as error:
            future.set_exception(error)

    with one_blas_thread():
        threading.Thread(target=work, daemon=True).start()
        return result_of(future)


def result_of(future: Future[Returned]) -> Returned:
    """Wait for a result, in such a way that Ctrl-C is heard on every system."""
    while not future.done():
        wait([future], LONGEST_WAIT_SECONDS)
    return future.result()
