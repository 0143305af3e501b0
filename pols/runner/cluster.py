"""Computing on a Dask cluster. Workers need pols installed, and no shared files.

Each worker gets its own copy of the problems, straight from the client, and then a few batches at a
time. All of it is held by futures, which Dask releases when the client goes away.
"""

import logging
import platform
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from pols.errors import InputError, PolsError, describe_failure, missing_extra, reason
from pols.host.machine import one_blas_thread
from pols.problem.model import Problem, arrays_of, from_arrays
from pols.problem.source import ProblemSource
from pols.runner import cache
from pols.runner.work import Batch, Monitor, Result, Task, Workload, compute

try:
    import distributed
    from distributed import Client, Future
except ImportError:
    raise InputError(missing_extra("--scheduler", "dask")) from None

log = logging.getLogger(__name__)

_OTHER_CODE = (
    "lacks pols, or has another version of pols, numpy, scipy or numba; "
    "install the same ones everywhere"
)
_THREADS_TO_COME = 256  # that a cluster is planned for while it has no workers yet
# These log a lost connection with a traceback. Here it is an error of one line.
_DASKS_LOGGERS = ("distributed", "distributed.client", "tornado.application")

_CONNECT_SECONDS = 3  # so that a mistyped address is reported soon
_POLL_SECONDS = 0.5  # between two looks at which workers there are
_STILL_WANTED_SECONDS = 1.0  # between a worker's questions whether its batch is still wanted
_LAST_CHANCE_SECONDS = 0.01  # for the result of a worker that has left
# While batches are this short, a thread gets its next one before the last one's result has arrived.
# Longer ones stay at the client, for a worker that may yet come.
_SHORT_BATCH_SECONDS = 2.0
_MOST_LOSSES = 3  # workers that may die under one batch before it counts as the cause

# Each costs the scheduler time. Short batches then still ask for 40 threads.
_MOST_PLACEHOLDERS = 2000
_UNOBTAINABLE = {"pols-placeholder": 1}  # a resource that no worker has


class Cluster:
    """The workers of a Dask scheduler. `local.LocalThreads` has the same methods."""

    def __init__(self, address: str, client: Client) -> None:
        self._address = address
        self._client = client
        self._faults: dict[str, str | None] = {}  # of each worker, by its address
        self._has_waited = False

    def threads(self) -> int:
        with self._explaining_loss():
            return sum(self._suitable_workers().values()) or _THREADS_TO_COME

    def preload(self, task: Task, source: ProblemSource) -> None:
        """Do nothing, since the workers load their own code."""

    def run(
        self, workloads: Iterable[Workload], monitor: Monitor
    ) -> Generator[list[Result], None, None]:
        dispatch = _Dispatch(self._client, self._suitable_workers, workloads)
        try:
            with self._explaining_loss():
                yield from dispatch.results(monitor)
        finally:
            if self._is_connected:
                with suppress(Exception):  # the first error is the one to report
                    dispatch.cancel()

    @contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        try:
            yield
        except (OSError, distributed.CancelledError, RuntimeError) as error:
            raise self._lost(error) from None
        except Exception as error:
            if self._is_connected:
                raise
            raise self._lost(error) from None

    @property
    def _is_connected(self) -> bool:
        return self._client.status == "running"

    def _suitable_workers(self) -> dict[str, int]:
        """The number of threads of each worker that has the client's code."""
        if not self._is_connected:
            raise ConnectionError("the connection is closed")
        threads = self._client.nthreads()
        if new := [address for address in threads if address not in self._faults]:
            self._examine(new)
        faults = {address: self._faults[address] for address in threads if address in self._faults}
        if threads and all(map(faults.get, threads)):
            distinct = dict.fromkeys(filter(None, faults.values()))
            raise PolsError(f"--scheduler {self._address}: every worker {', or '.join(distinct)}")
        if not threads and not self._has_waited:
            self._has_waited = True
            log.warning(f"the cluster at {self._address} has no workers; waiting for one")
        return {address: threads[address] for address, fault in faults.items() if not fault}

    def _examine(self, workers: list[str]) -> None:
        """Ask for Python's version first, by a function's name: bytecode would crash another."""
        own_python = _minor_version(platform.python_version())
        with_our_python = []
        for address, python in self._ask(platform.python_version, workers).items():
            if _minor_version(python) == own_python:
                with_our_python.append(address)
            else:
                self._refuse(address, f"has Python {python}; give it Python {own_python}, as here")
        for address, software in self._ask(_ask_for_software(), with_our_python).items():
            if software == cache.software():
                self._faults[address] = None
            else:
                self._refuse(address, _OTHER_CODE)

    def _ask(self, question: Callable[[], object], workers: list[str]) -> dict[str, str]:
        """The answers of those workers that have not just left."""
        answers = self._client.run(question, workers=workers, on_error="return") if workers else {}
        staying = (address for address in answers if not isinstance(answers[address], OSError))
        return {address: str(answers[address]) for address in staying}

    def _refuse(self, address: str, fault: str) -> None:
        self._faults[address] = fault
        log.warning(f"worker {address} gets no work: it {fault}")

    def _lost(self, error: BaseException) -> PolsError:
        return PolsError(
            f"--scheduler {self._address}: lost the scheduler ({reason(error)}); "
            "start it again, and repeat the command"
        )


def _minor_version(python: str) -> str:
    """The part of a version, such as 3.12, that decides its bytecode."""
    return ".".join(python.split(".")[:2])


def _ask_for_software() -> Callable[[], str | None]:
    """A function that travels as code, so that even a worker without pols can answer it."""

    def ask() -> str | None:
        try:
            from pols.runner.cache import software
        except Exception:
            return None
        return software()

    return ask


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _DASKS_LOGGERS)}
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({reason(error)}); "
            "check the address, such as tcp://127.0.0.1:8786, or start `dask scheduler`"
        ) from None
    except TypeError:  # which is Dask's error for TLS without certificates
        raise InputError(
            f"--scheduler {address}: TLS needs certificates; name them under "
            "`distributed.comm.tls` in Dask's configuration"
        ) from None
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        yield Cluster(address, client)
    finally:
        with suppress(Exception):
            client.close()
        for logger, level in levels.items():
            logger.setLevel(level)


class _Job(NamedTuple):
    batch: Batch
    problems: Mapping[str, Problem]
    losses: int = 0  # of workers that have died under it


class _Sent(NamedTuple):
    job: _Job
    address: str
    time: float


class _Copy(NamedTuple):
    """A worker's copy of some problems."""

    identities: list[str]
    future: Future


class _Dispatch:
    """Hands batches out to the workers, and sends a lost batch again."""

    def __init__(
        self,
        client: Client,
        find_workers: Callable[[], dict[str, int]],
        workloads: Iterable[Workload],
    ) -> None:
        """`find_workers` gives the number of threads at each address that may get work."""
        self._client = client
        self._find_workers = find_workers
        self._workloads = iter(workloads)
        self._later_batches = 0
        self._threads: dict[str, int] = {}
        self._copies: dict[str, _Copy] = {}  # the latest at each address
        self._unsent = deque[_Job]()
        self._running: dict[Future, _Sent] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._demand = _Demand(client)
        self._batches_a_thread = 1
        self._topic = f"pols-compiling-{client.id}"

    def results(self, monitor: Monitor) -> Iterator[list[Result]]:
        def hear(event: tuple[float, str]) -> None:
            _, title = event
            monitor.on_compiling(title)

        self._client.subscribe_topic(self._topic, hear)
        next_poll = time.monotonic()
        self._take_a_workload()
        while self._unsent or self._running:
            if time.monotonic() >= next_poll:
                self._poll_workers()
                self._fill_queues()
                self._let_the_cluster_adapt()
                next_poll = time.monotonic() + _POLL_SECONDS
            self._fill_queues()
            try:
                future = self._ended.get(timeout=_POLL_SECONDS)
                sent = self._running.pop(future)
            except (queue.Empty, KeyError):  # a future can be reported twice
                continue
            if results := self._results_of(future, sent, monitor):
                is_short = time.monotonic() - sent.time < _SHORT_BATCH_SECONDS
                self._batches_a_thread = 2 if is_short else 1
                monitor.on_steps(sent.job.batch.steps)
                yield results

    def cancel(self) -> None:
        self._demand.announce(0)
        self._client.cancel([*self._running, *(copy.future for copy in self._copies.values())])

    def _take_a_workload(self) -> None:
        """Take the next one if no batch is left to send, and no sooner: it builds its problems."""
        if not self._unsent and (workload := next(self._workloads, None)):
            self._unsent.extend(_Job(batch, workload.problems) for batch in workload.batches)
            self._later_batches = workload.later_batches

    @property
    def _waiting(self) -> int:
        """The batches that are yet to be sent."""
        return len(self._unsent) + self._later_batches if self._unsent else 0

    def _poll_workers(self) -> None:
        self._threads = self._find_workers()
        for future, sent in self._running.items():
            if sent.address not in self._threads:
                self._ended.put(future)

    def _let_the_cluster_adapt(self) -> None:
        """Show the waiting work, and free idle workers of problems that Dask would move first."""
        self._demand.announce(self._waiting)
        busy = {sent.address for sent in self._running.values()}
        for address in self._copies.keys() - busy:
            del self._copies[address]

    def _fill_queues(self) -> None:
        """Every thread gets one batch before any gets a second. The last wait for a free one."""
        load = Counter(sent.address for sent in self._running.values())
        for depth in range(1, self._batches_a_thread + 1):
            held_back = 0 if depth == 1 else sum(self._threads.values())
            for address, threads in self._threads.items():
                while self._waiting > held_back and load[address] < depth * threads:
                    self._submit(self._unsent.popleft(), address)
                    load[address] += 1
                    self._take_a_workload()

    def _submit(self, job: _Job, address: str) -> None:
        identities = list(job.problems)
        if address not in self._copies or self._copies[address].identities != identities:
            self._copies[address] = _Copy(identities, self._send(job.problems, address))
        arguments = job.batch, self._copies[address].future, self._topic
        future = self._client.submit(work, *arguments, workers=[address], pure=False)
        future.add_done_callback(self._ended.put)
        self._running[future] = _Sent(job, address, time.monotonic())

    def _send(self, problems: Mapping[str, Problem], address: str) -> Future:
        arrays = arrays_of(list(problems.values()))
        # A key of its own for each worker, or Dask would thin the copies out to one.
        options = {"workers": [address], "hash": False, "timeout": _CONNECT_SECONDS}
        sent = [None] * len(arrays)  # if the worker has died, its batches fail and are resent
        for direct in (True, False):  # a firewall may leave only the way through the scheduler
            with suppress(OSError, KeyError):
                sent = self._client.scatter(list(arrays.values()), direct=direct, **options)
                break
        parts = dict(zip(arrays, sent, strict=True))
        facts = {identity: problem.facts() for identity, problem in problems.items()}
        return self._client.submit(assemble, parts, facts, workers=[address], pure=False)

    def _results_of(self, future: Future, sent: _Sent, monitor: Monitor) -> list[Result] | None:
        """A batch's results, or None if it was lost and will be sent again."""
        try:
            timeout = None if future.done() else _LAST_CHANCE_SECONDS
            results, notices = future.result(timeout=timeout)
        except Exception as error:
            future.cancel()
            self._threads = self._find_workers()
            self._copies.pop(sent.address, None)  # in case the fault lies there
            job = sent.job
            if not self._was_closed(sent.address):
                job = job._replace(losses=job.losses + 1)
            if job.losses < _MOST_LOSSES:
                self._unsent.append(job)  # at the back, so that other deaths spare it
                return None
            tasks, trials = job.batch
            failure = describe_failure(error)
            return [Result(task.key, trial, failure=failure) for task in tasks for trial in trials]
        for notice in notices:
            monitor.notify(notice)
        return results

    def _was_closed(self, address: str) -> bool:
        """Whether the worker has left in good order, so that no batch is to blame."""
        events = (event for _, event in self._client.get_events(address))
        return any(
            event.get("expected") or event.get("action") == "closing-worker" for event in events
        )


class _Demand:
    """Makes waiting work visible to a cluster that adapts its size.

    Batches wait at the client until a worker is free, and a cluster grows only for tasks that its
    scheduler holds. So each waiting batch has a placeholder task there, which no worker can run. It
    bears the name of the real tasks, and Dask therefore expects it to take as long as they do.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._placeholders: list[Future] = []

    def announce(self, waiting_batches: int) -> None:
        wanted = min(waiting_batches, _MOST_PLACEHOLDERS)
        # A scheduler may be set to give up on tasks that wait too long.
        self._placeholders = [future for future in self._placeholders if not future.done()]
        if surplus := self._placeholders[wanted:]:
            del self._placeholders[wanted:]
            self._client.cancel(surplus)
        lacking = wanted - len(self._placeholders)
        if keys := [f"{work.__name__}-{uuid4().hex}" for _ in range(lacking)]:
            self._placeholders += self._client.map(
                int, range(lacking), key=keys, resources=_UNOBTAINABLE
            )


def assemble(
    arrays: dict[str, np.ndarray], facts: dict[str, dict[str, bool]]
) -> dict[str, Problem]:
    """On a worker, put together the problems that it was sent, by their identities."""
    one_blas_thread()
    return dict(zip(facts, from_arrays(arrays, list(facts.values())), strict=True))


def work(batch: Batch, problems: dict[str, Problem], topic: str) -> tuple[list[Result], list[str]]:
    """On a worker, compute a batch. Return its results, and the notices for the client's user.

    Under the `topic`, the client hears at once that a rule is being compiled.
    """
    worker = distributed.get_worker()
    key = worker.get_current_task()
    last_asked = time.monotonic()
    is_wanted = True

    def on_steps(steps: int) -> None:
        """Dask cannot stop a thread, so ask whether the client has cancelled or gone."""
        nonlocal last_asked, is_wanted
        if is_wanted and time.monotonic() - last_asked > _STILL_WANTED_SECONDS:
            is_wanted = _is_processing(key, worker.address)
            last_asked = time.monotonic()
        if not is_wanted:
            raise InterruptedError("the run was stopped")

    notices: list[str] = []
    monitor = Monitor(on_steps, notices.append, partial(worker.log_event, topic))
    return compute(batch, problems, monitor), notices


def _is_processing(key: object, address: str) -> bool:
    """Whether the scheduler still expects this task from the worker at this address."""
    try:
        return key in distributed.get_client().processing(workers=[address])[address]
    except Exception:  # the scheduler is gone, or has dropped this worker
        return False
