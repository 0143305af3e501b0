"""What every format of table yields, and how its columns are found by name."""

import threading
import unicodedata
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pols.errors import QUOTED_LENGTH, InputError, listing, suggest

MAX_COLUMNS = 100_000  # each costs Python's time in every chunk of rows
_TIDIED_LENGTH = 200  # characters that are tidied for a message: a row may be megabytes long

CellChunks = Generator["CellChunk", None, None]


class CellChunk(NamedTuple):
    """The cells of some consecutive rows, by column."""

    columns: list[pa.Array]
    rows: np.ndarray  # their numbers, as a spreadsheet shows them


class SkippedRows:
    """Rows that are neither data nor blank, for one notice."""

    SHOWN = 3  # the notice quotes the first few, and counts the others

    def __init__(self, why: str) -> None:
        self._why = why
        self._count = 0
        self._first: list[tuple[int, str]] = []
        self._adding = threading.Lock()

    def add(self, row: int, text: str) -> None:
        quoted = tidy(text[:_TIDIED_LENGTH])[:QUOTED_LENGTH]
        with self._adding:
            self._count += 1
            self._first = sorted([*self._first, (row, quoted)])[: self.SHOWN]

    def add_unshown(self, count: int) -> None:
        with self._adding:
            self._count += count

    def notices(self) -> list[str]:
        if not self._count:
            return []
        shown = listing(f"row {row} ({text!r})" for row, text in self._first)
        others = self._count - len(self._first)
        more = f" and {others:,} more" if others else ""
        return [f"left out {self._why}: {shown}{more}"]


@dataclass(kw_only=True)
class Sheet:
    names: list[str]
    # The rows of these columns. Lines that are no rows of the table are added to the second.
    chunks: Callable[[list[int], SkippedRows], CellChunks]
    progress: Callable[[], float]  # from 0 to 1
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)
    other_names: dict[str, int] = field(default_factory=dict)  # from a header of two rows
    index_columns: Sequence[str] = ()  # they label the rows, and are read only if asked for
    has_header: bool = True
    rivals: Sequence[str] = ()  # the worksheets that would do, if there are several

    def __post_init__(self) -> None:
        require_few_columns(len(self.names))

    def find(self, wanted: str) -> int:
        """The column of that name or, failing that, of that name in any letter case."""
        names = self.names
        matches = [j for j, name in enumerate(names) if name == tidy(wanted)]
        matches = matches or [j for j, name in enumerate(names) if folded(name) == folded(wanted)]
        matches = matches or [j for name, j in self.other_names.items() if name == folded(wanted)]
        if not matches:
            raise InputError(f"no column {wanted!r}; {suggest(wanted, filter(None, names))}")
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called {wanted!r}; rename all but one")
        return matches[0]


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"{count:,} columns, and a table may have {MAX_COLUMNS:,}")


def numbered_names(width: int) -> list[str]:
    """The names 1, 2, 3, … for the columns of a table without a header."""
    return [str(j + 1) for j in range(width)]


def tidy(name: object) -> str:
    """A name without stray spaces, line breaks or invisible characters."""
    text = unicodedata.normalize("NFC", "" if name is None else str(name))
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.split())


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ")
