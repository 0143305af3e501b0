"""Atomic writes, digests and text decoding."""

import codecs
import errno
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from pols.errors import InputError, PolsError, reason

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def require_writable(folder: Path) -> None:
    """Fail before the work rather than after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        kind = PolsError if error.errno == errno.ENOSPC else InputError
        raise kind(f"{folder}: cannot write: {reason(error)}; choose another --out") from error


def require_distinct(stems: list[str], folder: Path) -> None:
    for stem in stems:
        if stems.count(stem) > 1:
            raise InputError(f"two inputs would both write {folder / stem}.*; rename one")


def open_input(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {reason(error)}") from error


def file_digest(path: Path) -> str:
    with open_input(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_digest(*folders: Path) -> str:
    """A digest of the Python files in the folders, whatever their line endings."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.glob("*.py")):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()


def detect_encoding(head: bytes) -> str:
    """The encoding of a text that starts with `head`: marked, UTF-16, UTF-8, else Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # One stray byte does not make a UTF-8 file a legacy one.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return "cp1252" if 2 * invalid > beyond_ascii else "utf-8"


def decode(raw: bytes) -> str:
    return raw.decode(detect_encoding(raw), errors="replace")
