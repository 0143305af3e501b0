"""Which files a command may replace: only traces and figures of pols, and none of its inputs."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from pols.cli.console import FIGURE_FORMATS
from pols.errors import InputError
from pols.figure import MARK

_MARKS = re.compile(rf"{MARK}|pols: \S+ against \S+;".encode())  # the second is that of 1.2.0


def objection_to(output: Path, inputs: Collection[str | Path] = ()) -> str | None:
    """Why a command with these inputs must not write this file, if it must not."""
    if not os.path.lexists(output):
        return None
    if output.is_file():
        if any(output.samefile(file) for file in filter(os.path.exists, inputs)):
            return "it is an input of this command"
        if _is_trace(output) or _is_own_figure(output):
            return None
    return "it is no trace or figure of pols"


def require_replaceable(
    outputs: Sequence[Path], inputs: Collection[str | Path], option: str = "--out"
) -> None:
    for output in outputs:
        if outputs.count(output) > 1:
            raise InputError(f"two inputs would both write {output}; rename one")
        if objection := objection_to(output, inputs):
            raise InputError(f"{output} would be replaced, and {objection}; give another {option}")


def _is_trace(path: Path) -> bool:
    from pols.trace.format import load_as_stored

    if not (path.suffix == ".npz" and path.is_file()):
        return False
    try:
        load_as_stored(path)
    except InputError:
        return False
    return True


def _is_own_figure(path: Path) -> bool:
    """Releases before 1.2.0 did not mark their figures, but wrote them beside their traces."""
    if path.suffix[1:].lower() not in FIGURE_FORMATS:
        return False
    contents = path.read_bytes()
    # A paper's PDF may hold the metadata of its figures, but names its own producer too.
    is_from_matplotlib = b"Matplotlib" in contents and contents.count(b"/Producer") <= 1
    if not is_from_matplotlib:
        return False
    return bool(_MARKS.search(contents)) or _is_trace(path.with_suffix(".npz"))
