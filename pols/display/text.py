"""Output: tables for the terminal, and numbers for JSON."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """Aligned columns: the first `names` to the left, the rest to the right, empty ones dropped."""
    body = [[printable(cell) for cell in row] for row in rows]
    columns = []
    for j, cells in enumerate(zip(header, *body, strict=True)):
        if any(cells[1:]):
            width = max(map(len, cells))
            columns.append(
                [cell.ljust(width) if j < names else cell.rjust(width) for cell in cells]
            )
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def printable(text: str) -> str:
    """Users' text on one line, without terminal control codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = text.replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def json_numbers(values: Any) -> Any:
    """A number or an array as plain floats, with None where there is no finite number."""
    if np.ndim(values):
        return [json_numbers(value) for value in values]
    return float(values) if values is not None and np.isfinite(values) else None
