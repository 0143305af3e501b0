"""Reading, writing and hashing files, with errors that name the file."""

import errno
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from pols.errors import InputError, PolsError, reason

PACKAGE = Path(__file__).parents[1]
# The sample configs: a copy inside a wheel, or configs/ in a checkout.
_PACKAGED_BUNDLE = PACKAGE / "config" / "bundled"
BUNDLE = _PACKAGED_BUNDLE if _PACKAGED_BUNDLE.is_dir() else PACKAGE.parent / "configs"

_HASHED_BYTES = 2**22  # at a time
_UNFINISHED = r"\.[0-9a-f]{16}\.partial"


@contextmanager
def atomic_write(path: Path, *, sync: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path` and rename, so that readers see the old file or the whole new one."""
    partial = path.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                yield file
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise PolsError(f"{path}: cannot write: {reason(error)}") from error


def files_named(folder: Path, pattern: str) -> list[Path]:
    """The folder's files whose names match, and those that `atomic_write` could not finish."""
    names = re.compile(f"{pattern}|{_UNFINISHED}")
    entries = folder.iterdir() if folder.is_dir() else ()
    return [path for path in entries if names.fullmatch(path.name) and path.is_file()]


def require_writable(folder: Path) -> None:
    """Fail before the work rather than after it, if the folder cannot be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        kind = PolsError if error.errno == errno.ENOSPC else InputError
        raise kind(f"{folder}: cannot write: {reason(error)}; choose another --out") from error


def open_input(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {reason(error)}") from error


def read_at_most(path: Path, limit: int, what: str) -> bytes:
    """The file's bytes. `what` is the kind of file, for the error if there are more."""
    with open_input(path) as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise InputError(f"{path}: over {limit:,} bytes, too large for {what}")
    return raw


def file_digest(path: Path) -> str:
    with open_input(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_as_converted(path: Path) -> set[str]:
    """The digests that a text file would have with LF line ends and with CRLF. Binary has none."""
    with_lf = hashlib.sha256()
    with_crlf = hashlib.sha256()
    with open_input(path) as file:
        while lines := file.read(_HASHED_BYTES) + file.readline():
            if b"\0" in lines:  # which is how Git tells a binary file
                return set()
            lines = lines.replace(b"\r\n", b"\n")
            with_lf.update(lines)
            with_crlf.update(lines.replace(b"\n", b"\r\n"))
    return {with_lf.hexdigest(), with_crlf.hexdigest()}


def source_digest(parts: Iterable[Path]) -> str:
    """A digest of the Python files in these parts of pols, whatever their line endings."""
    digest = hashlib.sha256()
    for part in sorted(parts):
        files = part.rglob("*.py") if part.is_dir() else [part]
        for file in sorted(files):
            if file.parent.name != _PACKAGED_BUNDLE.name:
                digest.update(file.read_text("utf-8").encode())
    return digest.hexdigest()
