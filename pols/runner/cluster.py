"""The same work on a Dask cluster. Workers need pols installed, and no shared files.

Each suitable worker gets its own copy of the problem, straight from the client, and then a few
batches at a time. All of it is held by futures, which Dask releases when the client goes away.
"""

import logging
import queue
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from pols.errors import InputError, PolsError, missing_extra, reason
from pols.problem.model import Problem
from pols.runner.batch import Batch, Outcome, Outcomes
from pols.runner.tasks import Monitor

try:
    import distributed

    from pols.runner import worker
except ImportError:
    raise InputError(missing_extra("--scheduler", "dask")) from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 3
_POLL_SECONDS = 0.5
_QUEUED_A_THREAD = 2
_MOST_LOSSES = 3  # workers that may die under one batch before it counts as the cause


class _Sent(NamedTuple):
    position: int
    address: str


class Cluster:
    def __init__(self, address: str, client: Any) -> None:
        self._address, self._client = address, client
        self._suitable: dict[str, bool] = {}
        self._waiting = False

    def run(self, problem: Problem, batches: Sequence[Batch], monitor: Monitor) -> Outcomes:
        copies: dict[str, Any] = {}  # the problem's future on each worker
        running: dict[Any, _Sent] = {}
        try:
            yield from self._dispatch(problem, batches, monitor, copies, running)
        except (OSError, distributed.CancelledError, RuntimeError) as error:
            raise self._lost(error) from None
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._lost(error) from None
        finally:
            if self._client.status == "running":
                with suppress(Exception):  # the first error is the one to report
                    self._client.cancel([*running, *copies.values()])

    def _dispatch(
        self,
        problem: Problem,
        batches: Sequence[Batch],
        monitor: Monitor,
        copies: dict[str, Any],
        running: dict[Any, _Sent],
    ) -> Outcomes:
        todo, losses = deque(range(len(batches))), Counter[int]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threads, polled = dict[str, int](), 0.0
        while todo or running:
            if time.monotonic() - polled > _POLL_SECONDS:
                threads, polled = self._suitable_workers(), time.monotonic()
                for future in [f for f, sent in running.items() if sent.address not in threads]:
                    finished.put(future)
            load = Counter(sent.address for sent in running.values())
            for depth in range(1, _QUEUED_A_THREAD + 1):
                for address, count in threads.items():
                    while todo and load[address] < depth * count:
                        if address not in copies:
                            copies[address] = self._send(problem, address)
                        options = {"workers": [address], "pure": False}
                        batch, copy = batches[todo[0]], copies[address]
                        future = self._client.submit(worker.work, batch, copy, **options)
                        future.add_done_callback(finished.put)
                        running[future] = _Sent(todo.popleft(), address)
                        load[address] += 1
            try:
                future = finished.get(timeout=_POLL_SECONDS)
                position, address = running.pop(future)
            except (queue.Empty, KeyError):
                continue
            batch = batches[position]
            try:
                outcome, notices = future.result(timeout=None if future.done() else 0.01)
            except Exception as error:
                future.cancel()
                threads = self._suitable_workers()
                losses[position] += 1
                if losses[position] < _MOST_LOSSES:
                    todo.appendleft(position)
                    continue
                why = f"{type(error).__name__}: {reason(error)}"
                outcome, notices = Outcome({}, dict.fromkeys(batch.indices, why)), []
            for notice in notices:
                monitor.notify(notice)
            monitor.on_steps(batch.task.steps * len(batch.indices))
            yield position, outcome

    def _suitable_workers(self) -> dict[str, int]:
        """The number of threads of each worker that has the client's code."""
        if self._client.status != "running":
            raise ConnectionError("the connection is closed")
        threads = self._client.nthreads()
        if new := [address for address in threads if address not in self._suitable]:
            builds = self._client.run(_ask_for_build(), workers=new, on_error="return")
            for address, build in builds.items():
                if isinstance(build, OSError):  # it has just left
                    continue
                self._suitable[address] = build == worker.build()
                if not self._suitable[address]:
                    log.warning(f"worker {address} gets no work: it {_OTHER_CODE}")
        if threads and not any(self._suitable.get(address, True) for address in threads):
            raise PolsError(f"--scheduler {self._address}: every worker {_OTHER_CODE}")
        if not threads and not self._waiting:
            log.warning(f"the cluster at {self._address} has no workers; waiting for one")
        self._waiting = not threads
        return {address: count for address, count in threads.items() if self._suitable.get(address)}

    def _send(self, problem: Problem, address: str) -> Any:
        arrays = problem.arrays()
        # A key of its own for each worker, or Dask would thin the copies out to one.
        options = {"workers": [address], "hash": False, "timeout": _CONNECT_SECONDS}
        sent: Any = [None] * len(arrays)  # if the worker has died, its batches fail and are resent
        for direct in (True, False):  # a firewall may leave only the way through the scheduler
            with suppress(OSError, KeyError):
                sent = self._client.scatter(list(arrays.values()), direct=direct, **options)
                break
        parts = dict(zip(arrays, sent, strict=True))
        return self._client.submit(
            worker.assemble, parts, problem.full_rank, workers=[address], pure=False
        )

    def _lost(self, error: BaseException) -> PolsError:
        return PolsError(
            f"--scheduler {self._address}: lost the scheduler ({reason(error)}); "
            "start it again, and repeat the command"
        )


_OTHER_CODE = (
    "lacks pols, or has another version of pols, numpy, scipy or numba; "
    "install the same ones everywhere"
)


def _ask_for_build() -> Any:
    """A local function travels as code, so that even a worker without pols can answer."""

    def ask() -> Any:
        try:
            from pols.runner.worker import build
        except Exception:
            return None
        return build()

    return ask


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    # Dask logs a lost connection with a traceback. Here it is an error of one line.
    names = "distributed", "distributed.client", "tornado.application"
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({reason(error)}); "
            "check the address, such as tcp://127.0.0.1:8786, or start `dask scheduler`"
        ) from None
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield Cluster(address, client)
    finally:
        with suppress(Exception):
            client.close()
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
