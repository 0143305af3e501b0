"""How numba is used: no GIL, no allocation, and machine code cached on disk where possible."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from pols.host.files import source_digest

log = logging.getLogger(__name__)

# Without numba's runtime there are no reference counts, and code that allocates cannot compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
INLINED: Any = _OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_compiling = threading.Lock()


@contextmanager
def _enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT cannot apply to the kernels, whose vectors exist only in machine code."""
    config: Any = numba.config
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the compiled functions that call it."""
    with _enabled():
        return numba.njit(**INLINED)(function)


class compiled:
    """An entry point that is compiled at its first call, or loaded from the disk cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba watches only the function's own file. Its cache files are named after the
        # function, so a digest in the name makes an edit to an inlined helper count too.
        package = Path(__file__).parents[1]
        folders = {Path(function.__code__.co_filename).parent}
        folders |= {package / "compilation", package / "solver"}
        function.__qualname__ += "_" + source_digest(*sorted(folders))[:12]
        self._function, self._versions = function, dict[object, Any]()

    def compile_for(self, *arguments: Any, version: object = None) -> Any:
        """The machine code. Callers with other types of argument ask for another `version`."""
        with _compiling:
            if version not in self._versions:
                signature = tuple(map(numba.typeof, arguments))
                self._versions[version] = _compile(self._function, signature)
        return self._versions[version]

    def __call__(self, *arguments: Any) -> Any:
        return self.compile_for(*arguments)(*arguments)


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    with _enabled(), event.install_listener("numba:compile", _announcer):
        # The cache may have no writable home or be on a full disk. An error in the code itself is
        # raised again by the last attempt.
        for is_damaged in (False, True):
            with suppress(Exception):
                dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
                if is_damaged:
                    dispatcher.recompile()  # which empties its cache
                dispatcher.compile(signature)
                return dispatcher
        dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher.compile(signature)
        return dispatcher


class _Announcer(event.Listener):
    announced = False

    def on_start(self, event: event.Event) -> None:
        if not self.announced:
            self.announced = True
            log.info("compiling for this processor: a few seconds, on the first run only")

    def on_end(self, event: event.Event) -> None:
        pass


_announcer = _Announcer()
