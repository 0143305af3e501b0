"""Loading a user's function once for a run, and handing each trial an instance of its own."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

from pols.host.files import file_digest
from pols.usercode.helpers import plain_with_attributes
from pols.usercode.importing import Imports
from pols.usercode.ownership import own_modules
from pols.usercode.reads import noting_reads
from pols.usercode.snapshot import Snapshot

# By file: the spec of a module that the calling program imported, and the file's digest back then.
_first_seen: dict[str, tuple[object, str]] = {}


class Script(NamedTuple):
    """FILE.py:NAME, with the file's text."""

    file: str
    name: str
    source: str

    def execute(self, imports: Imports) -> "Executed":
        reads: set[str] = set()
        with imports.active(), noting_reads(reads):
            return Executed(imports.run_script(self.file, self.source), imports, reads)


class Executed(NamedTuple):
    """What a file has left behind."""

    module: ModuleType
    imports: Imports
    reads: set[str]

    def fork(self) -> Self:
        """What one function goes on to import is no concern of the file's other functions."""
        imports = replace(self.imports, sources=dict(self.imports.sources))
        return self._replace(imports=imports, reads=set(self.reads))

    def snapshot(self, script: Script) -> Snapshot:
        with self.imports.active(), noting_reads(self.reads):
            function = plain_with_attributes(getattr(self.module, script.name))
            texts = {source.file: source.text or "" for source in self.imports.sources.values()}
            return Snapshot.take(function, texts | {script.file: script.source}, shares_logs=False)


class Executions:
    """Each file is executed twice, to see whether it repeats, however many functions it holds."""

    def __init__(self) -> None:
        self._done: dict[tuple[str, str, bool], Executed] = {}

    def of(self, script: Script, is_second: bool) -> Executed:
        key = script.file, script.source, is_second
        if key not in self._done:
            imports = Imports([str(Path(script.file).parent)])
            if is_second:
                imports.sources = self.of(script, is_second=False).imports.sources
            self._done[key] = script.execute(imports)
        return self._done[key].fork()


@dataclass
class Instance:
    """A function that no other trial sees."""

    function: Any
    snapshot: Snapshot
    imports: Imports | None  # if it needs them while it runs
    reads: set[str] = field(default_factory=set)  # the files that it has opened while it ran

    @contextmanager
    def running(self) -> Iterator[None]:
        with self.imports.active() if self.imports else nullcontext(), noting_reads(self.reads):
            yield


@dataclass(frozen=True)
class Loaded:
    snapshot: Snapshot
    imports: Imports  # without modules
    files: dict[str, str]  # the digest of each further file that was read, by its path
    script: Script | None = None
    repeats: bool = True  # whether it is the same each time that it is loaded
    outdated: tuple[str, ...] = ()  # files that the calling program imported before an edit

    @classmethod
    def from_script(cls, script: Script, executions: Executions) -> Self:
        first = executions.of(script, is_second=False)
        snapshot = first.snapshot(script)
        repeats = True
        if not snapshot.traits.uncopied:
            again = executions.of(script, is_second=True).snapshot(script)
            repeats = again.fingerprint == snapshot.fingerprint
        return cls(
            snapshot=snapshot,
            imports=replace(first.imports, modules={}),
            files=digests_of(first.reads - {script.file}),
            script=script,
            repeats=repeats,
        )

    @classmethod
    def from_python(cls, function: Any) -> Self:
        imported = own_modules()
        imports = Imports([], modules=imported)
        with imports.active():
            snapshot = Snapshot.take(function, texts={}, shares_logs=True)
        return cls(
            snapshot=snapshot,
            imports=replace(imports, modules={}),
            files={},
            outdated=tuple(_edited_since_import(imported, snapshot.own_files)),
        )

    def for_keeping(self) -> Self:
        """A file's own objects are not needed again, and may be large."""
        if not self.script:
            return self
        return replace(self, snapshot=replace(self.snapshot, original=None))

    @property
    def digest(self) -> str:
        contents = [self.snapshot.fingerprint, *sorted(self.files.values())]
        return hashlib.sha256(" ".join(contents).encode()).hexdigest()

    @property
    def is_certain(self) -> bool:
        """Whether the same digest will mean the same results."""
        traits = self.snapshot.traits
        return self.repeats and traits.is_known_whole and not traits.unseeded

    def instance(self, is_alone: bool) -> Instance:
        """A trial that `is_alone` in using a function from Python gets that very function."""
        imports = Imports(self.imports.folders, sources=dict(self.imports.sources))
        if self.script and self._needs_a_load_of_its_own():
            own = self.script.execute(imports).snapshot(self.script)
            assert own.original
            return Instance(own.original.function, own, imports)

        snapshot = self.snapshot
        code = snapshot.original if is_alone and snapshot.original else snapshot.copy()
        imports.modules = code.modules
        needs_imports = snapshot.traits.imports_as_it_runs
        return Instance(code.function, snapshot, imports if needs_imports else None)

    def _needs_a_load_of_its_own(self) -> bool:
        """Copies would share an object, or draw the same numbers from an unseeded generator."""
        traits = self.snapshot.traits
        return bool(traits.uncopied) or (traits.holds_a_generator and not self.repeats)


def digests_of(files: set[str]) -> dict[str, str]:
    """Of those that exist."""
    return {file: file_digest(Path(file)) for file in sorted(files) if Path(file).is_file()}


def _edited_since_import(modules: dict[str, Any], used: frozenset[str]) -> Iterator[str]:
    """As far as an earlier run in this process can tell. Reloading a module renews its spec."""
    for module in modules.values():
        file = getattr(module, "__file__", None)
        if file not in used or not Path(file).is_file():
            continue
        digest = file_digest(Path(file))
        spec, first_digest = _first_seen.get(file, (None, digest))
        if spec is not module.__spec__:
            _first_seen[file] = module.__spec__, digest
        elif digest != first_digest:
            yield file
