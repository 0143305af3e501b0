"""How a setting refers to an input: by its file, or from Python as the array or function itself."""

import hashlib
import re
from pathlib import Path
from typing import Any, Self

import numpy as np

from pols.errors import InputError
from pols.host.files import file_digest

FUNCTION_PATTERN = r"^(.+\.[pP][yY]):\s*([^:\s/\\]+)$"  # FILE.py:NAME
_WITH_MEMBER = re.compile(r"(?i)(.+\.(?:zip|npz|mat|tar|tgz|xls[xm])(?:\.(?:gz|bz2|xz))?):(.+)")
_PLACEHOLDER = re.compile(r"<(array|function) .*>")
_SHOWN_DIGITS = 8  # of an array's digest in its placeholder: enough to tell arrays apart in a label
_HASHED_BYTES = 2**24  # at a time, since `tobytes` makes a copy


class InMemory(str):
    """An array or a function. As text it is the placeholder that labels and traces show."""

    value: Any
    digest: str | None = None  # of an array

    @classmethod
    def of_function(cls, function: object) -> Self:
        name = getattr(function, "__name__", type(function).__name__)
        placeholder = cls(f"<function {name}>")
        placeholder.value = function
        return placeholder

    @classmethod
    def of_array(cls, values: object) -> Self:
        digest = array_digest(values)
        length = len(values) if isinstance(values, list) else 1
        shape = getattr(values, "shape", None) or [length]
        placeholder = cls(f"<array {'×'.join(map(str, shape))} {digest[:_SHOWN_DIGITS]}>")
        placeholder.value = values
        placeholder.digest = digest
        return placeholder


def is_placeholder(reference: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(reference))


def is_lost(reference: str) -> bool:
    """Whether this is a placeholder from a trace, whose array or function is no longer at hand."""
    return is_placeholder(reference) and not isinstance(reference, InMemory)


def split_function(reference: str) -> tuple[str, str]:
    """FILE.py:NAME as its file and its name."""
    file, _, name = reference.rpartition(":")
    return file, name.strip()


def split_member(reference: str) -> tuple[str, str | None]:
    """An array's file, and the member, variable or sheet if it is written as FILE:NAME."""
    match = _WITH_MEMBER.fullmatch(reference)
    return (match[1], match[2].strip()) if match else (reference, None)


def short_name(reference: str) -> str:
    """A file without its folder, a function without its file, or an array's placeholder."""
    if reference.startswith("<function "):
        return reference.removeprefix("<function ").removesuffix(">")
    if is_placeholder(reference):
        return reference[1:-1]
    if re.match(FUNCTION_PATTERN, reference):
        _, name = split_function(reference)
        return name
    file, member = split_member(reference)
    return f"{Path(file).name}:{member}" if member else Path(file).name


def digest_of(reference: str) -> str:
    """The digest of an array, of a file, or of the names and bytes of a folder's parts."""
    if isinstance(reference, InMemory) and reference.digest:
        return reference.digest
    path = Path(reference)
    if not path.is_dir():
        return file_digest(path)
    from pols.readers.parquet import parts_of  # which imports PyArrow

    try:
        digests = [(part.as_posix(), file_digest(path / part)) for part in parts_of(path)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return hashlib.sha256(repr(digests).encode()).hexdigest()


def array_digest(values: Any) -> str:
    parts: list[Any] = [np.array(getattr(values, "shape", ()))]
    parts += map(str, getattr(values, "columns", ()))
    if hasattr(values, "nnz"):
        triplets = values.tocoo()
        parts += [np.asarray(index, np.int64) for index in triplets.coords]
        parts.append(triplets.data)
    else:
        parts.append(values)
        if np.ma.is_masked(values):
            parts.append(np.ma.getmask(values))

    digest = hashlib.sha256()
    for part in parts:
        try:
            array = np.atleast_1d(part)
        except ValueError:  # ragged lists, which the problem's own checks explain
            array = np.array([repr(part)])
        digest.update(f"{array.shape} {array.dtype}".encode())
        for chunk in np.array_split(array, 1 + array.nbytes // _HASHED_BYTES):
            if chunk.dtype.hasobject:
                digest.update(repr(chunk.tolist()).encode())
            else:
                digest.update(chunk.tobytes())
    return digest.hexdigest()
