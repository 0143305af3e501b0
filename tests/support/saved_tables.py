"""The numbers of a table, and ways of saving them."""

import io
import json
import shlex
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

NUMBERS = np.random.default_rng(0).normal(20, 4, (30, 3)).round(2)
ROWS = [",".join(map(str, row)) for row in NUMBERS]
FRAME = pd.DataFrame(NUMBERS, columns=["a", "b", "y"])


def text(*parts):
    return "".join(
        f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part)
    )


def workbook(rows, merged=(), edit=lambda xml: xml):
    book, file, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(edited, "w") as sink:
        for name in source.namelist():
            sink.writestr(name, edit(source.read(name).decode()))
    return edited.getvalue()


def parquet(**more):
    pyarrow.parquet.write_table(pa.table(dict(FRAME.items()) | more), file := io.BytesIO())
    return file.getvalue()


def pasted(cli, message):
    """The reports of the command lines in a message, which must have `--json`."""
    commands = [shlex.split(line) for line in message.splitlines() if line.startswith("    pols ")]
    return [json.loads(cli(*command[1:]).stdout) for command in commands]
