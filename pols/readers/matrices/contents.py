"""What every format of matrix is handed, and what it returns."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pols.display.text import printable
from pols.errors import InputError, listing
from pols.host.machine import require_memory
from pols.readers.text import TextFile, split_lines, unpacked

if TYPE_CHECKING:
    from scipy.sparse import sparray

Values: TypeAlias = "np.ndarray | sparray"

COMPRESSION = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_MOST_LISTED = 20  # members or variables to choose from
_BLOCK = 2**16  # characters read at a time


class Contents(NamedTuple):
    values: Values  # from Python, whatever the user gave
    b: "Values | None" = None  # the right-hand side that came with A
    notices: tuple[str, ...] = ()
    names: list[str] | None = None  # of the columns
    origin: str = ""  # within the file, such as "variable A"
    b_origin: str = ""
    unused: tuple[str, ...] = ()  # members or variables, one of which may have been meant as b


class TextFormat(NamedTuple):
    """What a config can say of a table."""

    target: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    as_is: bool = False
    drop_incomplete: bool = False  # a hole is then read as NaN
    sheet: str | None = None  # from FILE:SHEET


@dataclass(kw_only=True)
class MatrixFile:
    stored: Path
    is_compressed: bool
    suffix: str  # of its own name, in lower case and without that of a compression
    head: bytes  # its first bytes, unpacked
    text: TextFormat
    role: str  # "A", "b", "x" or "x0", which picks the variable from a file that holds several
    member: str | None  # or else the variable that the user has named
    copies: int  # of a dense array, that the caller will hold at once
    scratch: Path  # a folder that is removed once the file has been read

    @cached_property
    def path(self) -> Path:
        """The file, or an unpacked copy if it is compressed."""
        return unpacked(self.stored, self.scratch)

    @cached_property
    def top(self) -> str:
        """The head as text with line feeds, by which a format is recognised."""
        text = self.head.decode(self.text.encoding or "utf-8", errors="replace")
        return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))

    def lines(self) -> Iterator[str]:
        blocks = TextFile(self.path, self.text.encoding).blocks(_BLOCK)
        return chain.from_iterable(map(split_lines, blocks))

    def require_room(self, shape: tuple[int, ...]) -> None:
        """Refuse a dense array before it is unpacked, since a small file can hold a huge one."""
        needed = self.copies * np.dtype(float).itemsize * math.prod(shape)
        size = "×".join(map(str, shape))
        require_memory(needed, f"a dense {size} array", remedy="use a part of it")


def own_suffix(name: str) -> str:
    """A file's suffix in lower case, without that of a compression."""
    return Path(COMPRESSION.sub("", name)).suffix.lower()


def ask_for_a_name(names: Collection[str], role: str) -> InputError:
    if not names:
        return InputError("holds nothing")
    return InputError(
        f"holds {listed(names)}, and it is not clear which is {role}; "
        f"name it after a colon, as in `{role}: FILE:{printable(next(iter(names)))}`"
    )


def named_among(names: Collection[str], wanted: str) -> str:
    """The member or variable that the user means, who may leave out its folder."""
    wanted = wanted.replace("\\", "/")
    if wanted in names:
        return wanted
    found = [name for name in names if name.endswith(f"/{wanted}")]
    if len(found) != 1:
        raise InputError(f"holds no single {wanted!r}; choose from {listed(names)}")
    return found[0]


def chosen_variable(names: list[str], file: MatrixFile) -> str:
    if file.member:
        return named_among(names, file.member)
    if file.role in names:
        return file.role
    if len(names) != 1:
        raise ask_for_a_name(names, file.role)
    return names[0]


def from_variables(
    variables: Mapping[str, Values], name: str, role: str, struct: str = ""
) -> Contents:
    contents = Contents(variables[name], origin=f"variable {struct}{name}")
    if role != "A" or name == "b" or "b" not in variables:
        return contents
    return contents._replace(b=variables["b"], b_origin=f"variable {struct}b")


def other_variables(names: list[str], name: str) -> tuple[str, ...]:
    return tuple(other for other in names if other not in (name, "x", "x0"))


def listed(names: Collection[str]) -> str:
    return printable(listing(names, _MOST_LISTED))
