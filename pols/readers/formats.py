"""Which reader opens a table. A new format of table is a `Sheet`, and a line here."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pols.errors import InputError
from pols.host.files import open_input
from pols.readers.delimited import open_delimited
from pols.readers.excel import open_excel
from pols.readers.parquet import open_parquet, open_parquet_folder
from pols.readers.request import Request
from pols.readers.sheet import Sheet
from pols.readers.unpack import copied


@contextmanager
def seekable(file: str) -> Iterator[Path]:
    """The file itself, or a temporary copy of a pipe or of "-", which is standard input."""
    if file != "-" and Path(file).is_dir():
        yield Path(file)
        return
    with sys.stdin.buffer if file == "-" else open_input(Path(file)) as source:
        if file != "-" and Path(file).is_file():
            yield Path(file)
        else:
            with tempfile.TemporaryDirectory() as scratch:
                yield copied(source, Path(scratch))


def open_sheet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    """By the first bytes, since names lie and a pipe has none."""
    if path.is_dir():
        return open_parquet_folder(path)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return open_parquet(path, cleanup)
    if magic == b"PK\x03\x04":
        return open_excel(path, request, cleanup)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("an old or password-protected Excel file; save it as plain .xlsx or CSV")
    return open_delimited(path, request)
