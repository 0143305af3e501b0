"""Compressed files and tar archives, unpacked into a scratch folder."""

import shutil
import tempfile
from importlib import import_module
from pathlib import Path
from typing import IO

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's contents, whether or not gzip, bzip2 or xz has compressed them."""
    with path.open("rb") as file:
        module = _compression(file.read(7))
    return import_module(module).open(path) if module else path.open("rb")


def unpacked(path: Path, scratch: Path) -> Path:
    with path.open("rb") as file:
        if not _compression(file.read(7)):
            return path
    with open_unpacked(path) as source:
        return copied(source, scratch)


def members_of_tar(path: Path, scratch: Path) -> dict[str, Path]:
    """Copies of the archive's files. Their own paths are not used, so none can lead outside."""
    import tarfile

    with tarfile.open(path) as archive:
        files = ((Path(m.name).name, archive.extractfile(m)) for m in archive if m.isfile())
        return {name: copied(file, scratch) for name, file in files if file and name[0] != "."}


def copied(source: IO[bytes], scratch: Path) -> Path:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        shutil.copyfileobj(source, copy)
    return Path(copy.name)


def _compression(head: bytes) -> str | None:
    head = b"BZh9" + head[4:] if head.startswith(b"BZh") else head  # the digit is the block size
    return next((module for magic, module in _COMPRESSIONS.items() if head.startswith(magic)), None)
