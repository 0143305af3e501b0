"""A function as the user gave it: its role, its parameters, and the messages about it.

None of the user's code runs here. That begins in `loading.py`.
"""

import ast
import hashlib
import inspect
import site
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.util import decode_source
from inspect import Parameter
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from pols.errors import InputError, PolsError, describe_failure, suggest
from pols.host.files import PACKAGE, read_at_most
from pols.usercode.digest import code_digest

if TYPE_CHECKING:
    from pols.usercode.loading import Loaded

MAX_BYTES = 2_000_000  # of a file, whose text every trace and every batch for a cluster carries
_BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}  # a cluster may put others on PYTHONPATH

Params = Mapping[str, float]
Accepted = tuple[str, ...] | None  # the names of the params that a function takes; None for any


class UserCodeError(PolsError):
    """The user's code failed. The message names their file and line."""


class Role(NamedTuple):
    """What a function is for, such as a mask or a metric."""

    noun: str  # as messages call it
    arguments: tuple[str, ...]  # that pols passes before the config's `params`
    generator: str = "rng"  # how it gets random numbers that follow the seed
    is_known_by_its_result: bool = False  # so that the cache need not know its code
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
    """A function in its role. Once it is loaded, its `repr` changes whenever its results may."""

    name: str
    role: Role
    file: str = field(repr=False)
    line: int = field(repr=False)
    source: str = field(default="", repr=False)
    file_digest: str | None = field(default=None, repr=False)  # if it was named as FILE.py:NAME
    code_digest: str | None = None  # of what it needs of that file
    given: Callable[..., Any] | None = field(default=None, repr=False, compare=False)  # if not

    # Only loading shows these.
    digest: str | None = None  # of all else that its results depend on
    accepted: Accepted = field(default=None, repr=False)  # with those of its setup
    has_setup: bool = field(default=False, repr=False)
    loaded: "Loaded | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def from_file(cls, file: str, name: str, role: Role) -> Self:
        raw = read_at_most(Path(file), MAX_BYTES, "a file of functions")
        source = python_source(raw, file)
        tree = _parse(source, file)
        lines = dict(_definitions(tree))
        if name not in lines and "*" not in lines:
            remedy = f"write `def {name}({', '.join(role.arguments)}):`"
            if others := [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]:
                remedy = suggest(name, others)
            raise InputError(f"{file}: no function {name!r}; {remedy}")
        return cls(
            name,
            role,
            file,
            lines.get(name, 1),
            source,
            file_digest=hashlib.sha256(raw).hexdigest(),
            code_digest=code_digest(source, name),
        )

    @classmethod
    def from_python(cls, given: Callable[..., Any], role: Role) -> Self:
        name = getattr(given, "__name__", type(given).__name__)
        return cls(name, role, file="<python>", line=1, given=given)._placed_at(given)

    def _placed_at(self, function: object) -> Self:
        function = uncompiled(function)
        if not isinstance(function, FunctionType):
            return self
        code = function.__code__
        return replace(self, file=code.co_filename, line=code.co_firstlineno)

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


def uncompiled(function: Any) -> Any:
    """The Python function behind one that the user has compiled with numba, or else the same."""
    is_numbas = type(function).__module__.startswith("numba.")
    return getattr(function, "py_func", function) if is_numbas else function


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


@cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to pols."""
    if file.startswith("<"):  # such as <stdin>, <string> or <frozen os>
        return file.startswith("<frozen")
    path = Path(file)
    if any(map(path.is_relative_to, _library_folders())):
        return True
    return not _INSTALL_FOLDERS.isdisjoint(path.parts)


@cache
def _library_folders() -> list[str]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    beside_numpy = Path(np.__file__).parents[1]  # where `pip install --target` puts all packages
    return [*folders, str(beside_numpy), str(PACKAGE)]


def python_source(raw: bytes, file: str) -> str:
    """Decode a file as Python does: as UTF-8, unless its first lines name another encoding."""
    try:
        return decode_source(raw)
    except (SyntaxError, UnicodeError):
        raise InputError(f"{file}: not text in UTF-8; save it as UTF-8") from None


def _parse(source: str, file: str) -> ast.Module:
    try:
        return ast.parse(source, file)
    except (SyntaxError, ValueError, RecursionError) as error:
        line = getattr(error, "lineno", None) or 1
        fault = getattr(error, "msg", error)
        raise InputError(f"{file}:{line}: {type(error).__name__}: {fault}") from None


def _definitions(tree: ast.Module) -> Iterator[tuple[str, int]]:
    """Each name that the file binds, with its line. `from … import *` binds the name "*"."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node.lineno
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, node.lineno
        elif isinstance(node, ast.alias):
            yield node.asname or node.name, node.lineno
