"""The batches on one A, handed out to the workers of a Dask cluster.

Each worker gets its own copy of the problems, straight from the client, and then a few batches at a
time. All of it is held by futures, which Dask releases when the client goes away.
"""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from distributed import Client, Future

from pols.errors import describe_failure
from pols.problem.model import Problem, arrays_of
from pols.runner.backends import worker
from pols.runner.backends.demand import Demand
from pols.runner.work.batch import Batch, Outcome, Outcomes
from pols.runner.work.tasks import Monitor

CONNECT_SECONDS = 3  # so that a mistyped address is reported soon
_POLL_SECONDS = 0.5  # between two looks at which workers there are
_LAST_CHANCE_SECONDS = 0.01  # for the result of a worker that has left
# While batches are this short, a thread gets its next one before the last one's result has arrived.
# Longer ones stay at the client, for a worker that may yet come.
_SHORT_BATCH_SECONDS = 2.0
_MOST_LOSSES = 3  # workers that may die under one batch before it counts as the cause


class _Sent(NamedTuple):
    position: int  # of the batch
    address: str
    time: float


class Dispatch:
    def __init__(
        self,
        client: Client,
        find_workers: Callable[[], dict[str, int]],
        problems: Sequence[Problem],
        batches: Sequence[Batch],
    ) -> None:
        """`find_workers` gives the number of threads at each address that may get work."""
        self._client = client
        self._find_workers = find_workers
        self._problems = problems
        self._batches = batches
        self._threads: dict[str, int] = {}
        self._copies: dict[str, Future] = {}  # of the problems, by address
        self._unsent = deque(range(len(batches)))
        self._running: dict[Future, _Sent] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._losses = Counter[int]()
        self._demand = Demand(client)
        self._batches_a_thread = 1

    def outcomes(self, monitor: Monitor) -> Outcomes:
        next_poll = time.monotonic()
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
            if outcomes := self._outcomes_of(future, sent, monitor):
                is_short = time.monotonic() - sent.time < _SHORT_BATCH_SECONDS
                self._batches_a_thread = 2 if is_short else 1
                monitor.on_steps(self._batches[sent.position].steps)
                yield sent.position, outcomes

    def cancel(self) -> None:
        self._demand.announce(0)
        self._client.cancel([*self._running, *self._copies.values()])

    def _poll_workers(self) -> None:
        self._threads = self._find_workers()
        for future, sent in self._running.items():
            if sent.address not in self._threads:
                self._ended.put(future)

    def _let_the_cluster_adapt(self) -> None:
        """Dask would save the problems of an idle worker to another one before it lets it go."""
        self._demand.announce(len(self._unsent))
        busy = {sent.address for sent in self._running.values()}
        for address in self._copies.keys() - busy:
            del self._copies[address]

    def _fill_queues(self) -> None:
        """Every thread gets one batch before any gets a second. The last wait for a free one."""
        load = Counter(sent.address for sent in self._running.values())
        for depth in range(1, self._batches_a_thread + 1):
            held_back = 0 if depth == 1 else sum(self._threads.values())
            for address, threads in self._threads.items():
                while len(self._unsent) > held_back and load[address] < depth * threads:
                    self._submit(self._unsent.popleft(), address)
                    load[address] += 1

    def _submit(self, position: int, address: str) -> None:
        if address not in self._copies:
            self._copies[address] = self._send_problems(address)
        arguments = self._batches[position], self._copies[address]
        future = self._client.submit(worker.work, *arguments, workers=[address], pure=False)
        future.add_done_callback(self._ended.put)
        self._running[future] = _Sent(position, address, time.monotonic())

    def _send_problems(self, address: str) -> Future:
        arrays = arrays_of(self._problems)
        # A key of its own for each worker, or Dask would thin the copies out to one.
        options = {"workers": [address], "hash": False, "timeout": CONNECT_SECONDS}
        sent = [None] * len(arrays)  # if the worker has died, its batches fail and are resent
        for direct in (True, False):  # a firewall may leave only the way through the scheduler
            with suppress(OSError, KeyError):
                sent = self._client.scatter(list(arrays.values()), direct=direct, **options)
                break
        parts = dict(zip(arrays, sent, strict=True))
        facts = [problem.facts() for problem in self._problems]
        return self._client.submit(worker.assemble, parts, facts, workers=[address], pure=False)

    def _outcomes_of(self, future: Future, sent: _Sent, monitor: Monitor) -> list[Outcome] | None:
        """None if the batch was lost, and will be sent again."""
        try:
            timeout = None if future.done() else _LAST_CHANCE_SECONDS
            outcomes, notices = future.result(timeout=timeout)
        except Exception as error:
            future.cancel()
            self._threads = self._find_workers()
            self._copies.pop(sent.address, None)  # in case the fault lies there
            if not self._was_closed(sent.address):
                self._losses[sent.position] += 1
            if self._losses[sent.position] < _MOST_LOSSES:
                self._unsent.append(sent.position)  # at the back, so that other deaths spare it
                return None
            parts, indices = self._batches[sent.position]
            failures = dict.fromkeys(indices, describe_failure(error))
            return [Outcome(results={}, failures=failures) for _ in parts]
        for notice in notices:
            monitor.notify(notice)
        return outcomes

    def _was_closed(self, address: str) -> bool:
        """Whether the worker has left in good order, so that no batch is to blame."""
        events = (event for _, event in self._client.get_events(address))
        return any(
            event.get("expected") or event.get("action") == "closing-worker" for event in events
        )
