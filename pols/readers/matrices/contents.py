"""What every format of matrix is handed, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pols.errors import InputError, listing
from pols.host.machine import require_memory
from pols.readers.text import unpacked

if TYPE_CHECKING:
    from scipy.sparse import sparray

Values: TypeAlias = "np.ndarray | sparray"


class Contents(NamedTuple):
    values: Values  # from Python, whatever the user gave
    b: "Values | None" = None  # the right-hand side that came with A
    notices: tuple[str, ...] = ()
    names: list[str] | None = None  # of the columns


class TextFormat(NamedTuple):
    """What a config can say of a file of delimited text."""

    target: str | None = None
    decimal: str | None = None


@dataclass(kw_only=True)
class MatrixFile:
    stored: Path
    is_compressed: bool
    suffix: str  # of its own name, in lower case and without that of a compression
    head: bytes  # its first bytes, unpacked
    top: str  # the same as text, with line feeds
    role: str  # "A", "b", "x" or "x0", which picks the variable from a file that holds several
    copies: int  # of a dense array, that the caller will hold at once
    scratch: Path  # a folder that is removed once the file has been read

    @cached_property
    def path(self) -> Path:
        """The file, or an unpacked copy if it is compressed."""
        return unpacked(self.stored, self.scratch)

    def require_room(self, shape: tuple[int, ...]) -> None:
        """Refuse a dense array before it is unpacked, since a small file can hold a huge one."""
        needed = self.copies * np.dtype(float).itemsize * math.prod(shape)
        size = "×".join(map(str, shape))
        require_memory(needed, f"a dense {size} array", remedy="use a part of it")


def chosen_variable(names: list[str], role: str) -> str:
    if role in names:
        return role
    if len(names) != 1:
        raise InputError(f"holds {listing(names) or 'nothing'}; name one variable {role}")
    return names[0]


def from_variables(variables: Mapping[str, Values], name: str) -> Contents:
    has_b = name == "A" and "b" in variables
    return Contents(variables[name], b=variables["b"] if has_b else None)
