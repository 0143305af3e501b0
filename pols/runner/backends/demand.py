"""Waiting work, made visible to a cluster that adapts its size.

Batches wait at the client until a worker is free, and a cluster grows only for tasks that its
scheduler holds. So each waiting batch has a stand-in there, which no worker can run. It bears the
name of the real tasks, and Dask therefore expects it to take as long as they do.
"""

from uuid import uuid4

from distributed import Client, Future

from pols.runner.backends import worker

_MOST_STAND_INS = 2000  # each costs the scheduler time; short batches then still ask for 40 threads
_UNOBTAINABLE = {"pols-stand-in": 1}  # a resource that no worker has


class Demand:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._stand_ins: list[Future] = []

    def announce(self, waiting_batches: int) -> None:
        wanted = min(waiting_batches, _MOST_STAND_INS)
        # A scheduler may be set to give up on tasks that wait too long.
        self._stand_ins = [future for future in self._stand_ins if not future.done()]
        if surplus := self._stand_ins[wanted:]:
            del self._stand_ins[wanted:]
            self._client.cancel(surplus)
        lacking = wanted - len(self._stand_ins)
        if keys := [f"{worker.work.__name__}-{uuid4().hex}" for _ in range(lacking)]:
            self._stand_ins += self._client.map(
                int, range(lacking), key=keys, resources=_UNOBTAINABLE
            )
