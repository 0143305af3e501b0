"""Output: tables for the terminal, and numbers for JSON."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from pols.errors import listing

JsonNumbers: TypeAlias = "float | list[JsonNumbers] | None"

_PLAIN_SIZES = (0.01, 1000)  # a number in this range needs no power of ten
_EXPONENT_ROUNDING = 1e-12  # within which a number is taken for 10^-4.5 or the like
_NUMBER = re.compile(r"\d[\d.e+-]*")


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """Align a table, with the first `names` columns to the left. Empty columns are dropped."""
    body = [[printable(cell) for cell in row] for row in rows]
    columns = []
    for j, cells in enumerate(zip(map(printable, header), *body, strict=True)):
        if not any(cells[1:]):
            continue
        width = max(map(len, cells))
        align = str.ljust if j < names else str.rjust
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def printable(text: str) -> str:
    """Users' text on one line, without terminal control codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def distinct_notes(notes: Iterable[str]) -> list[str]:
    """Each note once. Of those that differ only in their problems' numbers, the first stays."""
    by_wording: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        by_wording.setdefault(_NUMBER.sub("", note), []).append(note)
    return [
        f"{first} (the numbers differ between the problems)" if others else first
        for first, *others in by_wording.values()
    ]


def once_each(remarks: Iterable[tuple[str, str | None]]) -> list[str]:
    """Write pairs of a name and a remark. Each remark stands once, after its first name."""
    names: dict[str, list[str]] = {}
    for name, remark in remarks:
        if remark:
            names.setdefault(remark, []).append(name)
    return [f"{listing(own, most=1)}: {remark}" for remark, own in names.items()]


def told_apart(first: float, second: float, digits: int = 2) -> tuple[str, str]:
    """Write two numbers with these digits, or with as many more as tell them apart."""
    while first != second and f"{first:.{digits}g}" == f"{second:.{digits}g}":
        digits += 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def number_as_typed(number: float) -> tuple[str, str]:
    """Write a setting such as a step size as it was probably typed, as text and as mathematics."""
    least, most = _PLAIN_SIZES
    has_few_digits = float(f"{number:.4g}") == number
    if number <= 0 or isinstance(number, int) or (least <= number < most and has_few_digits):
        return plain_number(number), plain_number(number)

    digits, _, exponent = f"{number:.3e}".partition("e")
    mantissa = f"{float(digits):g}"
    power = int(exponent)
    if mantissa == "1":
        return f"1e{power}", f"10^{{{power}}}"
    logarithm = math.log10(number)
    if abs(logarithm - round(logarithm, 2)) < _EXPONENT_ROUNDING:
        return f"10^{logarithm:.4g}", f"10^{{{logarithm:.4g}}}"
    return f"{mantissa}e{power}", rf"{mantissa} \times 10^{{{power}}}"


def plain_number(number: float) -> str:
    """Write a setting for a table or a message. A whole number keeps all its digits."""
    return str(number) if isinstance(number, int) else f"{number:.4g}"


def inert(text: str) -> str:
    """Escape text so that a spreadsheet will not run it as a formula."""
    text = text.replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def json_numbers(values: np.ndarray | float | None) -> JsonNumbers:
    """A number or an array as plain floats, with None where there is no finite number."""
    if isinstance(values, np.ndarray) and values.ndim > 0:
        return [json_numbers(value) for value in values]
    if values is None or not np.isfinite(values):
        return None
    return float(values)
