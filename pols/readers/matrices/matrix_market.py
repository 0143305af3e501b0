"""Matrix Market files, read strictly. The format: https://math.nist.gov/MatrixMarket/formats.html

SciPy's reader stops at the first character of a number that it does not expect, and so turns
3.77D+01 into 3.77. Here NumPy parses the numbers.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pols.errors import QUOTED_LENGTH, InputError
from pols.readers.matrices.contents import Contents, MatrixFile

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_SPELLINGS = str.maketrans("dD−\xa0\x1a", "ee-  ")  # Fortran writes its exponents with a D
_BANNER = re.compile(r"\s*%%?matrixmarket", re.IGNORECASE)  # C's printf turns %% into %
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}

Lines = Iterator[tuple[int, str]]  # each with its number


class _Banner(NamedTuple):
    is_dense: bool
    field: str
    mirror: int  # a_ji is this times a_ij; 0 if both are listed

    @property
    def numbers_a_line(self) -> int:
        if self.is_dense:
            return 1
        return 2 if self.field == "pattern" else 3


class _Size(NamedTuple):
    m: int
    n: int
    entries: int  # that are listed


def is_matrix_market(file: MatrixFile) -> bool:
    return bool(_BANNER.match(file.top)) or file.suffix in (".mtx", ".mm")


def read_matrix_market(file: MatrixFile) -> Contents:
    _, first_line = next(_filled_lines(file), (1, ""))
    banner = _read_banner(first_line)
    lines = _data_lines(file)
    size = _read_size(lines, banner)
    entries = _read_entries(lines, banner.numbers_a_line)
    if entries is None:
        raise InputError(_first_fault(_data_lines(file), banner.numbers_a_line))
    if len(entries) != size.entries:
        raise InputError(f"it announces {size.entries:,} entries and holds {len(entries):,}")

    values = np.ones(size.entries) if banner.field == "pattern" else entries[:, -1]
    notices = []
    if banner.field == "integer" and (values != np.round(values)).any():
        notices.append(
            "its header says integer, but it holds fractions, which were read as they are"
        )
    if banner.is_dense:
        return Contents(_dense(values, size, banner.mirror), notices=tuple(notices))
    matrix = _sparse(entries[:, :2], values, size, banner.mirror)
    listed = matrix.nnz
    matrix.sum_duplicates()
    if matrix.nnz < listed:
        notices.append("some entries are given more than once, and were added up")
    return Contents(matrix, notices=tuple(notices))


def _filled_lines(file: MatrixFile) -> Lines:
    for number, line in enumerate(file.lines(), 1):
        if line.strip(" \t\n\x1a"):
            yield number, line


def _data_lines(file: MatrixFile) -> Lines:
    for number, line in _filled_lines(file):
        if line.lstrip()[0] != "%":
            yield number, line.translate(_SPELLINGS)


def _read_banner(line: str) -> _Banner:
    match _BANNER.sub("%%matrixmarket", line.lower(), count=1).split():
        case ["%%matrixmarket", "matrix", _, "complex", _]:
            raise InputError("holds complex values; real numbers are needed")
        case ["%%matrixmarket", "vector", *_]:
            raise InputError("1: a `vector` is not read; save it as a `matrix` of one column")
        case [
            "%%matrixmarket",
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "unsigned-integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRROR:
            return _Banner(is_dense=layout == "array", field=field, mirror=_MIRROR[symmetry])
    raise InputError("1: not a header like `%%MatrixMarket matrix coordinate real general`")


def _read_size(lines: Lines, banner: _Banner) -> _Size:
    number, line = next(lines, (1, ""))
    words = line.split()
    needed = 2 if banner.is_dense else 3
    if len(words) != needed or not all(map(str.isdigit, words)):
        raise InputError(f"{number}: this line should give the matrix's size")
    m, n = map(int, words[:2])
    if banner.mirror and m != n:
        raise InputError(f"{number}: a symmetric matrix must be square")
    if not banner.is_dense:
        return _Size(m, n, entries=int(words[2]))
    if not banner.mirror:
        return _Size(m, n, entries=m * n)
    diagonal = n if banner.mirror > 0 else 0  # a skew-symmetric matrix does not list its zeros
    return _Size(m, n, entries=n * (n - 1) // 2 + diagonal)


def _read_entries(lines: Lines, width: int) -> np.ndarray | None:
    """Parse the lines as rows of numbers, or return None if one is at fault."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of having no entries
        entries = np.loadtxt((line for _, line in lines), comments="%", ndmin=2)
        if not entries.size:
            return entries.reshape(0, width)
        if entries.shape[1] == width:
            return entries
    return None


def _first_fault(lines: Lines, width: int) -> str:
    next(lines)  # the size
    for number, line in lines:
        data, _, _ = line.partition("%")
        words = data.split()
        for word in words:
            try:
                float(word.replace("_", "?"))  # Python allows 1_000, and NumPy does not
            except ValueError:
                remedy = "; Matrix Market needs decimal points, not commas" if "," in word else ""
                return f"{number}: {word[:QUOTED_LENGTH]!r} is not a number{remedy}"
        if len(words) != width:
            return f"{number}: {len(words)} numbers, where the header calls for {width}"
    return "its entries cannot be read as numbers"


def _dense(values: np.ndarray, size: _Size, mirror: int) -> np.ndarray:
    """Arrange values that are listed by column. With a `mirror`, they are the lower triangle."""
    if not mirror:
        return values.reshape(size.n, size.m).T
    upper = np.zeros((size.n, size.n))
    first_diagonal = 0 if mirror > 0 else 1
    upper[np.triu_indices(size.n, first_diagonal)] = values
    return upper.T + mirror * np.triu(upper, 1)


def _sparse(places: np.ndarray, values: np.ndarray, size: _Size, mirror: int) -> "coo_array":
    from scipy.sparse import coo_array

    m, n = size.m, size.n
    inside = ((places >= 1) & (places <= (m, n)) & (places == np.floor(places))).all(axis=1)
    if not inside.all():
        row, column = places[inside.argmin()]
        raise InputError(f"the entry ({row:g}, {column:g}) is outside 1…{m} × 1…{n}")
    i, j = places.T.astype(np.int64) - 1
    if not mirror:
        return coo_array((values, (i, j)), shape=(m, n))

    below = (i * n + j)[i > j]
    mirrored_above = (j * n + i)[i < j]
    if np.intersect1d(below, mirrored_above).size:
        raise InputError("its header says symmetric, but it lists both triangles; write general")
    off_diagonal = i != j
    rows = np.concatenate([i, j[off_diagonal]])
    columns = np.concatenate([j, i[off_diagonal]])
    values = np.concatenate([values, mirror * values[off_diagonal]])
    return coo_array((values, (rows, columns)), shape=(m, n))
