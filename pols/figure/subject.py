"""What a saved figure shows. Its file says so, and so one with other axes is never lost to it."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from pols.choices.metrics import ERROR
from pols.config.axes import DEFAULT_AXIS
from pols.errors import PolsError, listing, reason

log = logging.getLogger(__name__)

# In plain ASCII, which PNG, PDF and SVG all store as it is.
_KEYWORD = re.compile(rb"pols: ([\w.%~-]+) against ([\w.%~-]+);")


class Subject(NamedTuple):
    x: str
    y: str

    def as_keyword(self) -> str:
        return f"pols: {quote(self.y, safe='')} against {quote(self.x, safe='')};"

    def as_name(self) -> str:
        words = self.x if self.y == ERROR.name else f"{self.y}-{self.x}"
        return re.sub(r"[^\w.-]", "_", words)


_USUAL = Subject(DEFAULT_AXIS, ERROR.name)


def set_aside(paths: Iterable[Path], subject: Subject) -> None:
    """Rename those of the files that show something else."""
    renamed = defaultdict(list)
    for path in filter(Path.is_file, paths):
        try:
            former = _subject_of(path)
            if (former or _USUAL) != subject:
                renamed[former].append(str(path.replace(_place_for(path, former))))
        except OSError as error:
            raise PolsError(f"{path}: cannot keep the earlier figure: {reason(error)}") from error
    for former, names in renamed.items():
        shown = f", of {former.y} against {former.x}," if former else ""
        log.info(f"the earlier figure{shown} is kept as {listing(names)}")


def _subject_of(path: Path) -> Subject | None:
    """None for a figure from release 1.1.0, or from another program."""
    found = _KEYWORD.search(path.read_bytes())
    if not found:
        return None
    y, x = (unquote(part.decode()) for part in found.groups())
    return Subject(x, y)


def _place_for(path: Path, subject: Subject | None) -> Path:
    """It may take the place of an older version of itself, and of nothing else."""
    stem = f"{path.stem}-{subject.as_name() if subject else 'earlier'}"
    place = path.with_stem(stem)
    numbers = count(2)
    while not _is_free(place, subject):
        place = path.with_stem(f"{stem}-{next(numbers)}")
    return place


def _is_free(place: Path, subject: Subject | None) -> bool:
    if place.with_suffix(".npz").exists():  # the name is another trace's
        return False
    return not place.exists() or (subject is not None and _subject_of(place) == subject)
