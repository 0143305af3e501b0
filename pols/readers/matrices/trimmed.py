"""A copy of a matrix's text without what programs and people put at the ends of its lines."""

import re
from contextlib import closing
from pathlib import Path

from pols.readers.formats.lines import TextFile, split_lines

_BLOCK = 2**20  # characters copied at a time
_QUOTED_LINE = re.compile(r'"([^"]*|".*")"')
# One number with either decimal mark, such as "1,5" or "1,234.5", which needs its quotes.
_ONE_NUMBER = re.compile(
    r"[-+−]?(\d*[.,]?\d*|\d{1,3}([.,])\d{3}(\2\d{3})*([.,]\d*)?)([eE][-+]?\d+)?"
)


def write_trimmed(path: Path, copy: Path) -> None:
    """Lines lose their indentation, closing delimiters, and quotes around a whole row."""
    rows_are_quoted = None  # the first block settles it
    with (
        closing(TextFile(path, None).blocks(_BLOCK)) as blocks,
        copy.open("w", encoding="utf-8") as file,
    ):
        for block in blocks:
            lines = [_trimmed(line) for line in split_lines(block)]
            if rows_are_quoted is None:
                rows_are_quoted = any(map(_is_a_quoted_row, lines))
            if rows_are_quoted:
                lines = [_trimmed(line.replace('"', "")) for line in lines]
            file.writelines(f"{line}\n" for line in lines)


def _trimmed(line: str) -> str:
    return line.strip().rstrip(",; \t")


def _is_a_quoted_row(line: str) -> bool:
    quoted = _QUOTED_LINE.fullmatch(line)
    return quoted is not None and not _ONE_NUMBER.fullmatch(quoted[1].strip())
