"""The connection to a Dask cluster. Workers need pols installed, and no shared files."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from pols.errors import InputError, PolsError, missing_extra, reason
from pols.problem.model import Problem
from pols.problem.source import ProblemSource
from pols.runner.work import identity
from pols.runner.work.batch import Batch, Outcomes
from pols.runner.work.tasks import Monitor, Task

try:
    import distributed

    from pols.runner.backends.dispatch import CONNECT_SECONDS, Dispatch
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


class Cluster:
    def __init__(self, address: str, client: distributed.Client) -> None:
        self._address = address
        self._client = client
        self._is_suitable: dict[str, bool] = {}  # by a worker's address
        self._has_waited = False

    def threads(self) -> int:
        with self._explaining_loss():
            return sum(self._suitable_workers().values()) or _THREADS_TO_COME

    def get_ready(self, task: Task, source: ProblemSource) -> None:
        """The workers load their own code."""

    def run(
        self, problems: Sequence[Problem], batches: Sequence[Batch], monitor: Monitor
    ) -> Outcomes:
        dispatch = Dispatch(self._client, self._suitable_workers, problems, batches)
        try:
            with self._explaining_loss():
                yield from dispatch.outcomes(monitor)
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
        if new := [address for address in threads if address not in self._is_suitable]:
            self._examine(new)
        if threads and not any(self._is_suitable.get(address, True) for address in threads):
            raise PolsError(f"--scheduler {self._address}: every worker {_OTHER_CODE}")
        if not threads and not self._has_waited:
            self._has_waited = True
            log.warning(f"the cluster at {self._address} has no workers; waiting for one")
        return {address: n for address, n in threads.items() if self._is_suitable.get(address)}

    def _examine(self, workers: list[str]) -> None:
        answers = self._client.run(_ask_for_software(), workers=workers, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # it has just left
                continue
            self._is_suitable[address] = answer == identity.software()
            if not self._is_suitable[address]:
                log.warning(f"worker {address} gets no work: it {_OTHER_CODE}")

    def _lost(self, error: BaseException) -> PolsError:
        return PolsError(
            f"--scheduler {self._address}: lost the scheduler ({reason(error)}); "
            "start it again, and repeat the command"
        )


def _ask_for_software() -> Callable[[], str | None]:
    """A local function travels as code, so that even a worker without pols can answer."""

    def ask() -> str | None:
        try:
            from pols.runner.work.identity import software
        except Exception:
            return None
        return software()

    return ask


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _DASKS_LOGGERS)}
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({reason(error)}); "
            "check the address, such as tcp://127.0.0.1:8786, or start `dask scheduler`"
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
