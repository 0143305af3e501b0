"""Compressed files and tar archives, unpacked into a scratch folder."""

import shutil
import tempfile
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import IO

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}


def decompressed(file: BufferedReader) -> IO[bytes]:
    """The file's contents, whether or not gzip, bzip2 or xz has compressed them."""
    module = _compression(file.peek(7)[:7])
    return import_module(module).open(file) if module else file


def unpacked(path: Path, scratch: Path) -> Path:
    with path.open("rb") as file:
        source = decompressed(file)
        return path if source is file else copied(source, scratch)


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
