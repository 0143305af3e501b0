"""The first rows of all of a sheet's columns, also of those that hold text or were not chosen."""

from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pols.errors import InputError
from pols.readers.categories import USUAL_LEVEL
from pols.readers.numbers import NumberReader, flags, simplified
from pols.readers.request import Request
from pols.readers.rows import NamedColumn
from pols.readers.scan import Scan
from pols.readers.sheet import SkippedRows


def first_rows(scan: Scan, most_cells: int, most_columns: int) -> list[NamedColumn]:
    """Read the sheet again. If it has too many columns, only the first chosen ones are read."""
    sheet = scan.sheet
    chosen = {column.index: column for column in scan.columns}
    indices = [j for j, name in enumerate(sheet.names) if name]
    if len(indices) > most_columns:
        indices = list(chosen)[:most_columns]

    pieces: dict[int, list[pa.Array]] = {j: [] for j in indices}
    wanted = most_cells // len(indices)
    try:
        with closing(sheet.chunks(indices, SkippedRows(""))) as chunks:
            while wanted > 0 and (chunk := next(chunks, None)):
                for j, cells in zip(indices, chunk.columns, strict=True):
                    pieces[j].append(simplified(cells[:wanted]))
                wanted -= len(chunk.rows)
    except (InputError, pa.ArrowException):  # the fault is in a column that the fit does not need
        return []

    columns = []
    usual_reader = NumberReader(scan.request.missing)
    for j in indices:
        column = chosen.get(j)
        reader = column.reader if column else usual_reader
        parsed = [reader.read(cells, scan.decimal_mark.mark) for cells in pieces[j]]
        values = np.concatenate([piece.values for piece in parsed])
        words = sum(len(piece.words) for piece in parsed)
        allowed_words = 0 if column and column.categories else np.count_nonzero(~np.isnan(values))
        levels = None
        if words > allowed_words:
            is_missing = np.concatenate([piece.is_missing() for piece in parsed])
            values, levels = _as_levels(pieces[j], is_missing, scan.request)
        keeps_its_holes = bool(column and not (column.is_text or column.is_target or column.fills))
        columns.append(NamedColumn(sheet.names[j], values, keeps_its_holes, levels))
    return columns


def _as_levels(
    pieces: list[pa.Array], is_missing: np.ndarray, request: Request
) -> tuple[np.ndarray, list[str]]:
    try:
        text = pa.concat_arrays([piece.cast(pa.large_string()) for piece in pieces])
    except pa.ArrowException:  # lists and the like have no levels
        return np.full(len(is_missing), np.nan), []
    text = pc.utf8_trim_whitespace(text.fill_null(""))
    stated_levels = pa.array([USUAL_LEVEL, *map(str.lower, request.not_missing)])
    is_a_level = ~is_missing | flags(pc.is_in(pc.utf8_lower(text), stated_levels))
    encoded = text.dictionary_encode()
    return np.where(is_a_level, encoded.indices.to_numpy(), np.nan), encoded.dictionary.to_pylist()
