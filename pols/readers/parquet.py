"""Parquet: one file, or a folder of parts as Spark, Polars, DuckDB and pandas lay them out.

`pyarrow.dataset` only parses the names of subfolders. Its listing passes over a broken link in
silence, and its scanner reads ahead until the whole file is in memory.
"""

import os
from collections.abc import Iterator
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

MAGIC = b"PAR1"
_BUFFER = 2**16  # bytes for each column; without a buffer PyArrow reads a whole row group

Keys = dict[str, str | None]  # what the subfolders named KEY=VALUE say of all rows of a part


def open_parquet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    return _sheet({path: {}})


def open_parquet_folder(folder: Path) -> Sheet:
    """Open a folder of parts, whose columns may differ. A subfolder KEY=VALUE adds a column."""
    return _sheet({folder / part: _keys_of(part) for part in parts_of(folder)})


def _sheet(parts: dict[Path, Keys]) -> Sheet:
    from pyarrow.parquet import ParquetFile

    count = 0
    done = 0
    met: dict[str, None] = {}
    index_columns = []
    for path, keys in parts.items():
        with ParquetFile(path) as file:
            count += file.metadata.num_rows
            schema = file.schema_arrow
        met |= dict.fromkeys([*schema.names, *keys])
        index_columns += (schema.pandas_metadata or {}).get("index_columns", ())
    names = list(met)

    def chunks(columns: list[int], skipped: SkippedRows) -> CellChunks:
        nonlocal done
        done = 0
        for path, keys in parts.items():
            with ParquetFile(path, buffer_size=_BUFFER, pre_buffer=False) as file:
                batches = file.iter_batches(chunk_height(len(names)), use_threads=False)
                for batch in filter(len, batches):
                    rows = done + 1 + np.arange(len(batch))
                    done += len(batch)
                    yield CellChunk([_cells(batch, keys, names[j]) for j in columns], rows)

    return Sheet(
        names=list(map(tidy, names)),
        chunks=chunks,
        progress=lambda: done / (count or 1),
        index_columns=list({tidy(name) for name in index_columns if isinstance(name, str)}),
    )


def _cells(batch: pa.RecordBatch, keys: Keys, name: str) -> pa.Array:
    """A column that the part lacks has its subfolder's value, or is empty."""
    places = batch.schema.get_all_field_indices(name)
    if len(places) > 1:
        raise InputError(f"{len(places)} columns are called {name!r}; rename all but one")
    if places:
        return batch.column(name)
    return pa.repeat(pa.scalar(keys.get(name), pa.string()), len(batch))


def parts_of(folder: Path) -> list[Path]:
    """List a folder's parts in the order of their names, relative to the folder."""
    parts = sorted(_visible_files(folder), key=Path.as_posix)
    for part in parts:
        with open_input(folder / part) as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"a folder must hold Parquet parts only, and {part} is none")
    if not parts:
        raise InputError("a folder must hold Parquet parts, and this one holds none")
    return parts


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


def _keys_of(part: Path) -> Keys:
    """The values stay text, so that a code such as 007 is kept as it is."""
    from pyarrow.dataset import HivePartitioning, get_partition_keys

    names = [unquote(name.partition("=")[0]) for name in part.parent.parts if "=" in name]
    partitioning = HivePartitioning(pa.schema((name, pa.string()) for name in names))
    return get_partition_keys(partitioning.parse(part.as_posix()))
