"""What every file format yields, and how a header and its columns are recognised."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from pols.errors import InputError, suggest

HEADER_ROWS = 100  # how far down a header is looked for


@dataclass
class Sheet:
    names: list[str]
    batches: Callable[[list[int]], Iterator[list[pa.Array]]]  # of the given columns
    row_number: Callable[[int], int]  # as the user sees it, for a row's index among the batches
    progress: Callable[[], float]  # from 0 to 1
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)


def tidy(name: object) -> str:
    """A name without stray spaces, line breaks or invisible characters."""
    text = unicodedata.normalize("NFC", "" if name is None else str(name))
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.split())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ")


def find_column(names: Sequence[str], wanted: str) -> int:
    """The column of that name or, failing that, of that name in any letter case."""
    matches = [j for j, name in enumerate(names) if name == tidy(wanted)]
    matches = matches or [j for j, name in enumerate(names) if _folded(name) == _folded(wanted)]
    if not matches:
        raise InputError(f"no column {wanted!r}; {suggest(wanted, filter(None, names))}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {wanted!r}; rename all but one")
    return matches[0]


class Header(NamedTuple):
    has_target: bool
    filled: int  # cells
    row: int


def find_header(rows: Sequence[Sequence[object]], target: str) -> Header:
    """The first row that names the target and is about as full as any; else the fullest."""
    candidates, wanted = [], _folded(target)
    for i, row in enumerate(rows):
        names = [name for cell in row if (name := tidy(cell))]
        is_caption = len(names) < 2 or (len(names) == 2 and names[0].endswith(":"))
        has_target = not is_caption and any(_folded(name) == wanted for name in names)
        candidates.append(Header(has_target, len(names), i))
    candidates = [header for header in candidates if header.has_target] or candidates
    if not candidates:
        return Header(False, 0, 0)
    fullest = max(header.filled for header in candidates)
    # A header may have one blank more than a row of data: over the row numbers.
    return next(header for header in candidates if header.filled >= fullest - header.has_target)
