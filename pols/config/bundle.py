"""The configs that ship with pols."""

from pathlib import Path

from pols.errors import InputError, nearest, suggest
from pols.host.files import BUNDLE

_SUFFIXES = (".yaml", ".yml")


def find_config(name: Path) -> Path:
    """The file itself, or else the file NAME.yaml, or else the bundled config of that name."""
    for file in (name, *(Path(f"{name}{suffix}") for suffix in _SUFFIXES)):
        if file.exists() and not file.is_dir():
            return file
    bundled = {path.stem: path for path in sorted(BUNDLE.glob("*.yaml"))}
    if str(name) in bundled:
        return bundled[str(name)]
    nearby = [path for suffix in _SUFFIXES for path in sorted(name.parent.glob(f"*{suffix}"))]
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
