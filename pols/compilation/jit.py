"""How numba is used: no GIL, no allocation, and machine code cached on disk where possible."""

import hashlib
import logging
import sys
import threading
from collections.abc import Callable
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

from pols.compilation.numba_internals import Options, inline_only_options, jit_enabled, lean_options
from pols.compilation.store import CodeStore, Signature
from pols.host.files import PACKAGE, source_digest

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED: Options = {"nogil": True, "error_model": "numpy"}
_ENTRY_POINT = _SHARED | lean_options(is_helper=False)
INLINED = _SHARED | lean_options(is_helper=True) | inline_only_options()
_DIGEST_LENGTH = 12  # hexadecimal digits in a file's name: enough to tell edits apart
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """Compile a helper into the compiled functions that call it. Python cannot call it."""
    with jit_enabled():
        return cast(Function, numba.njit(**INLINED)(function))


class compiled:
    """An entry point that is compiled at its first call, or loaded from the disk cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = function.__qualname__
        self._versions: dict[object, Callable[..., Any]] = {}

    def compile_for(self, *arguments: object, version: object = None) -> Callable[..., Any]:
        """The machine code. Callers with other types of argument ask for another `version`."""
        with _compiling:
            if version not in self._versions:
                # numba watches only the function's own file. Its cache files are named after the
                # function, so a digest in the name makes an edit to an inlined helper count too.
                digest = digest_of_compiled(self._function.__module__)
                self._function.__qualname__ = f"{self._name}_{digest[:_DIGEST_LENGTH]}"
                signature = tuple(map(numba.typeof, arguments))
                self._versions[version] = _compile(self._function, signature)
        return self._versions[version]

    def __call__(self, *arguments: object) -> Any:
        return self.compile_for(*arguments)(*arguments)


@cache
def digest_of_compiled(module: str) -> str:
    """A digest of all that can go into the machine code of this module's functions.

    That is the files of its compiled helpers, and the numbers and named tuples that they import.
    """
    files = {PACKAGE / "compilation"}
    constants = []
    modules = [module]
    for name in modules:  # the list grows as helpers are found
        namespace = vars(sys.modules[name])
        files.add(Path(namespace["__file__"]))
        for key, value in namespace.items():
            if is_jitted(value) and value.py_func.__module__ not in modules:
                modules.append(value.py_func.__module__)
            elif isinstance(value, Number) or hasattr(value, "_fields"):
                constants.append(f"{name}.{key} {getattr(value, '_fields', value)}")
    described = f"{source_digest(files)} {sorted(constants)}"
    return hashlib.sha256(described.encode()).hexdigest()


def _compile(function: Callable[..., Any], signature: Signature) -> Callable[..., Any]:
    with jit_enabled():
        store = CodeStore(function, _ENTRY_POINT)
        if dispatcher := store.load(signature):
            return dispatcher
        _announce_once()
        return store.compile(signature)


@cache
def _announce_once() -> None:
    log.info("compiling for this processor: a few seconds, on the first run only")
