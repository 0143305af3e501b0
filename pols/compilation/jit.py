"""How numba is used: no GIL, no allocation, and machine code cached on disk where possible."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pols.compilation.numba_internals import Options, jit_enabled, lean_options, on_compilation
from pols.compilation.store import CodeStore, Signature
from pols.host.digests import PACKAGE, source_digest

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED: Options = {"nogil": True, "error_model": "numpy"}
_ENTRY_POINT = _SHARED | lean_options(is_helper=False)
INLINED = _SHARED | lean_options(is_helper=True)
_DIGEST_LENGTH = 12  # hexadecimal digits in a file's name: enough to tell edits apart
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """Compile a helper into the compiled functions that call it. Python cannot call it."""
    with jit_enabled():
        return cast(Function, numba.njit(**INLINED)(function))


class compiled:
    """An entry point that is compiled at its first call, or loaded from the disk cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba watches only the function's own file. Its cache files are named after the
        # function, so a digest in the name makes an edit to an inlined helper count too.
        digest = digest_of_helpers(_part_of_pols(Path(function.__code__.co_filename)))
        function.__qualname__ += "_" + digest[:_DIGEST_LENGTH]
        self._function = function
        self._versions: dict[object, Callable[..., Any]] = {}

    def compile_for(self, *arguments: object, version: object = None) -> Callable[..., Any]:
        """The machine code. Callers with other types of argument ask for another `version`."""
        with _compiling:
            if version not in self._versions:
                signature = tuple(map(numba.typeof, arguments))
                self._versions[version] = _compile(self._function, signature)
        return self._versions[version]

    def __call__(self, *arguments: object) -> Any:
        return self.compile_for(*arguments)(*arguments)


def _part_of_pols(file: Path) -> str | None:
    """The name of the folder right under pols/ that holds the file."""
    return file.relative_to(PACKAGE).parts[0] if file.is_relative_to(PACKAGE) else None


@cache
def digest_of_helpers(part: str | None) -> str:
    """Compiled code takes its helpers from its own part of pols, and from these."""
    parts = {"compilation", "solver", part}
    return source_digest(PACKAGE / name for name in parts if name)


def _compile(function: Callable[..., Any], signature: Signature) -> Callable[..., Any]:
    with jit_enabled(), on_compilation(_announce_once):
        store = CodeStore(function, _ENTRY_POINT)
        return store.load(signature) or store.compile(signature)


@cache
def _announce_once() -> None:
    log.info("compiling for this processor: a few seconds, on the first run only")
