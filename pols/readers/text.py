"""Text files as blocks of whole lines in any encoding, and the unpacking of compressed files."""

import codecs
import io
import re
import shutil
import tempfile
from collections.abc import Generator
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import IO

from pols.errors import InputError
from pols.host.files import detect_encoding

MAX_LINE = 2**24  # characters: over 160 for each column of the widest table
_HEAD = 2**21  # bytes from which the encoding is judged
_BYTES_A_NUL = 1000  # a file with more NUL characters than one in so many is binary
_LATE_LEGACY = "pols-cp1252"

# Python's module for each compression, by a pattern of its first bytes.
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh.1AY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_LONGEST_MAGIC = 7


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# A file that is plain ASCII for megabytes may turn out to be Windows-1252 after all.
codecs.register_error(_LATE_LEGACY, _as_windows_1252)


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        with path.open("rb") as file:
            head = decompressed(file).read(_HEAD)
        self.encoding = codecs.lookup(encoding or detect_encoding(head)).name
        nuls = head.decode(self.encoding, errors="replace").count("\0")
        if nuls > max(1, len(head) // _BYTES_A_NUL):
            raise InputError("not a text file; give CSV, TSV, Parquet or .xlsx")
        self._path = path
        self._size = path.stat().st_size
        self.progress = 0.0

    def blocks(self, size: int) -> Generator[str, None, None]:
        """Yield blocks of about `size` characters, in which every line ends in a line feed."""
        is_utf8 = self.encoding.startswith("utf-8")
        encoding = "utf-8-sig" if is_utf8 else self.encoding
        errors = _LATE_LEGACY if is_utf8 else "replace"
        with (
            self._path.open("rb") as raw,
            io.TextIOWrapper(decompressed(raw), encoding, errors) as text,
        ):
            while block := text.read(size):
                rest = "" if block.endswith("\n") else text.readline(MAX_LINE)
                if len(rest) == MAX_LINE:
                    raise InputError(f"a line has over {MAX_LINE:,} characters, which is the limit")
                self.progress = raw.tell() / self._size
                block += rest
                yield block if block.endswith("\n") else block.rstrip("\x1a") + "\n"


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
