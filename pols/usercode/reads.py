"""The files that a user's code reads. A trace names them, and is repeated only on the same ones."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from pols.host.files import file_digest
from pols.usercode.imports import SCRIPT, is_library_file

_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND
_SYSTEM_FOLDERS = ("/dev/", "/proc/", "/sys/")
_MACHINE_CODE = (".nbi", ".nbc")  # numba's cache

_files: ContextVar[set[str] | None] = ContextVar("files", default=None)


@contextmanager
def noting_reads(files: set[str]) -> Iterator[None]:
    """Add to the set the path of each file that this thread opens for reading."""
    _listen()
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)


def digests_of(files: set[str]) -> dict[str, str]:
    """The digests of those files that exist, by their paths."""
    return {file: file_digest(Path(file)) for file in sorted(files) if Path(file).is_file()}


@cache
def _listen() -> None:
    """Python cannot remove such a hook, so there is only ever one."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (files := _files.get()) is None:
        return
    opened, _, flags = arguments
    if isinstance(opened, int) or flags & _WRITING:
        return
    path = Path(os.fsdecode(opened)).absolute()
    if path.suffix == ".pyc" and path.parent.name == "__pycache__":
        module, _, _ = path.name.partition(".")
        path = path.parent.with_name(f"{module}.py")
    file = os.path.normpath(path)
    is_foreign = file.startswith(_SYSTEM_FOLDERS) or file.endswith(_MACHINE_CODE)
    if not (is_foreign or is_library_file(file) or _is_loading_a_library()):
        files.add(file)


def _is_loading_a_library() -> bool:
    """What a library reads as it loads, such as fonts or a list of plugins, is its own affair."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if not is_library_file(frame.f_code.co_filename):
            break
        module = str(frame.f_globals.get("__name__"))
        is_a_body = frame.f_code.co_name == "<module>" and module not in ("__main__", SCRIPT)
        if is_a_body or module.startswith("importlib.metadata"):
            return True
    return False
