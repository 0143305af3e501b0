"""How the file of a figure says that pols has drawn it."""

import re

# A keyword in the metadata. PNG, PDF and SVG all store plain ASCII as it is.
MARK = "pols: figure;"
_MARKS = re.compile(rb"pols: (figure|\S+ against \S+);")  # the second is that of release 1.2.0


def has_mark(contents: bytes) -> bool:
    return bool(_MARKS.search(contents))


def is_from_matplotlib(contents: bytes) -> bool:
    """A paper's PDF may hold the metadata of its figures, but names its own producer too."""
    return b"Matplotlib" in contents and contents.count(b"/Producer") <= 1
