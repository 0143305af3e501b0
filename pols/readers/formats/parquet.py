"""Parquet: one file, or a folder of parts."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from pols.readers.formats.parts import Keys, keys_of, parts_of
from pols.readers.request import Request
from pols.readers.rows import piece_height
from pols.readers.sheet import Lot, Lots, Sheet, SkippedRows, tidy

_BUFFER = 2**16  # bytes for each column; without a buffer PyArrow reads a whole row group

Slot = tuple[str, int]  # a column's name, and how many before it in its file have that name


def open_parquet(path: Path, request: Request, cleanup: ExitStack) -> Sheet:
    return _sheet({path: {}})


def open_parquet_folder(folder: Path) -> Sheet:
    """Parts may differ in their columns and types. A subfolder named KEY=VALUE adds a column."""
    return _sheet({folder / part: keys_of(part) for part in parts_of(folder)})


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

    def lots(columns: list[int], skipped: SkippedRows) -> Lots:
        nonlocal done
        done = 0
        for path, keys in parts.items():
            with ParquetFile(path, buffer_size=_BUFFER, pre_buffer=False) as file:
                batches = file.iter_batches(piece_height(len(places)), use_threads=False)
                for batch in filter(len, batches):
                    rows = done + 1 + np.arange(len(batch))
                    done += len(batch)
                    yield Lot(_cells(batch, keys, [places[j] for j in columns]), rows)

    return Sheet(
        names=[tidy(name) for name, _ in places],
        lots=lots,
        progress=lambda: done / (count or 1),
        index_columns=list({tidy(name) for name in index_columns if isinstance(name, str)}),
    )


def _slots(names: Iterable[str]) -> Iterator[Slot]:
    earlier: Counter[str] = Counter()
    for name in names:
        yield name, earlier[name]
        earlier[name] += 1


def _cells(batch: pa.RecordBatch, keys: Keys, wanted: list[Slot]) -> list[pa.Array]:
    """A column that the part lacks has its subfolder's value, or else is empty."""
    stored = dict(zip(_slots(batch.schema.names), batch.columns, strict=True))
    columns = []
    for name, repeat in wanted:
        if (name, repeat) in stored:
            columns.append(stored[name, repeat])
        else:
            columns.append(pa.repeat(pa.scalar(keys.get(name), pa.string()), len(batch)))
    return columns
