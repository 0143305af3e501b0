"""The files that a user's code reads, as Python's audit events tell them."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from pols.usercode.ownership import SCRIPT, is_library_file

_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND
_SYSTEM_FOLDERS = ("/dev/", "/proc/", "/sys/")
_MACHINE_CODE = (".nbi", ".nbc")  # numba's cache

_files: ContextVar[set[str] | None] = ContextVar("files", default=None)


@contextmanager
def noting_reads(files: set[str]) -> Iterator[None]:
    """Add the absolute path of each file that this thread opens to read, or tries to."""
    _listen()
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)


@cache
def _listen() -> None:
    """Python cannot remove such a hook, so there is only ever one."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open":
        return
    files = _files.get()
    path, _, flags = arguments
    if files is None or isinstance(path, int) or flags & _WRITING:
        return
    file = _source_of(Path(os.fsdecode(path)).absolute())
    is_foreign = file.startswith(_SYSTEM_FOLDERS) or file.endswith(_MACHINE_CODE)
    if not (is_foreign or is_library_file(file) or _is_a_library_loading()):
        files.add(os.path.normpath(file))


def _source_of(path: Path) -> str:
    if path.suffix == ".pyc" and path.parent.name == "__pycache__":
        module, _, _ = path.name.partition(".")
        return str(path.parent.with_name(f"{module}.py"))
    return str(path)


def _is_a_library_loading() -> bool:
    """What it reads then, such as matplotlib's list of fonts, is its own affair."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        code = frame.f_code
        if not is_library_file(code.co_filename):
            return False
        if code.co_name == "<module>":
            return frame.f_globals.get("__name__") not in ("__main__", SCRIPT)
    return False
