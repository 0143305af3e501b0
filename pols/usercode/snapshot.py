"""A user's function with all that it can reach, frozen. Each trial works on a copy of it.

The same pickle goes to a cluster's workers, and the same walk through the objects gives the
fingerprint for the cache and for the machine code. So a trial runs on nothing that its key lacks.
"""

import importlib
import io
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.util import resolve_name
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, Self

from pols.usercode import bytecode
from pols.usercode.copying import Copier
from pols.usercode.excerpts import Excerpt, excerpts_of
from pols.usercode.large_arrays import LargeArrays
from pols.usercode.ownership import own_modules
from pols.usercode.reads import noting_reads
from pols.usercode.rebuilding import Restorer
from pols.usercode.survey import Survey
from pols.usercode.traits import Traits, logs_of, traits_of


class Code(NamedTuple):
    function: Any
    modules: dict[str, ModuleType]  # the user's own that it imports while it runs


@dataclass(frozen=True)
class Snapshot:
    fingerprint: str
    traits: Traits
    pickled: bytes
    shared: list[object]  # by all copies
    original: Code | None  # in the process that took the snapshot
    large_arrays: LargeArrays = field(default_factory=LargeArrays)
    excerpts: list[Excerpt] = field(default_factory=list)
    own_files: frozenset[str] = frozenset()
    submodules: list[str] = field(default_factory=list)  # of libraries, reached as attributes

    @classmethod
    def take(cls, function: Any, texts: Mapping[str, str], shares_logs: bool) -> Self:
        """The function's `Imports` must be active. `texts` are those of files that are known."""
        try:
            return cls._take(function, texts, shares_logs)
        except Exception:  # an object's own way of pickling may fail in any manner
            original = Code(function, {})
            shared: list[object] = [function]
            return cls(
                fingerprint=uuid.uuid4().hex,
                traits=Traits(imports_as_it_runs=True, uncopied="an object"),
                pickled=_pickle(original, set(), shared, LargeArrays()),
                shared=shared,
                original=original,
            )

    @classmethod
    def _take(cls, function: Any, texts: Mapping[str, str], shares_logs: bool) -> Self:
        original = Code(function, {})
        names: set[str] = set()
        while True:  # each round may reach further functions in modules, and those may import
            survey = Survey(function, names)
            fingerprint = survey.fingerprint(original)
            modules, are_all_found = _import_ahead(survey.functions)
            used = {name for own in survey.functions for name in bytecode.names_used(own.__code__)}
            if used <= names and modules.keys() <= original.modules.keys():
                break
            names |= used
            original.modules.update(modules)

        large_arrays = LargeArrays()
        shared = logs_of(survey) if shares_logs else []
        with noting_reads(set()):  # these reads are not the user's
            excerpts = excerpts_of(survey.functions, texts)
        snapshot = cls(
            fingerprint=uuid.uuid4().hex if survey.shared else fingerprint,
            traits=traits_of(survey, names, bool(modules), are_all_found),
            pickled=_pickle(original, names, shared, large_arrays),
            large_arrays=large_arrays,
            shared=shared,
            original=original,
            excerpts=excerpts,
            own_files=frozenset(survey.own_files),
            submodules=list(_submodules(survey.libraries, names)),
        )
        snapshot.copy()  # to learn now whether that works
        return snapshot

    def copy(self) -> Code:
        for name in self.submodules:
            importlib.import_module(name)
        return Restorer(io.BytesIO(self.pickled), self.shared, self.large_arrays.copies()).load()

    def __getstate__(self) -> dict[str, Any]:
        """What copies share stays in this process. Another one starts with empty logs."""
        return vars(self) | {"original": None, "shared": [[] for _ in self.shared]}


def _pickle(code: Code, names: set[str], shared: list[object], large: LargeArrays) -> bytes:
    stream = io.BytesIO()
    Copier(stream, code.function, names, shared, large.is_left_in_the_pickle).dump(code)
    return stream.getvalue()


def _import_ahead(functions: Iterable[FunctionType]) -> tuple[dict[str, ModuleType], bool]:
    """The user's modules that these functions import, and whether every import succeeds."""
    packages = set()
    are_all_found = True
    for function in functions:
        namespace = function.__globals__
        if _may_change_the_path(function):
            are_all_found = False
            continue
        if {"sys", "modules"} <= set(bytecode.names_used(function.__code__)):
            packages.add(str(function.__module__).partition(".")[0])  # sys.modules[__name__]
        for name, fromlist, level in bytecode.import_statements(function.__code__):
            try:
                __import__(name, namespace, None, fromlist or (), level)
                absolute = resolve_name("." * level + name, namespace.get("__package__"))
                packages.add(absolute.partition(".")[0])
            except (Exception, SystemExit):  # it is reported if the function ever gets there
                are_all_found = False
    modules = sorted(own_modules().items())
    imported = {name: module for name, module in modules if name.partition(".")[0] in packages}
    return imported, are_all_found and "__main__" not in packages  # which cannot be set aside


def _may_change_the_path(function: FunctionType) -> bool:
    """Then only running it tells what its imports find."""
    names = set(bytecode.names_used(function.__code__))
    return {"sys", "path"} <= names or "addsitedir" in names


def _submodules(libraries: Iterable[str], names: set[str]) -> Iterator[str]:
    """Such as sklearn.linear_model, which a worker does not get by importing sklearn."""
    packages = {library.partition(".")[0] for library in libraries}
    for name in sys.modules.copy():
        package, *attributes = name.split(".")
        if attributes and package in packages and names.issuperset(attributes):
            yield name
