"""The configs that ship with pols."""

from collections.abc import Iterator
from pathlib import Path

from pols.errors import InputError, suggest
from pols.host.files import atomic_write


def _bundle_folder() -> Path:
    """The folder of the bundled configs: a copy inside a wheel, or configs/ in a checkout."""
    packaged = Path(__file__).parent / "bundled"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "configs"


def find_config(name: Path) -> Path:
    """The file itself if it exists, or else the bundled config of that name."""
    if name.exists() and not name.is_dir():
        return name
    bundled = {path.stem: path for path in sorted(_bundle_folder().glob("*.yaml"))}
    if str(name) in bundled:
        return bundled[str(name)]
    if name.suffix or len(name.parts) > 1:
        hint = f"; the bundled config is called {name.stem}" if name.stem in bundled else ""
        raise InputError(f"{name}: no such file{hint}")
    raise InputError(f"{name}: no such file or bundled config; {suggest(str(name), bundled)}")


def copy_bundle(folder: Path) -> Iterator[tuple[Path, bool]]:
    """Copy each bundled file that the folder lacks. Yield its path, and whether it was written."""
    for original in sorted(path for path in _bundle_folder().iterdir() if path.is_file()):
        copy = folder / original.name
        is_new = not copy.exists()
        if is_new:
            with atomic_write(copy) as file:
                file.write(original.read_bytes())
        yield copy, is_new


def is_copy_of_bundled(copy: Path, original: Path) -> bool:
    """Whether the one file is still as `copy_bundle` wrote it from the other."""
    is_bundled = original.resolve().parent == _bundle_folder().resolve() and original.is_file()
    return is_bundled and copy.is_file() and copy.read_bytes() == original.read_bytes()
