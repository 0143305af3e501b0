"""The files in a tar or zip archive, and which of them are A, b and x."""

import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pols.errors import InputError
from pols.readers.matrices.contents import COMPRESSION, ask_for_a_name, own_suffix

Members = Mapping[str, Callable[[], IO[bytes]]]  # by name, the function that opens each

_MATRIX_MARKET = (".mtx", ".mm")
_OF_DATA = (*_MATRIX_MARKET, ".rb", ".npy", ".npz", ".mat", ".csv", ".tsv", ".xlsx", ".parquet")
_JUDGED_BYTES = 2**16  # of a file with another suffix

# How b and x are called on their own, and at the end of A's name. Letter case matters, since the
# collections' NAME_B is a matrix.
_ALONE = {"b": "b|y|Y|(?i:rhs)", "x": "x", "x0": "x0"}
_AS_ENDING = {"b": "b|rhs1?", "x": "x", "x0": "x0"}


@contextmanager
def members_of(path: Path, is_zip: bool) -> Iterator[Members]:
    """The archive's files without the hidden ones. No name is ever used as a path to write to."""
    openers: dict[str, Any]
    with zipfile.ZipFile(path) if is_zip else tarfile.open(path) as archive:
        if isinstance(archive, zipfile.ZipFile):
            openers = {name: partial(archive.open, name) for name in archive.namelist()}
        else:
            files = (entry for entry in archive if entry.isfile() or entry.islnk())
            openers = {entry.name: partial(archive.extractfile, entry) for entry in files}
        paths = {name: name.replace("\\", "/") for name in openers}  # as PowerShell writes them
        yield {
            path.removeprefix("./"): openers[name]
            for name, path in paths.items()
            if not (path.endswith("/") or PurePosixPath(path).name.startswith("."))
        }


def with_data(members: Members) -> list[str]:
    """The members that may hold a matrix, unlike a README or a script."""
    names = [name for name in members if own_suffix(name) in _OF_DATA or _is_numeric(members[name])]
    if not names:
        raise InputError("the archive holds no file of numbers")
    return names


def _is_numeric(open_member: Callable[[], IO[bytes]]) -> bool:
    with open_member() as member:
        top = member.read(_JUDGED_BYTES).decode("latin-1")  # which takes any byte
    return sum(map(str.isdigit, top)) > sum(map(str.isalpha, top))


def chosen_member(names: list[str], role: str) -> str:
    """The member that is A, b, x or x0, if the names leave no doubt."""
    if len(names) == 1:
        return names[0]
    called_A = [name for name in names if _stem(name) == "A"]
    found = called_A or [name for name in names if not any(strangers_to(name, names))]
    if role != "A" and len(found) == 1:
        found = vectors_of(found[0], names, role)
    if len(found) != 1:
        raise ask_for_a_name(names, role)
    return found[0]


def vectors_of(A: str, names: list[str], role: str) -> list[str]:
    """The members beside A that are called like its b, x or x0."""
    return [name for name in names if _is_vector_of(A, name, role)]


def _is_vector_of(A: str, name: str, role: str) -> bool:
    problem = re.sub(r"[-_.](A|matrix)$", "", _stem(A))  # toy_A goes with toy_b
    beginning = f"({re.escape(_stem(A))}|{re.escape(problem)})[-_.]"
    pattern = f"{_ALONE[role]}|{beginning}({_AS_ENDING[role]})"
    is_beside = name != A and PurePosixPath(name).parent == PurePosixPath(A).parent
    return is_beside and bool(re.fullmatch(pattern, _stem(name)))


def strangers_to(A: str, names: list[str]) -> Iterator[str]:
    """The other members whose names do not say what they are to A."""
    may_have_extras = own_suffix(A) in (*_MATRIX_MARKET, ".rb")  # as SuiteSparse's NAME_coord.mtx
    for name in names:
        is_an_extra = may_have_extras and _stem(name).startswith(f"{_stem(A)}_")
        if not (name == A or is_an_extra or any(_is_vector_of(A, name, role) for role in _ALONE)):
            yield name


def _stem(name: str) -> str:
    return PurePosixPath(COMPRESSION.sub("", name)).stem
