"""Text files as blocks of whole lines, and the unpacking of compressed files."""

import io
import re
import shutil
import tempfile
from collections.abc import Generator
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import IO

from pols.errors import InputError, reason

MAX_LINE = 2**24  # characters: over 160 for each column of the widest table
ENCODING_OPTION = "`encoding: {}` under `data`"
_HEAD = 2**16  # bytes from which a binary file is told
_BYTES_A_NUL = 1000  # a file with more NUL characters than one in so many is binary
_QUOTED_BYTES = 15  # on each side of one that does not decode

# Python's module for each compression, by a pattern of its first bytes.
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh.1AY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_LONGEST_MAGIC = 7


class TextFile:
    """A file in UTF-8 or in a named encoding. It raises UnicodeError if it holds anything else."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._encoding = encoding or "utf-8"
        self._size = path.stat().st_size
        self.progress = 0.0
        with path.open("rb") as file:
            head = decompressed(file).read(_HEAD)
        nuls = head.decode(self._encoding, errors="replace").count("\0")
        if nuls > max(1, len(head) // _BYTES_A_NUL):
            raise UnicodeError("it holds NUL characters")

    def blocks(self, size: int) -> Generator[str, None, None]:
        """Yield blocks of about `size` characters, in which every line ends in a line feed."""
        with (
            self._path.open("rb") as raw,
            io.TextIOWrapper(decompressed(raw), self._encoding) as text,
        ):
            while block := text.read(size):
                rest = "" if block.endswith("\n") else text.readline(MAX_LINE)
                if len(rest) == MAX_LINE:
                    raise InputError(f"a line has over {MAX_LINE:,} characters, which is the limit")
                self.progress = raw.tell() / self._size
                block = block.removeprefix("\ufeff") + rest
                yield block if block.endswith("\n") else block.rstrip("\x1a") + "\n"


def known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError("use a name such as cp1252, utf-16 or shift_jis") from None
    return name


def decoding_fault(error: UnicodeError, encoding: str | None, option: str) -> str:
    """Say that a file does not decode. `option` names an encoding, which stands in it as {}."""
    cause = reason(error)
    if isinstance(error, UnicodeDecodeError):
        around = error.object[max(error.start - _QUOTED_BYTES, 0) : error.end + _QUOTED_BYTES]
        cause = f"near {repr(around).removeprefix('b')}"
    return (
        f"not text in {encoding or 'UTF-8'} ({cause}); save it as UTF-8, or name its encoding: "
        f"{option.format('cp1252')} for Excel's CSV on a Western Windows, or "
        f"{option.format('utf-16')} for its Unicode text and PowerShell's output"
    )


def split_lines(block: str) -> list[str]:
    """Split a block at line feeds only, unlike `str.splitlines`."""
    return [line + "\n" for line in block.split("\n")[:-1]]


def decompressed(file: BufferedReader) -> IO[bytes]:
    """The file's contents, whether or not gzip, bzip2 or xz has compressed them."""
    head = file.peek(_LONGEST_MAGIC)
    for magic, module in _COMPRESSIONS.items():
        if re.match(magic, head):
            return import_module(module).open(file)
    return file


def unpacked(path: Path, scratch: Path) -> Path:
    with path.open("rb") as file:
        source = decompressed(file)
        return path if source is file else copied(source, scratch)


def copied(source: IO[bytes], scratch: Path) -> Path:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        shutil.copyfileobj(source, copy)
    return Path(copy.name)
