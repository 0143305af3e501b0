"""Which reader opens a table. A new format is a function that returns a `Sheet`, listed here."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NoReturn

from pols.errors import InputError
from pols.host.files import open_input
from pols.readers.formats import parts
from pols.readers.formats.delimited import open_delimited
from pols.readers.formats.excel import open_excel
from pols.readers.formats.parquet import open_parquet, open_parquet_folder
from pols.readers.formats.unpack import copied
from pols.readers.request import Request
from pols.readers.sheet import Sheet


def _refuse_old_excel(path: Path, request: Request, cleanup: ExitStack) -> NoReturn:
    raise InputError("an old or password-protected Excel file; save it as plain .xlsx or CSV")


# By a file's first bytes, since names lie and a pipe has none. Any other file is delimited text.
_OPENERS: dict[bytes, Callable[[Path, Request, ExitStack], Sheet]] = {
    parts.MAGIC: open_parquet,
    b"PK\x03\x04": open_excel,
    b"\xd0\xcf\x11\xe0": _refuse_old_excel,
}


def open_sheet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    if path.is_dir():
        return open_parquet_folder(path)
    with path.open("rb") as file:
        head = file.read(max(map(len, _OPENERS)))
    for magic, opener in _OPENERS.items():
        if head.startswith(magic):
            return opener(path, request, cleanup)
    return open_delimited(path, request)


@contextmanager
def seekable(file: str) -> Iterator[Path]:
    """The file itself, or a temporary copy of a pipe or of "-", which is standard input."""
    is_named = file != "-"
    if is_named and Path(file).is_dir():
        yield Path(file)
        return
    with open_input(Path(file)) if is_named else sys.stdin.buffer as source:
        if is_named and Path(file).is_file():
            yield Path(file)
        else:
            with tempfile.TemporaryDirectory() as scratch:
                yield copied(source, Path(scratch))
