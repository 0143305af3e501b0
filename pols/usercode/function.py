"""A function as the user gave it: its role, its parameters, and the messages about it."""

import hashlib
import inspect
import symtable
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pols.errors import InputError, PolsError, describe_failure, suggest
from pols.host.files import read_at_most
from pols.usercode.imports import is_library_file, python_source

if TYPE_CHECKING:  # a run without such functions need not import cloudpickle
    from pols.usercode.loading import Loaded, Loader

MAX_BYTES = 2_000_000  # of a file, whose text every trace and every batch for a cluster carries
_BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)

Params = Mapping[str, float]
Accepted = tuple[str, ...] | None  # the names of the params that a function takes; None for any


class UserCodeError(PolsError):
    """The user's code failed. The message names their file and line."""


class Role(NamedTuple):
    """What a function is for, such as a mask or a metric."""

    noun: str  # as messages call it
    arguments: tuple[str, ...]  # that pols passes before the config's `params`
    generator: str = "rng"  # how it gets random numbers that follow the seed
    setup: "Role | None" = None  # if the function may have another as its attribute `setup`

    def setup_of(self, function: object) -> Any:
        if self.setup is None:
            return None
        while isinstance(function, partial) and not hasattr(function, "setup"):
            function = function.func
        return getattr(function, "setup", None)


class BoundParams(NamedTuple):
    """The values of a function's parameters, after the arguments of its role."""

    by_name: dict[str, float]  # those that the config sets
    in_order: tuple[object, ...]  # all of them, defaults included


@dataclass(frozen=True)
class UserFunction:
    """A function in its role. Once it is loaded, its `repr` stands for it in the cache's keys."""

    name: str
    role: Role
    file: str = field(repr=False)
    line: int = field(default=1, repr=False)
    source: str = field(default="", repr=False)
    file_digest: str | None = field(default=None, repr=False)  # if it was named as FILE.py:NAME
    given: Callable[..., Any] | None = field(default=None, repr=False, compare=False)  # if not

    # Only loading shows these. Until then, the digest is that of its file.
    digest: str | None = None  # of its code, its values, and the data that its file has read
    accepted: Accepted = field(default=None, repr=False)  # with those of its setup
    has_setup: bool = field(default=False, repr=False)
    loaded: "Loaded | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def from_file(cls, file: str, name: str, role: Role) -> Self:
        """Read the file, without running it."""
        raw = read_at_most(Path(file), MAX_BYTES, "a file of functions")
        source = python_source(raw, file)
        try:
            names = symtable.symtable(source, file, "exec")
        except (SyntaxError, ValueError, RecursionError) as error:
            line = getattr(error, "lineno", None) or 1
            fault = getattr(error, "msg", error)
            raise InputError(f"{file}:{line}: {type(error).__name__}: {fault}") from None
        if name not in names.get_identifiers() and "import *" not in source:
            remedy = f"write `def {name}({', '.join(role.arguments)}):`"
            if others := [item.get_name() for item in names.get_symbols() if item.is_namespace()]:
                remedy = suggest(name, others)
            raise InputError(f"{file}: no function {name!r}; {remedy}")
        digest = hashlib.sha256(raw).hexdigest()
        return cls(name, role, file, source=source, file_digest=digest, digest=digest)

    @classmethod
    def from_python(cls, given: Callable[..., Any], role: Role) -> Self:
        name = getattr(given, "__name__", type(given).__name__)
        return cls(name, role, file="<python>", given=given)._placed_at(given)

    def load(self, loader: "Loader") -> Self:
        """Run its file if it has one, and get it ready to be copied."""
        try:
            if self.file_digest:
                loaded = loader.from_file(self.file, self.source, self.name)
            else:
                loaded = loader.from_python(self.given)
        except (Exception, SystemExit) as error:
            raise self.failure(error, "while loading the file") from None
        original = loaded.original
        if self.file_digest:
            loaded.original = None  # the file's own objects are not needed again, and may be large
        placed = self._placed_at(original)
        function = placed if placed.file == self.file else self
        accepted = function.accepted_by(original)
        if (setup := self.role.setup_of(original)) is not None:
            more = self.for_setup(setup).accepted_by(setup)
            accepted = None if accepted is None or more is None else accepted + more
        data = [digest for file, digest in loaded.files.items() if not file.endswith(".py")]
        return replace(
            function,
            source=self.source or loaded.source,
            given=None,
            digest=" ".join([loaded.fingerprint, *data]),
            accepted=accepted,
            has_setup=setup is not None,
            loaded=loaded,
        )

    def _placed_at(self, function: object) -> Self:
        code = getattr(function, "__code__", None)
        return replace(self, file=code.co_filename, line=code.co_firstlineno) if code else self

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def title(self) -> str:
        return f"the {self.role.noun} {self.name}"

    @property
    def files(self) -> dict[str, str]:
        """The digests of the modules and the data that its file has read, by their paths."""
        return self.loaded.files if self.loaded else {}

    def may_read(self, *fields: str) -> bool:
        """Whether it, its setup or a helper may read any of these fields of an argument."""
        return not self.loaded or not self.loaded.usage.attributes.isdisjoint(fields)

    def for_setup(self, setup: Callable[..., Any]) -> Self:
        """This function's setup, as messages speak of it."""
        assert self.role.setup
        return replace(self, name=f"{self.name}.setup", role=self.role.setup)._placed_at(setup)

    def accepted_by(self, function: Callable[..., Any]) -> Accepted:
        """The names of the params that the loaded function takes."""
        signature = self._signature_of(function)
        try:
            leading = signature.bind_partial(*self.role.arguments).arguments
        except TypeError as error:
            raise self._cannot_be_called(error) from None
        others = [item for name, item in signature.parameters.items() if name not in leading]
        if any(item.kind is Parameter.VAR_KEYWORD for item in others):
            return None
        return tuple(item.name for item in others if item.kind in _BY_NAME)

    def bind(self, function: Callable[..., Any], params: Params) -> BoundParams:
        """Give the loaded function those of the params that it names."""
        signature = self._signature_of(function)
        by_name = only(self.accepted_by(function), params)
        for name in by_name.keys() & signature.parameters.keys():
            if isinstance(signature.parameters[name].default, float):
                by_name[name] = float(params[name])  # 1 means 1.0, which saves a compilation
        try:
            bound = signature.bind(*self.role.arguments, **by_name)
        except TypeError as error:
            raise self._cannot_be_called(error) from None
        bound.apply_defaults()
        values = tuple(bound.arguments.values())
        return BoundParams(by_name, values[len(self.role.arguments) :])

    def _signature_of(self, function: Callable[..., Any]) -> inspect.Signature:
        try:
            return inspect.signature(function)
        except (TypeError, ValueError):
            raise self.fault("is not a function") from None

    def _cannot_be_called(self, error: TypeError) -> UserCodeError:
        arguments = ", ".join(self.role.arguments)
        return self.fault(f"cannot be called with ({arguments}, **params): {error}")

    def fault(self, predicate: str) -> UserCodeError:
        """An error about the function as a whole, as in fault("returns None")."""
        return UserCodeError(f"{self.place}: {self.name} {predicate}")

    def failure(self, error: BaseException, when: str) -> UserCodeError:
        """An error that the function has raised, placed at the user's own line."""
        return UserCodeError(f"{self.place_of(error)}: {describe(error)} ({when})")

    def place_of(self, error: BaseException) -> str:
        """The innermost line of the user's own code that the error has passed through."""
        if isinstance(error, SyntaxError) and error.filename:
            return f"{error.filename}:{error.lineno}"
        place = self.place
        for frame, line in traceback.walk_tb(error.__traceback__):
            file = frame.f_code.co_filename
            is_foreign = is_library_file(file) or file.startswith("<")
            if file == self.file or not is_foreign:
                place = f"{file}:{line}"
        return place


def only(accepted: Accepted, params: Params) -> dict[str, float]:
    """Those of the params that have an accepted name."""
    return {name: value for name, value in params.items() if accepted is None or name in accepted}


def describe(error: BaseException) -> str:
    """Describe an error, with the remedy for a write to the problem or for a mistyped field."""
    description = describe_failure(error)
    if isinstance(error, ValueError) and "read-only" in str(error):
        return f"{description}; all trials share the problem's arrays, so change a .copy()"
    fields = isinstance(error, AttributeError) and getattr(error.obj, "_fields", None)
    return f"{description}; its fields are {', '.join(fields)}" if fields else description


def kind_of(value: object) -> str:
    """Describe what a function has returned, for a message."""
    if value is None:
        return "None"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of {len(value)}"
    if shape := getattr(value, "shape", None):
        return f"an array of shape {shape}"
    return f"a value of type {type(value).__name__}"
