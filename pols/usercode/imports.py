"""The user's own modules: telling them from libraries, and importing them as a script would.

None of them stays in `sys.modules`. The next run so reads the files again, and two folders may
each have a `helpers.py`.
"""

import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from pols.errors import InputError
from pols.host.files import PACKAGE

SCRIPT = "__pols_script__"  # the name of the module in which a user's file runs
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}  # a cluster may put others on PYTHONPATH

# Held while a user's code has the process's modules or its generators to itself.
PROCESS_LOCK = threading.RLock()


class Source(SourceFileLoader):
    """Loads a module from text that is read once. A .pyc file would miss a quick edit."""

    def __init__(self, name: str, file: str, text: str, folders: list[str] | None = None) -> None:
        super().__init__(name, file)
        self.text = text
        self.folders = folders  # of a package

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


@dataclass
class Imports:
    """The folders and the modules that a user's code finds while this is active."""

    folders: list[str]  # at the front of `sys.path`
    sources: dict[str, Source] = field(default_factory=dict)  # they travel to a cluster
    modules: dict[str, Any] = field(default_factory=dict)

    def with_modules(self, modules: Mapping[str, Any]) -> "Imports":
        """A copy that has these modules, and imports any other anew."""
        return Imports(self.folders, dict(self.sources), dict(modules))

    @contextmanager
    def active(self) -> Iterator[None]:
        with PROCESS_LOCK:
            outer_path = sys.path
            outer_modules = own_modules()
            sys.path = [*self.folders, *outer_path]
            _swap(outgoing=outer_modules, incoming=self.modules)
            # New lists, since another thread may be going through the old one.
            place = sys.meta_path.index(PathFinder)
            sys.meta_path = [*sys.meta_path[:place], self, *sys.meta_path[place:]]
            try:
                yield
            finally:
                sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
                self.modules = self.modules | own_modules()
                _swap(outgoing=self.modules, incoming=outer_modules)
                added = [
                    path for path in sys.path if path in self.folders or path not in outer_path
                ]
                self.folders = list(dict.fromkeys(added))
                sys.path = outer_path

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Python's hook for finding a module. Libraries are left to its own finders."""
        source = self.sources.get(name) or _own_source(name, path)
        if source is None:
            return None
        self.sources[name] = source
        spec = ModuleSpec(name, source, origin=source.path)
        spec.submodule_search_locations = source.folders
        spec.has_location = True
        return spec


def _swap(outgoing: Mapping[str, Any], incoming: Mapping[str, Any]) -> None:
    for name in outgoing.keys() - incoming.keys():
        sys.modules.pop(name, None)
    sys.modules.update(incoming)


def _own_source(name: str, path: Sequence[str] | None) -> Source | None:
    spec = PathFinder.find_spec(name, path)
    if spec is None:
        return None
    locations = spec.submodule_search_locations
    folders = None if locations is None else list(locations)
    if isinstance(spec.loader, SourceFileLoader) and not is_library_file(spec.loader.path):
        file = spec.loader.path
        return Source(name, file, python_source(Path(file).read_bytes(), file), folders)
    if spec.origin is None and folders and not any(map(is_library_file, folders)):
        return Source(name, folders[0], "", folders)  # a package without __init__.py
    return None


def python_source(raw: bytes, file: str) -> str:
    """Decode a file as Python does: as UTF-8, unless its first lines name another encoding."""
    try:
        return decode_source(raw)
    except (SyntaxError, UnicodeError):
        raise InputError(f"{file}: not text in UTF-8; save it as UTF-8") from None


def own_modules() -> dict[str, ModuleType]:
    """The user's modules in `sys.modules`, without the program that is running."""
    modules = sys.modules.copy()
    packages = {name for name in modules if "." not in name and name != "__main__"}
    own_packages = set(filter(_is_own_package, packages))
    return {name: modules[name] for name in modules if package_of(name) in own_packages}


def package_of(module_name: str) -> str:
    return module_name.partition(".")[0]


def is_library(module: object) -> bool:
    """Whether it is a module that another process can import by its name."""
    name = getattr(module, "__dict__", {}).get("__name__", "")
    is_importable = isinstance(module, ModuleType) and sys.modules.get(name) is module
    return is_importable and name != "__main__" and not _is_own_package(package_of(name))


def location_of(module: object) -> str:
    """Its file, or the folder of a package without __init__.py, or else ""."""
    names = getattr(module, "__dict__", {})
    location = names.get("__file__") or next(iter(names.get("__path__", ())), "")
    return location if isinstance(location, str) else ""


def _is_own_package(package: str) -> bool:
    """One with compiled modules counts as a library, since they cannot be imported twice."""
    if package == SCRIPT:
        return True
    location = location_of(sys.modules.get(package))
    if not location or is_library_file(location):
        return False
    parts = (module for name, module in sys.modules.copy().items() if package_of(name) == package)
    return not any(location_of(part).endswith(tuple(EXTENSION_SUFFIXES)) for part in parts)


@cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to pols."""
    if file.startswith("<"):  # such as <stdin>, <string> or <frozen os>
        return file.startswith("<frozen")
    path = Path(file)
    is_installed = not _INSTALL_FOLDERS.isdisjoint(path.parts)
    return is_installed or any(map(path.is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[str]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    beside_numpy = Path(np.__file__).parents[1]  # where `pip install --target` puts all packages
    return [*folders, str(beside_numpy), str(PACKAGE)]
