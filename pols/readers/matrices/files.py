"""A matrix or a vector from a file: its format is recognised, and NumPy's are read."""

import io
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pols.display.text import printable
from pols.errors import InputError, clauses, reason, suggest
from pols.host.files import open_input
from pols.readers.matrices import libsvm, matlab, matrix_market
from pols.readers.matrices.contents import (
    Contents,
    MatrixFile,
    TextFormat,
    ask_for_a_name,
    chosen_variable,
    from_variables,
    named_among,
    other_variables,
    own_suffix,
)
from pols.readers.references import InMemory, split_member
from pols.readers.text import ENCODING_OPTION, copied, decoding_fault, decompressed

_SPARSE_PARTS = {"format", "shape", "data"}
_WORKBOOK_PART = "[Content_Types].xml"

_HEAD = 2**16  # bytes: several lines of a wide matrix
_USTAR = slice(257, 262)  # where a tar archive says that it is one
_OCTAVE_HEAD = 1000  # characters, within which Octave names its first variable
_OCTAVE = re.compile(r"^[#%] (name|type): .*\n[#%] (type|rows|nnz|ndims): ", re.MULTILINE)
_RUTHERFORD_BOEING = re.compile(r"(.*\n){2}[rcipq][suhzr][ae](\s+\d+){3}", re.IGNORECASE)
_PLAIN_TEXT = TextFormat()


def _is_npy(file: MatrixFile) -> bool:
    return file.head.startswith(b"\x93NUMPY") or file.suffix == ".npy"


def _read_npy(file: MatrixFile) -> Contents:
    """Map a .npy file, so that the caller can check its size before it is read."""
    if file.is_compressed:
        file.require_room(_shape(io.BytesIO(file.head)))
    array = np.lib.format.open_memmap(file.path, mode="r")
    is_temporary = file.path.is_relative_to(file.scratch)
    return Contents(np.array(array) if is_temporary else array)


def _shape(npy: IO[bytes]) -> tuple[int, ...]:
    formats = np.lib.format
    major_version, _ = formats.read_magic(npy)
    read = formats.read_array_header_1_0 if major_version == 1 else formats.read_array_header_2_0
    shape, _, _ = read(npy)
    return shape


def _is_zip(file: MatrixFile) -> bool:
    return file.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))  # the second is empty


def _zipped_names(file: MatrixFile) -> list[str]:
    with zipfile.ZipFile(file.path) as archive:
        return archive.namelist()


def _is_npz(file: MatrixFile) -> bool:
    if not _is_zip(file) or file.suffix == ".zip":
        return False
    return file.suffix == ".npz" or all(name.endswith(".npy") for name in _zipped_names(file))


def _read_npz(file: MatrixFile) -> Contents:
    from scipy.sparse import load_npz

    with file.path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        if not _SPARSE_PARTS.issubset(archive):
            name = chosen_variable(list(archive), file)
            with archive.zip.open(f"{name}.npy") as member:
                file.require_room(_shape(member))
            unused = other_variables(list(archive), name)
            return from_variables(archive, name, file.role)._replace(unused=unused)
    matrix = load_npz(file.path)
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices in the file
        matrix.check_format(full_check=True)
    return Contents(matrix)


class _Format(NamedTuple):
    recognises: Callable[[MatrixFile], bool]
    read: Callable[[MatrixFile], Contents]


def _is_archive(file: MatrixFile) -> bool:
    is_zip = _is_zip(file) and not _is_npz(file) and _WORKBOOK_PART not in _zipped_names(file)
    return is_zip or file.head[_USTAR] == b"ustar"


def _read_archive(file: MatrixFile) -> Contents:
    from pols.readers.matrices import archives

    with archives.members_of(file.path, _is_zip(file)) as members:

        def read_member(name: str, role: str) -> Contents:
            with members[name]() as member:
                copy = copied(member, file.scratch)
            with _blaming(printable(name), file.text):
                inner = _look_at(copy, name, role, file.text, file.copies, file.scratch)
                if _is_archive(inner):
                    raise InputError("an archive within an archive; unpack the outer one")
                contents = _read(inner)
            return contents._replace(origin=clauses(f"member {printable(name)}", contents.origin))

        names = archives.with_data(members)
        if file.member:
            name = named_among(members, file.member)
        else:
            name = archives.chosen_member(names, file.role)
        contents = read_member(name, file.role)
        if file.role != "A" or contents.b is not None:
            return contents
        is_a_column = contents.values.shape[1:] in ((), (1,))
        if is_a_column and len(members) > 1 and not file.member:  # more likely it is b
            raise ask_for_a_name(members, "A")
        called_b = archives.vectors_of(name, names, "b")
        if len(called_b) != 1:
            return contents._replace(unused=(*called_b, *archives.strangers_to(name, names)))
        b = read_member(called_b[0], "b")
        notices = (*contents.notices, *(f"{b.origin}: {notice}" for notice in b.notices))
        return contents._replace(b=b.values, b_origin=b.origin, notices=notices)


# The first that recognises a file reads it. Any other file is read as a table.
_FORMATS = (
    _Format(_is_npy, _read_npy),
    _Format(matlab.is_matlab, matlab.read_matlab),
    _Format(_is_npz, _read_npz),
    _Format(matrix_market.is_matrix_market, matrix_market.read_matrix_market),
    _Format(libsvm.is_libsvm, libsvm.read_libsvm),
)


def contents_of(
    reference: str, role: str, text: TextFormat = _PLAIN_TEXT, copies: int = 1
) -> tuple[str, Contents]:
    """Read a file or an array from Python. Return its name for messages, and its contents."""
    if not isinstance(reference, InMemory):
        file, member = split_member(reference)
        return reference, read_matrix(Path(file), role, text, copies, member)
    values = reference.value
    names = [str(name) for name in values.columns] if hasattr(values, "columns") else None
    if text.target is None:
        return role, Contents(values, names=names)
    if names is None or text.target not in names:
        remedy = suggest(text.target, names) if names else "only a DataFrame has names"
        raise InputError(f"{role}: no column {text.target!r}; {remedy}")
    label = values.columns[names.index(text.target)]
    names.remove(text.target)
    A = values.drop(columns=label)
    return role, Contents(A, b=values[label], names=names, b_origin=f"column {text.target!r}")


def origin_of(reference: str, contents: Contents) -> str:
    """Where an array has come from, in words."""
    if isinstance(reference, InMemory):
        return "given in Python"
    file, _ = split_member(reference)
    return f"read from {file} ({contents.origin})" if contents.origin else f"read from {file}"


def read_matrix(
    path: Path,
    role: str,
    text: TextFormat = _PLAIN_TEXT,
    copies: int = 1,
    member: str | None = None,
) -> Contents:
    """Read a file in any format. A packed array is refused unless `copies` of it fit in memory."""
    if not path.is_dir():
        open_input(path).close()  # for its error
    with tempfile.TemporaryDirectory() as folder, _blaming(str(path), text):
        scratch = Path(folder)
        if path.is_dir():
            return _read_as_table(path, text, scratch)
        file = replace(_look_at(path, path.name, role, text, copies, scratch), member=member)
        return _read_archive(file) if _is_archive(file) else _read(file)


@contextmanager
def _blaming(name: str, text: TextFormat) -> Iterator[None]:
    """Put the name of a file before whatever goes wrong in reading it."""
    try:
        yield
    except InputError as error:
        space = "" if re.match(r"\d+: ", str(error)) else " "  # FILE:LINE: as compilers write
        raise InputError(f"{name}:{space}{error}") from None
    except UnicodeError as error:
        fault = decoding_fault(error, text.encoding, ENCODING_OPTION)
        raise InputError(f"{name}: {fault}") from None
    except MemoryError:
        raise
    except Exception as error:  # the readers raise all sorts for a damaged file
        kind = own_suffix(name) or "a matrix"
        raise InputError(f"{name}: cannot read it as {kind}: {reason(error)}") from error


def _look_at(
    path: Path, name: str, role: str, text: TextFormat, copies: int, scratch: Path
) -> MatrixFile:
    with path.open("rb") as file:
        contents = decompressed(file)
        head = contents.read(_HEAD)
    return MatrixFile(
        stored=path,
        is_compressed=contents is not file,
        suffix=own_suffix(name),
        head=head,
        text=text,
        role=role,
        member=None,
        copies=copies,
        scratch=scratch,
    )


def _read(file: MatrixFile) -> Contents:
    # These two would pass for tables of other numbers.
    if _OCTAVE.search(file.top[:_OCTAVE_HEAD]):
        raise InputError("Octave's text format is not read; in Octave, run: save -v7 A.mat A")
    if _RUTHERFORD_BOEING.match(file.top):
        raise InputError(
            "the Rutherford-Boeing (Harwell-Boeing) format is not read; take the same matrix's "
            "Matrix Market (.mtx) or MATLAB (.mat) file, which the SuiteSparse collection offers"
        )
    if file.text.target is None:  # only a table has names
        for known in _FORMATS:
            if known.recognises(file):
                return known.read(file)
    return _read_as_table(file.path, file.text._replace(sheet=file.member), file.scratch, file.top)


def _read_as_table(path: Path, text: TextFormat, scratch: Path, top: str = "") -> Contents:
    from pols.readers.matrices.from_table import read_as_table  # which imports PyArrow

    return read_as_table(path, text, scratch, top)
