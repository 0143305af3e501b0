"""The Parquet parts in a folder, as Spark, Polars, DuckDB and pandas lay them out."""

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from pols.errors import InputError, reason
from pols.host.files import open_input

MAGIC = b"PAR1"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

Keys = dict[str, str | None]


def parts_of(folder: Path) -> list[Path]:
    """Relative to the folder, in the order of their names."""
    parts = []
    for part in _visible_files(folder):
        with open_input(folder / part) as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"a folder must hold Parquet parts only, and {part} is none")
        parts.append(part)
    if not parts:
        raise InputError("a folder must hold Parquet parts, and this one holds none")
    return sorted(parts, key=Path.as_posix)


def keys_of(part: Path) -> Keys:
    """What the subfolders named KEY=VALUE say of all rows of a part."""
    keys: Keys = {}
    for name in part.parent.parts:
        key, is_assigned, value = name.partition("=")
        if is_assigned:
            keys[unquote(key)] = None if value == _NO_VALUE else unquote(value)
    return keys


def _visible_files(folder: Path) -> Iterator[Path]:
    for parent, subfolders, files in os.walk(folder, onerror=_refuse, followlinks=True):
        subfolders[:] = filter(_is_visible, subfolders)
        yield from (Path(parent, name).relative_to(folder) for name in filter(_is_visible, files))


def _is_visible(name: str) -> bool:
    """Writers keep their own notes in files such as _SUCCESS and .part-0.crc."""
    is_a_note = name.startswith("_") and "=" not in name
    return not (is_a_note or name.startswith("."))


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename}: cannot read: {reason(error)}")
