"""The user's own modules: telling them from libraries, and importing them as a script would.

None of them stays in `sys.modules`. The next run so reads the files again, and two folders may
each have a `helpers.py`.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import invalidate_caches
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Self

from pols.usercode.calls import PROCESS_LOCK
from pols.usercode.function import is_library_file, python_source

SCRIPT = "__pols_script__"  # the name of the module in which a user's file runs


class Source(SourceFileLoader):
    """Loads a module from text that is read once. A .pyc file would miss a quick edit."""

    def __init__(self, name: str, file: str, folders: list[str] | None, text: str) -> None:
        super().__init__(name, file)
        self.folders = folders  # of a package
        self.text = text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


@dataclass
class Imports:
    """The folders and the modules that a user's code finds while this is active."""

    folders: list[str]  # at the front of `sys.path`
    modules: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)  # they travel to a cluster

    def without_modules(self) -> Self:
        """A copy that imports the same sources anew."""
        return type(self)(self.folders, sources=dict(self.sources))

    @contextmanager
    def active(self) -> Iterator[None]:
        with PROCESS_LOCK:
            outer_path = sys.path
            outer_modules = own_modules()
            sys.path = [*self.folders, *outer_path]
            _swap(outgoing=outer_modules, incoming=self.modules)
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self.modules = self.modules | own_modules()
                _swap(outgoing=self.modules, incoming=outer_modules)
                added = [
                    path for path in sys.path if path in self.folders or path not in outer_path
                ]
                self.folders = list(dict.fromkeys(added))
                sys.path = outer_path

    def run_script(self, file: str, source: str) -> None:
        """Run a file as the module `SCRIPT`."""
        invalidate_caches()  # a helper may be newer than Python's list of its folder
        module = ModuleType(SCRIPT)
        module.__file__ = file
        self.modules[SCRIPT] = module
        with self.active():
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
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
        raw = Path(spec.loader.path).read_bytes()
        text = python_source(raw, spec.loader.path)
        return Source(name, spec.loader.path, folders, text)
    if spec.origin is None and folders and not any(map(is_library_file, folders)):
        return Source(name, folders[0], folders, text="")  # a package without __init__.py
    return None


def own_modules() -> dict[str, ModuleType]:
    """The user's modules in `sys.modules`, without the program that is running."""
    modules = sys.modules.copy()
    packages = {name for name in modules if "." not in name and name != "__main__"}
    own_packages = set(filter(_is_own_package, packages))
    return {name: modules[name] for name in modules if name.partition(".")[0] in own_packages}


def is_library(module: object) -> bool:
    """Whether it is a module that another process can import by its name."""
    name = getattr(module, "__dict__", {}).get("__name__", "")
    is_importable = isinstance(module, ModuleType) and sys.modules.get(name) is module
    return is_importable and name != "__main__" and not _is_own_package(name.partition(".")[0])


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
    for name, module in sys.modules.copy().items():
        is_part = name.partition(".")[0] == package
        if is_part and location_of(module).endswith(tuple(EXTENSION_SUFFIXES)):
            return False
    return True
