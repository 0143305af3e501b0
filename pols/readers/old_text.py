import re
from pathlib import Path

import numpy as np

from pols.errors import InputError, reason
from pols.host.files import decode, open_input

_COMMENT = re.compile(r"\s*(%|sep=|#(?!N/A|[A-Z/0]+[!?]))")  # #N/A is a hole, not a comment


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
