"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import io
from typing import IO

import numpy as np

from pols.readers.matrices.contents import Contents, MatrixFile, chosen_variable, from_variables

_SPARSE_PARTS = {"format", "shape", "data"}


def is_npy(file: MatrixFile) -> bool:
    return file.head.startswith(b"\x93NUMPY") or file.suffix == ".npy"


def read_npy(file: MatrixFile) -> Contents:
    """A plain file is mapped, so that the caller can check its size before it is read."""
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


def is_npz(file: MatrixFile) -> bool:
    return file.head.startswith(b"PK") and file.suffix != ".xlsx"


def read_npz(file: MatrixFile) -> Contents:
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
