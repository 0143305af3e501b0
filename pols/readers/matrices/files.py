"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pols.errors import InputError, listing, missing_extra, reason, suggest
from pols.host.files import decode, open_input
from pols.readers.matrices import matrix_market
from pols.readers.matrices.contents import (
    Contents,
    MatrixFile,
    TextFormat,
    chosen_variable,
    from_variables,
)
from pols.readers.references import InMemory
from pols.readers.text import TextFile, decompressed, members_of_tar

_SPARSE_PARTS = {"format", "shape", "data"}

_SUITESPARSE = "Problem"  # the struct in which that collection keeps A and b

_LINE = re.compile(r"^\s*[-+.\d][^\s:]*( +qid:\d+)?(\s+\d+:[-+.\d]\S*)+\s*(#.*)?$", re.MULTILINE)
_BLOCK = 2**16  # characters copied at a time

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


def _is_npz(file: MatrixFile) -> bool:
    return file.head.startswith(b"PK") and file.suffix != ".xlsx"


def _read_npz(file: MatrixFile) -> Contents:
    from scipy.sparse import load_npz

    with file.path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        if not _SPARSE_PARTS.issubset(archive):
            name = chosen_variable(list(archive), file.role)
            with archive.zip.open(f"{name}.npy") as member:
                file.require_room(_shape(member))
            return from_variables(archive, name)
    matrix = load_npz(file.path)
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices in the file
        matrix.check_format(full_check=True)
    return Contents(matrix)


def _is_matlab(file: MatrixFile) -> bool:
    return file.head.startswith(b"MATLAB") or file.suffix == ".mat"


def _read_matlab(file: MatrixFile) -> Contents:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(str(file.path), appendmat=False)
    except NotImplementedError:
        raise InputError("a MATLAB v7.3 file; save it with the option -v7") from None
    names = [name for name, _, _ in listed]
    if _SUITESPARSE in names and file.role not in names:
        name = _SUITESPARSE
    else:
        name = chosen_variable(names, file.role)
    for listed_name, shape, kind in listed:
        if listed_name == name and kind != "sparse":
            file.require_room(shape)
    variables = loadmat(str(file.path), appendmat=False, variable_names=[name, "b"], spmatrix=False)

    fields = variables[name].dtype.names
    if not fields:  # it is no struct
        return from_variables(variables, name)
    if file.role not in fields:
        raise InputError(f"the struct {name} has no field {file.role}, only {listing(fields)}")
    return from_variables({field: variables[name][field].item() for field in fields}, file.role)


def _is_libsvm(file: MatrixFile) -> bool:
    return bool(_LINE.search(file.top + "\n"))


def _read_libsvm(file: MatrixFile) -> Contents:
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise InputError(missing_extra("a LIBSVM file", "sklearn")) from None

    with (file.scratch / "libsvm").open("w+b") as plain:  # the reader takes ASCII lines only
        plain.writelines(block.encode() for block in TextFile(file.path, None).blocks(_BLOCK))
        plain.seek(0)
        try:
            A, b = load_svmlight_file(plain)
        except ValueError as error:
            raise InputError(f"cannot read it as LIBSVM text: {reason(error)}") from None
    return Contents(A, b) if file.role == "A" else Contents(b)


class _Format(NamedTuple):
    recognises: Callable[[MatrixFile], bool]
    read: Callable[[MatrixFile], Contents]


def _is_tar(file: MatrixFile) -> bool:
    return file.head[_USTAR] == b"ustar"


def _read_collection_archive(file: MatrixFile) -> Contents:
    """Read SuiteSparse's NAME.tar.gz, with NAME.mtx and perhaps NAME_b.mtx and NAME_x.mtx."""
    members = members_of_tar(file.path, file.scratch)
    matrices = [name for name in members if name.endswith((".mtx", ".rb"))]
    if not matrices:
        raise InputError("the archive holds no Matrix Market file; unpack it")
    A_name = min(matrices, key=len)
    b_name = f"{Path(A_name).stem}_b.mtx"

    def read_member(name: str, role: str) -> Contents:
        return _read(_look_at(members[name], name, role, file.copies, file.scratch), _PLAIN_TEXT)

    if file.role != "A":
        wanted = f"{Path(A_name).stem}_{file.role}.mtx"
        if wanted not in members:
            raise InputError(f"the archive holds no {wanted}")
        return read_member(wanted, file.role)
    b = read_member(b_name, "b").values if b_name in members else None
    return read_member(A_name, "A")._replace(b=b)


# The first that recognises a file reads it. Any other file is read as a table.
_FORMATS = (
    _Format(_is_npy, _read_npy),
    _Format(_is_matlab, _read_matlab),
    _Format(_is_npz, _read_npz),
    _Format(_is_tar, _read_collection_archive),
    _Format(matrix_market.is_matrix_market, matrix_market.read_matrix_market),
    _Format(_is_libsvm, _read_libsvm),
)


def contents_of(
    reference: str, role: str, text: TextFormat = _PLAIN_TEXT, copies: int = 1
) -> tuple[str, Contents]:
    """Read a file or an array from Python. Return its name for messages, and its contents."""
    if not isinstance(reference, InMemory):
        return reference, read_matrix(Path(reference), role, text, copies)
    values = reference.value
    names = [str(name) for name in values.columns] if hasattr(values, "columns") else None
    if text.target is None:
        return role, Contents(values, names=names)
    if names is None or text.target not in names:
        remedy = suggest(text.target, names) if names else "only a DataFrame has names"
        raise InputError(f"{role}: no column {text.target!r}; {remedy}")
    label = values.columns[names.index(text.target)]
    names.remove(text.target)
    return role, Contents(values.drop(columns=label), b=values[label], names=names)


def read_matrix(path: Path, role: str, text: TextFormat = _PLAIN_TEXT, copies: int = 1) -> Contents:
    """Read a file in any format. A packed array is refused unless `copies` of it fit in memory."""
    if not path.is_dir():
        open_input(path).close()  # for its error
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        try:
            if path.is_dir():
                return _read_as_table(path, text, scratch)
            return _read(_look_at(path, path.name, role, copies, scratch), text)
        except InputError as error:
            space = "" if re.match(r"\d+: ", str(error)) else " "  # FILE:LINE: as compilers write
            raise InputError(f"{path}:{space}{error}") from None
        except MemoryError:
            raise
        except Exception as error:  # the readers raise all sorts for a damaged file
            kind = Path(path.name.removesuffix(".gz")).suffix or "a matrix"
            raise InputError(f"{path}: cannot read it as {kind}: {reason(error)}") from error


def _look_at(path: Path, name: str, role: str, copies: int, scratch: Path) -> MatrixFile:
    with path.open("rb") as file:
        contents = decompressed(file)
        head = contents.read(_HEAD)
    return MatrixFile(
        stored=path,
        is_compressed=contents is not file,
        suffix=Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix,
        head=head,
        top=re.sub(r"\r\n?", "\n", decode(head)),
        role=role,
        copies=copies,
        scratch=scratch,
    )


def _read(file: MatrixFile, text: TextFormat) -> Contents:
    # These two would pass for tables of other numbers.
    if _OCTAVE.search(file.top[:_OCTAVE_HEAD]):
        raise InputError("Octave's text format is not read; in Octave, run: save -v7 A.mat A")
    if _RUTHERFORD_BOEING.match(file.top):
        raise InputError(
            "the Rutherford-Boeing (Harwell-Boeing) format is not read; download the Matrix Market "
            "or MATLAB form, or convert it with scipy.io.hb_read and scipy.io.mmwrite"
        )
    if text.target is None:  # only a table has names
        for known in _FORMATS:
            if known.recognises(file):
                return known.read(file)
    return _read_as_table(file.path, text, file.scratch)


def _read_as_table(path: Path, text: TextFormat, scratch: Path) -> Contents:
    from pols.readers.matrices.from_table import read_as_table  # which imports PyArrow

    return read_as_table(path, text, scratch)
