"""Read a complete A or b from .npy, .mat, Matrix Market or plain numeric CSV."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from pols.errors import InputError, listing, reason
from pols.host.files import decode, open_input
from pols.host.machine import require_memory

_COMMENT = re.compile(r"\s*(%|sep=|#(?!N/A|[A-Z/0]+[!?]))")  # #N/A is a hole, not a comment
_COPIES = 3  # as read, as float64, and factorised or padded


def read_array(path: Path, role: str) -> np.ndarray:
    """The array in a file. `role` is "A" or "b", and picks the variable from a .mat file."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    array: Any
    try:
        if suffix == ".npy":
            array = np.lib.format.open_memmap(path, mode="r")
        elif suffix == ".mat":
            array = _read_matlab(path, role)
        elif suffix in (".mtx", ".mm"):
            array = _read_matrix_market(path)
        elif path.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
            array = _read_text(path)
        else:
            raise InputError(f"{path}: unknown file type; use .npy, .mat, .mtx or .csv")
    except InputError:
        raise
    except Exception as error:  # the readers raise all sorts for a damaged file
        raise InputError(f"{path}: cannot read it as {suffix}: {reason(error)}") from error
    _require_room(path, array.shape)
    return array.toarray() if hasattr(array, "toarray") else array


def _require_room(path: Path, shape: tuple[int, ...]) -> None:
    what = f"{path}: a dense {'×'.join(map(str, shape))} problem"
    require_memory(8.0 * _COPIES * math.prod(shape), what, "use a part of it")


def _read_matlab(path: Path, role: str) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        names = [name for name, _, _ in whosmat(str(path))]
    except NotImplementedError:
        raise InputError(f"{path}: a MATLAB v7.3 file; save it with the option -v7") from None
    if role not in names and len(names) != 1:
        raise InputError(f"{path}: holds {listing(names) or 'nothing'}; name one variable {role}")
    name = role if role in names else names[0]
    return loadmat(str(path), variable_names=[name], spmatrix=False)[name]


def _read_matrix_market(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    _require_room(path, mminfo(path)[:2])
    return mmread(path, spmatrix=False)


def _read_text(path: Path) -> np.ndarray:
    with open_input(path) as file:
        numbered = enumerate(decode(file.read()).replace("−", "-").splitlines(), 1)
    lines = {
        number: line.replace('"', "").strip().rstrip(",;")
        for number, line in numbered
        if line.strip(" \t,;\x1a\xa0") and not _COMMENT.match(line)
    }
    if not lines:
        raise InputError(f"{path}: holds no numbers")
    first = next(iter(lines.values()))
    delimiter = next((mark for mark in ";\t," if mark in first), None)
    if delimiter in (";", "\t"):
        lines = _with_decimal_points(path, lines)
    try:
        array = np.loadtxt(list(lines.values()), comments=None, delimiter=delimiter, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}:{_first_fault(lines, delimiter) or reason(error)}") from None
    if _starts_with_column_numbers(array):
        raise InputError(
            f"{path}:{next(iter(lines))}: this looks like a header of column numbers; "
            "save the file without header and index, or as .npy"
        )
    return array


def _with_decimal_points(path: Path, lines: dict[int, str]) -> dict[int, str]:
    with_comma = [number for number, line in lines.items() if "," in line]
    grouped = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?!\d)")
    if with_comma and not any("," in grouped.sub("", lines[number]) for number in with_comma):
        raise InputError(
            f"{path}:{with_comma[0]}: a comma here may mark thousands or decimals; "
            "save the file with decimal points and no thousands separator"
        )
    return {number: line.replace(",", ".") for number, line in lines.items()}


def _starts_with_column_numbers(array: np.ndarray) -> bool:
    numbered = array.shape[1] > 2 and np.array_equal(array[0], np.arange(array.shape[1]))
    return bool(numbered and (array % 1 != 0).any())


def _first_fault(lines: dict[int, str], delimiter: str | None) -> str | None:
    width = len(next(iter(lines.values())).split(delimiter))
    for number, line in lines.items():
        cells = line.split(delimiter)
        for column, cell in enumerate(cells, 1):
            try:
                float(cell)
            except ValueError:
                return (
                    f"{number}: column {column} holds {cell[:40]!r}; the file must hold numbers "
                    "only, with no header and no gaps"
                )
        if len(cells) != width:
            return f"{number}: {len(cells)} values where the first row has {width}"
    return None
