"""Parquet: one file, or a folder of parts as Spark, Polars, DuckDB and pandas lay them out."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from pols.errors import InputError, reason
from pols.host.files import open_input
from pols.readers.request import Request
from pols.readers.rows import chunk_height
from pols.readers.sheet import CellChunk, CellChunks, Sheet, SkippedRows, tidy

_BUFFER = 2**16  # bytes for each column; without a buffer PyArrow reads a whole row group

Slot = tuple[str, int]  # a column's name, and how many before it in its file have that name

MAGIC = b"PAR1"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"

Keys = dict[str, str | None]


def open_parquet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    return _sheet({path: {}})


def open_parquet_folder(folder: Path) -> Sheet:
    """Open a folder of parts, whose columns may differ. A subfolder KEY=VALUE adds a column."""
    return _sheet({folder / part: _keys_of(part) for part in parts_of(folder)})


def _sheet(parts: dict[Path, Keys]) -> Sheet:
    from pyarrow.parquet import ParquetFile

    count = 0
    done = 0
    slots: dict[Slot, None] = {}  # in the order in which they are met
    index_columns = []
    for path, keys in parts.items():
        with ParquetFile(path) as file:
            count += file.metadata.num_rows
            schema = file.schema_arrow
        slots |= dict.fromkeys([*_slots(schema.names), *_slots(keys)])
        index_columns += (schema.pandas_metadata or {}).get("index_columns", ())
    places = list(slots)

    def chunks(columns: list[int], skipped: SkippedRows) -> CellChunks:
        nonlocal done
        done = 0
        for path, keys in parts.items():
            with ParquetFile(path, buffer_size=_BUFFER, pre_buffer=False) as file:
                batches = file.iter_batches(chunk_height(len(places)), use_threads=False)
                for batch in filter(len, batches):
                    rows = done + 1 + np.arange(len(batch))
                    done += len(batch)
                    yield CellChunk(_cells(batch, keys, [places[j] for j in columns]), rows)

    return Sheet(
        names=[tidy(name) for name, _ in places],
        chunks=chunks,
        progress=lambda: done / (count or 1),
        index_columns=list({tidy(name) for name in index_columns if isinstance(name, str)}),
    )


def _slots(names: Iterable[str]) -> Iterator[Slot]:
    earlier: Counter[str] = Counter()
    for name in names:
        yield name, earlier[name]
        earlier[name] += 1


def _cells(batch: pa.RecordBatch, keys: Keys, wanted: list[Slot]) -> list[pa.Array]:
    """Pick the wanted columns. One that the part lacks has its subfolder's value, or is empty."""
    stored = dict(zip(_slots(batch.schema.names), batch.columns, strict=True))
    columns = []
    for name, repeat in wanted:
        if (name, repeat) in stored:
            columns.append(stored[name, repeat])
        else:
            columns.append(pa.repeat(pa.scalar(keys.get(name), pa.string()), len(batch)))
    return columns


def parts_of(folder: Path) -> list[Path]:
    """List a folder's parts in the order of their names, relative to the folder."""
    parts = []
    for part in _visible_files(folder):
        with open_input(folder / part) as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"a folder must hold Parquet parts only, and {part} is none")
        parts.append(part)
    if not parts:
        raise InputError("a folder must hold Parquet parts, and this one holds none")
    return sorted(parts, key=Path.as_posix)


def _keys_of(part: Path) -> Keys:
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
    """Whether a name may hold data, unlike the writers' own _SUCCESS and .part-0.crc."""
    is_a_note = name.startswith("_") and "=" not in name
    return not (is_a_note or name.startswith("."))


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename}: cannot read: {reason(error)}")
