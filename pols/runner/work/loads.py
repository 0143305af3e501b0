"""What a user's code gave last time, so that a dry run need not execute it."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pols.errors import PolsError
from pols.host.files import atomic_write, file_digest
from pols.problem.source import ProblemSource
from pols.usercode.function import UserFunction


def remember_load(folder: Path, function: UserFunction) -> None:
    facts = {"digest": function.digest, "accepted": function.accepted}
    _write(folder, _name_of(function), facts, function.files)


def recall_load(folder: Path, function: UserFunction) -> UserFunction:
    """The function with the digest and the parameters that it had."""
    facts = _read(folder, _name_of(function))
    if facts is None:
        return function
    accepted = None if facts["accepted"] is None else tuple(facts["accepted"])
    return replace(function, digest=facts["digest"], accepted=accepted)


def remember_problem(folder: Path, source: ProblemSource) -> None:
    if source.recipe:
        facts = {"identity": source.identity, "nonzeros": source.nonzeros}
        _write(folder, source.recipe, facts, source.digests)


def recall_problem(folder: Path, source: ProblemSource) -> None:
    """Tell the source what its function made."""
    if source.recipe and (facts := _read(folder, source.recipe)):
        source.identity = facts["identity"]
        source.nonzeros = facts["nonzeros"]
        source.is_known = True


def _name_of(function: UserFunction) -> str:
    return f"{function.file} {function.name} {function.role.noun} {function.file_digest}"


def _write(folder: Path, name: str, facts: Mapping[str, object], files: Mapping[str, str]) -> None:
    with suppress(PolsError), atomic_write(_path(folder, name), sync=False) as file:
        file.write(json.dumps({"facts": facts, "files": files}).encode())


def _read(folder: Path, name: str) -> dict[str, Any] | None:
    """The facts, if the files that were read then are unchanged."""
    with suppress(Exception):  # there is no record, or it is damaged, or a file is gone
        record = json.loads(_path(folder, name).read_bytes())
        if all(file_digest(Path(file)) == digest for file, digest in record["files"].items()):
            return record["facts"]
    return None


def _path(folder: Path, name: str) -> Path:
    return folder / f"{hashlib.sha256(name.encode()).hexdigest()}.json"
