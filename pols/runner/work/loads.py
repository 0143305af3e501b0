"""What loading a user's file gave last time, so that a dry run need not execute it."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pols.errors import PolsError
from pols.host.digests import file_digest
from pols.host.files import atomic_write
from pols.usercode.function import UserFunction


def remember_load(folder: Path, function: UserFunction) -> None:
    record = {"digest": function.digest, "files": function.files}
    with suppress(PolsError), atomic_write(_path(folder, function), sync=False) as file:
        file.write(json.dumps(record).encode())


def recall_load(folder: Path, function: UserFunction) -> UserFunction:
    """The function with the digest that it had, if the files which it read are unchanged."""
    with suppress(Exception):  # there is no record, or it is damaged, or a file is gone
        record = json.loads(_path(folder, function).read_bytes())
        if all(file_digest(Path(file)) == digest for file, digest in record["files"].items()):
            return replace(function, digest=record["digest"])
    return function


def _path(folder: Path, function: UserFunction) -> Path:
    named = f"{function.file} {function.name} {function.file_digest}"
    return folder / f"{hashlib.sha256(named.encode()).hexdigest()}.json"
