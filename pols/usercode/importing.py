"""Imports as a script has them, in a `sys.path` and `sys.modules` of the user's code alone.

Nothing that it imports of the user's own stays in the process. The next run so reads the files
again, and two folders may each have a `helpers.py`.
"""

import importlib
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from pols.host.files import decode
from pols.usercode.ownership import SCRIPT, is_library_file, own_modules

# Held while a user's code has something of the whole process to itself.
EXCLUSIVE = threading.RLock()


class ModuleSource(NamedTuple):
    file: str
    text: str | None  # None for a package without __init__.py
    folders: list[str] | None  # of a package


@dataclass
class Imports:
    folders: list[str]  # at the front of `sys.path`
    modules: dict[str, ModuleType] = field(default_factory=dict)
    sources: dict[str, ModuleSource] = field(default_factory=dict)  # each is read only once

    @contextmanager
    def active(self) -> Iterator[None]:
        with EXCLUSIVE, self._own_path(), self._own_modules():
            finder = _SourceFinder(self.sources)
            sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
            try:
                yield
            finally:
                sys.meta_path.remove(finder)

    def run_script(self, file: str, source: str) -> ModuleType:
        """Execute a file. Call this while the imports are active."""
        importlib.invalidate_caches()  # a helper may be newer than Python's list of its folder
        module = ModuleType(SCRIPT)
        module.__file__ = file
        sys.modules[SCRIPT] = module  # dataclasses look their module up
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        return module

    @contextmanager
    def _own_path(self) -> Iterator[None]:
        outer = sys.path
        sys.path = [*self.folders, *outer]
        try:
            yield
        finally:
            added = [entry for entry in sys.path if entry in self.folders or entry not in outer]
            self.folders = list(dict.fromkeys(added))
            sys.path = outer

    @contextmanager
    def _own_modules(self) -> Iterator[None]:
        outer = own_modules()
        _swap(outgoing=outer, incoming=self.modules)
        try:
            yield
        finally:
            self.modules = self.modules | own_modules()
            _swap(outgoing=self.modules, incoming=outer)


def _swap(outgoing: Mapping[str, ModuleType], incoming: Mapping[str, ModuleType]) -> None:
    for name in outgoing.keys() - incoming.keys():
        sys.modules.pop(name, None)
    sys.modules.update(incoming)


class _SourceFinder(MetaPathFinder):
    """It passes over .pyc files, which miss an edit within the second of the last one."""

    def __init__(self, sources: dict[str, ModuleSource]) -> None:
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._sources:
            found = _own_source(name, path)
            if found is None:
                return None
            self._sources[name] = found
        source = self._sources[name]
        spec = ModuleSpec(name, _TextLoader(name, source), origin=source.file)
        spec.submodule_search_locations = source.folders
        spec.has_location = source.text is not None
        return spec


def _own_source(name: str, path: Sequence[str] | None) -> ModuleSource | None:
    spec = PathFinder.find_spec(name, path)
    if spec is None:
        return None
    locations = spec.submodule_search_locations
    folders = None if locations is None else list(locations)
    if isinstance(spec.loader, SourceFileLoader) and not is_library_file(spec.loader.path):
        file = spec.loader.path
        return ModuleSource(file, _decoded(Path(file).read_bytes()), folders)
    if spec.origin is None and folders and not any(map(is_library_file, folders)):
        return ModuleSource(folders[0], None, folders)
    return None


def _decoded(raw: bytes) -> str:
    """As Python reads it; or else like the script, which may be in any encoding."""
    try:
        return decode_source(raw)
    except (SyntaxError, UnicodeDecodeError):
        return decode(raw)


class _TextLoader(SourceFileLoader):
    def __init__(self, name: str, source: ModuleSource) -> None:
        super().__init__(name, source.file)
        self._text = source.text or ""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)
