"""How numba is used: no GIL, no allocation, and machine code cached on disk where possible."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from pols.host.files import source_digest

log = logging.getLogger(__name__)

# Without numba's runtime there are no reference counts, and code that allocates cannot compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_compiling = threading.Lock()


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the compiled functions that call it."""
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return numba.njit(**_OPTIONS, **options)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point at its first call, or load it from the disk cache."""
    # numba watches only the function's own file. Its cache files are named after the function,
    # so a digest in the name makes an edit to an inlined neighbour count too.
    folders = Path(function.__code__.co_filename).parent, Path(__file__).parent
    function.__qualname__ += "_" + source_digest(*folders)[:12]
    dispatcher: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        with _compiling:
            if dispatcher is None:
                dispatcher = _compile(function, tuple(map(numba.typeof, arguments)))
        return dispatcher(*arguments)

    return call


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    with event.install_listener("numba:compile", _Announcer()):
        # The cache may have no writable home, be damaged or be on a full disk. An error in the
        # code itself is raised again by the second attempt.
        with suppress(Exception):
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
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
