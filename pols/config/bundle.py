"""The configs that ship with pols."""

import logging
from pathlib import Path

from pols.errors import InputError, nearest, suggest
from pols.host.files import BUNDLE

_SUFFIXES = (".yaml", ".yml")

log = logging.getLogger(__name__)


def find_config(name: Path) -> Path:
    """The file itself, or else the bundled config of that name, or else the file NAME.yaml."""
    if name.exists() and not name.is_dir():
        return name
    bundled = {path.stem: path for path in sorted(BUNDLE.glob("*.yaml"))}
    nearby = [path for suffix in _SUFFIXES for path in sorted(name.parent.glob(f"*{suffix}"))]
    own = next((path for path in nearby if path.stem == name.name), None)
    if original := bundled.get(str(name)):
        if own and not is_copy_of_bundled(own, original):
            log.warning(f"{name} is the bundled config; to use your own, write {own}")
        return original
    if own:
        return own
    if similar := nearest(name.stem, [path.stem for path in nearby]):
        file = next(path for path in nearby if path.stem == similar)
        raise InputError(f"{name}: no such file; did you mean {file}?")
    if name.suffix or len(name.parts) > 1:
        hint = f"; the bundled config is called {name.stem}" if name.stem in bundled else ""
        raise InputError(f"{name}: no such file{hint}")
    raise InputError(f"{name}: no such file or bundled config; {suggest(str(name), bundled)}")


def is_copy_of_bundled(copy: Path, original: Path) -> bool:
    """Whether the one file is still as `pols init` wrote it from the other."""
    is_bundled = original.resolve().parent == BUNDLE.resolve() and original.is_file()
    return is_bundled and copy.is_file() and copy.read_bytes() == original.read_bytes()
