"""Loading a user's function once for a run, and handing each trial a copy of its own.

The function is pickled with all that it can reach, and each trial, here or on a cluster, unpickles
it. What a file holds that cannot be copied is made by running the file again.
"""

import inspect
import io
import random
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from pols.usercode.bytecode import Usage, imports_of, names_in, reads_of, variables_of
from pols.usercode.copying import (
    Copier,
    LargeArray,
    ModuleCopy,
    fingerprint,
    is_helper,
    uncompiled,
    unpickled,
)
from pols.usercode.imports import (
    SCRIPT,
    Imports,
    Source,
    is_library,
    location_of,
    own_modules,
    package_of,
)
from pols.usercode.reads import digests_of, noting_reads

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_GLOBAL_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
_NEVER_DRAWING = {"numpy", "numba", "pols", "cloudpickle", *sys.stdlib_module_names}
_PARALLEL = {"threading", "queue", "concurrent", "multiprocessing", "subprocess", "joblib", "dask"}

# These look a name up by its text, so that a copy needs the whole namespace.
_FINDING_GLOBALS = {"globals", "eval", "exec", "modules"}
_FINDING_ATTRIBUTES = {"getattr", "hasattr", "vars", "dir", "__dict__", *_FINDING_GLOBALS}


class _TrialCopy(NamedTuple):
    """What each trial has a copy of."""

    function: Any
    modules: dict[str, Any]  # of the user's, which it may import while it runs
    namespaces: list[ModuleCopy]  # that it may search, as with `globals()`
    logs: list[list[object]]  # the caller's lists that it only appends to


@dataclass
class Loaded:
    """A function that is ready to be copied."""

    original: Any  # kept only in the process that loaded it, as are the next two
    logs: list[list[object]]
    shared: list[object]  # what cannot be pickled
    pickled: bytes  # empty if nothing can
    large: list[LargeArray]
    fingerprint: str  # of its code and its values
    source: str  # with that of its helpers, if it was given in Python
    usage: Usage
    imports: Imports
    imports_as_it_runs: bool
    may_draw: bool  # from np.random or `random`, also inside a library
    may_use_threads: bool  # or processes, whose work the clock of its own thread would miss
    holds_a_generator: bool
    uncopied: str | None  # what is shared, as a phrase
    name_in_script: str | None = None  # if its file runs again for each trial
    files: dict[str, str] = field(default_factory=dict)  # the digests of what loading has read

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None, "logs": [], "shared": []}

    def instance(self, in_place: bool) -> "Instance":
        """A copy for one trial. With `in_place`, a function from Python is used as it is."""
        if self.name_in_script:
            imports = self.imports.with_modules({})
            with imports.active():
                function = _without_numba(getattr(import_module(SCRIPT), self.name_in_script))
            return Instance(function, self, imports)
        if self.original is not None and (in_place or not self.pickled):
            return Instance(self.original, self, self.imports.with_modules(own_modules()))
        copy = unpickled(self.pickled, self.large, self.shared)
        return Instance(copy.function, self, self.imports.with_modules(copy.modules), copy.logs)


@dataclass
class Instance:
    """One trial's copy of a function."""

    function: Any
    loaded: Loaded
    imports: Imports
    logs: list[list[object]] = field(default_factory=list)  # its copies of `loaded.logs`
    files: set[str] = field(default_factory=set)  # that it has opened

    @contextmanager
    def running(self) -> Iterator[None]:
        """Wrap each call in this. What it appends to its logs goes to the caller's as well."""
        importing = self.imports.active() if self.loaded.imports_as_it_runs else nullcontext()
        lengths = [len(log) for log in self.logs]
        try:
            with importing, noting_reads(self.files):
                yield
        finally:
            for original, log, length in zip(self.loaded.logs, self.logs, lengths, strict=False):
                original.extend(log[length:])

    def late_reads(self) -> dict[str, str]:
        """The digests of the files that it first read while it ran, by their paths."""
        sources = {source.path for source in self.loaded.imports.sources.values()}
        return digests_of(self.files - self.loaded.files.keys() - sources)


class Loader:
    """Loads an experiment's functions. Each file runs once."""

    def __init__(self) -> None:
        self._scripts: dict[str, tuple[Imports, set[str]]] = {}

    def from_file(self, file: str, source: str, name: str) -> Loaded:
        if file not in self._scripts:
            invalidate_caches()  # a helper may be newer than Python's list of its folder
            imports = Imports([str(Path(file).parent)], {SCRIPT: Source(SCRIPT, file, source)})
            files: set[str] = set()
            with imports.active(), noting_reads(files):
                import_module(SCRIPT)
            self._scripts[file] = imports, files

        # What this function goes on to import is no concern of the file's other functions.
        of_the_file, files = self._scripts[file]
        imports = of_the_file.with_modules(of_the_file.modules)
        files = set(files)
        with imports.active(), noting_reads(files):
            loaded = _load(getattr(sys.modules[SCRIPT], name), imports, is_given=False)
        loaded.files = digests_of(files - {file})
        if loaded.uncopied or loaded.holds_a_generator:  # whose copies would all draw alike
            loaded.name_in_script = name
        return loaded

    def from_python(self, function: Any) -> Loaded:
        """It uses its modules as they are loaded."""
        imports = Imports([], modules=own_modules())
        with imports.active():
            return _load(function, imports, is_given=True)


def _load(given: Any, imports: Imports, is_given: bool) -> Loaded:
    """Pickle a function, while its imports are active."""
    function = _without_numba(given)
    contents = _TrialCopy(function, modules={}, namespaces=[], logs=[])
    helpers: list[FunctionType] = []
    while True:  # each function that is met may import a module, or name more of one
        pickled, copier = _pickled(contents, helpers)
        met = copier.met
        known = {helper.__code__ for helper in helpers}
        helpers = [value for value in met if is_helper(value, function)]
        if all(helper.__code__ in known for helper in helpers):
            break
        searching = [ModuleCopy(item) for item in helpers if names_in(item) & _FINDING_GLOBALS]
        logs = _logs(helpers, met) if is_given else []
        contents = _TrialCopy(function, _imported(helpers, imports), searching, logs)

    shared = list(copier.shared.values())
    libraries = _libraries(met)
    uncopied = f"an object of type {type(shared[0]).__name__}" if shared else None
    try:
        copy = unpickled(pickled, copier.large, shared)
        digest = fingerprint((copy, libraries), copy.function)
    except Exception:  # an object's own way of unpickling may fail in any manner
        pickled = b""
        digest = uuid.uuid4().hex
        uncopied = "an object"

    imported = {package_of(module) for helper in helpers for module, _, _ in imports_of(helper)}
    has_imports = bool(imported)
    packages = set(map(package_of, libraries))
    reads = {read for helper in helpers for read in reads_of(helper)}
    names_random = any(name == "random" and owner != "rng" for owner, name in reads)
    holds_random = any("random" in name.split(".") for name in libraries)
    generators = (value for value in met if isinstance(value, _GENERATORS))
    return Loaded(
        original=function,
        logs=contents.logs,
        shared=shared,
        pickled=pickled,
        large=copier.large,
        fingerprint=digest,
        source="\n\n".join(dict.fromkeys(_source_of(helpers))) if is_given else "",
        usage=Usage(helpers),
        imports=imports.with_modules({}),
        imports_as_it_runs=has_imports or not packages.isdisjoint({"importlib", "sys"}),
        may_draw=has_imports or names_random or holds_random or not packages <= _NEVER_DRAWING,
        may_use_threads=not _PARALLEL.isdisjoint(packages | imported),
        holds_a_generator=any(generator not in _GLOBAL_GENERATORS for generator in generators),
        uncopied=uncopied,
    )


def _without_numba(function: Any) -> Any:
    """The Python function behind a compiled one, with any setup that was attached to that."""
    original = uncompiled(function)
    if original is not function and hasattr(function, "setup"):
        original.setup = function.setup
    return original


def _pickled(contents: _TrialCopy, helpers: list[FunctionType]) -> tuple[bytes, Copier]:
    """The pickle, which is empty if it fails, and the copier that knows what it has met."""
    names = {"__getattr__"}.union(*map(names_in, helpers))
    stream = io.BytesIO()
    copier = Copier(stream.write, contents.function, None if names & _FINDING_ATTRIBUTES else names)
    try:
        copier.dump_by_value(contents)
    except Exception:  # an object's own way of pickling may fail in any manner
        return b"", copier
    return stream.getvalue(), copier


def _imported(helpers: list[FunctionType], imports: Imports) -> dict[str, ModuleType]:
    """Import the user's modules that the functions would import, and return them by their names."""
    packages = set()
    for helper in helpers:
        own_package = package_of(str(helper.__module__))
        if {"sys", "modules"} <= names_in(helper):
            packages.add(own_package)
        if {"sys", "path"} <= names_in(helper):  # only running it tells what it finds
            continue
        for module, names, level in imports_of(helper):
            package = own_package if level else package_of(module)
            if package in imports.modules or imports.find_spec(package):
                packages.add(package)
                with suppress(Exception, SystemExit):  # it is reported if a trial gets there
                    __import__(module, helper.__globals__, None, names or (), level)
    modules = sorted(own_modules().items())
    return {name: module for name, module in modules if package_of(name) in packages}


def _logs(helpers: list[FunctionType], met: list[Any]) -> list[Any]:
    """The lists, in variables or in attributes, that the functions use only to append to them."""
    objects = (value for value in met if not isinstance(value, type | ModuleType | ModuleCopy))
    namespaces = [*map(variables_of, helpers), *(getattr(v, "__dict__", {}) for v in objects)]
    lists = [item for space in namespaces for item in space.items() if type(item[1]) is list]
    reads = {read for helper in helpers for read in reads_of(helper)}
    read_otherwise = {name for name, attribute in reads if attribute != "append"}
    in_use = {id(value) for name, value in lists if name in read_otherwise}
    logs = {id(value): value for name, value in lists if (name, "append") in reads}
    return [log for key, log in logs.items() if key not in in_use]


def _libraries(met: list[Any]) -> dict[str, float | None]:
    """The libraries' modules that these values come from, with the dates of their installation."""
    modules = {sys.modules.get(str(getattr(value, "__module__", None))) for value in met}
    modules |= {value for value in met if isinstance(value, ModuleType)}
    files = {m.__name__: Path(location_of(m)) for m in modules if m and is_library(m)}
    dates = {name: file.stat().st_mtime for name, file in files.items() if file.is_file()}
    return {name: dates.get(name) for name in sorted(files)}


def _source_of(helpers: list[FunctionType]) -> Iterator[str]:
    for helper in helpers:
        with suppress(Exception):  # a function that was typed at a prompt has none
            yield inspect.getsource(helper.__code__)
