"""A function as the user gave it. None of the user's code runs before `UserFunction.load`."""

import hashlib
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, Self

from pols.errors import InputError, PolsError, describe_failure, suggest
from pols.host.files import decode, read_at_most
from pols.usercode import syntax
from pols.usercode.helpers import plain_with_attributes
from pols.usercode.ownership import is_library_file
from pols.usercode.parameters import (
    Accepted,
    BoundParams,
    Mismatch,
    Params,
    Role,
    accepted_by,
    bind_params,
)

if TYPE_CHECKING:
    from pols.usercode.loading import Executions, Instance, Loaded

MAX_BYTES = 2_000_000  # of a file, whose text every trace and every batch for a cluster carries


class UserCodeError(PolsError):
    """The user's code failed. The message names their file and line."""


@dataclass(frozen=True)
class UserFunction:
    """Once it is loaded, its text, as `repr` gives it, changes whenever its results may."""

    name: str
    role: Role
    file: str = field(repr=False)
    line: int = field(repr=False)
    source: str = field(default="", repr=False)
    file_digest: str | None = None  # if it was named as FILE.py:NAME
    given: Callable[..., Any] | None = field(default=None, repr=False, compare=False)  # if not
    digest: str | None = None  # of all else that its results depend on, which only loading shows
    accepted: Accepted = field(default=None, repr=False)  # of the params, with its companion's
    has_companion: bool = field(default=False, repr=False)
    loaded: "Loaded | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def from_file(cls, file: str, name: str, role: Role) -> Self:
        raw = read_at_most(Path(file), MAX_BYTES, "a file of functions")
        source = decode(raw)
        tree = syntax.parse(source, file)
        lines = dict(syntax.definitions(tree))
        if name not in lines and "*" not in lines:
            remedy = f"write `def {name}({', '.join(role.arguments)}):`"
            if others := syntax.function_names(tree):
                remedy = suggest(name, others)
            raise InputError(f"{file}: no function {name!r}; {remedy}")
        return cls(
            name=name,
            role=role,
            file=file,
            line=lines.get(name, 1),
            source=source,
            file_digest=hashlib.sha256(raw).hexdigest(),
        )

    @classmethod
    def from_python(cls, given: Callable[..., Any], role: Role) -> Self:
        given = plain_with_attributes(given)
        name = getattr(given, "__name__", type(given).__name__)
        if not isinstance(given, FunctionType):
            return cls(name, role, file="<python>", line=1, given=given)
        code = given.__code__
        return cls(name, role, file=code.co_filename, line=code.co_firstlineno, given=given)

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

    @property
    def is_certain(self) -> bool:
        """Whether the same text will mean the same results, so that they may be cached."""
        return self.loaded is not None and self.loaded.is_certain

    def source_of(self, file: str) -> str | None:
        """Of a module that its file has imported."""
        sources = self.loaded.imports.sources.values() if self.loaded else ()
        return next((source.text for source in sources if Path(source.file) == Path(file)), None)

    def load(self, executions: "Executions | None" = None) -> Self:
        """Functions that are loaded with the same `executions` share those of their file."""
        from pols.usercode.loading import Executions, Loaded, Script

        source = self.source
        try:
            if self.file_digest:
                script = Script(self.file, self.name, self.source)
                loaded = Loaded.from_script(script, executions or Executions())
            else:
                loaded = Loaded.from_python(self.given)
                source = "\n\n".join(excerpt.text for excerpt in loaded.snapshot.excerpts)
        except (Exception, SystemExit) as error:
            raise self.failure(error, "while loading the file") from None
        assert loaded.snapshot.original
        original = loaded.snapshot.original.function
        return replace(
            self,
            source=source,
            given=None,
            digest=loaded.digest,
            accepted=self._accepted_with_companion(original),
            has_companion=self.role.companion_of(original) is not None,
            loaded=loaded.for_keeping(),
        )

    def _accepted_with_companion(self, original: Callable[..., Any]) -> Accepted:
        with self._explaining_a_mismatch():
            accepted = accepted_by(original, self.role)
        attached = self.role.companion_of(original)
        if attached is None:
            return accepted
        more = self.as_companion(attached)._accepted_with_companion(attached)
        return None if accepted is None or more is None else accepted + more

    def as_companion(self, attached: Callable[..., Any]) -> Self:
        """How messages speak of the function that is attached to this one."""
        role = self.role.companion
        assert role
        renamed = replace(self, name=f"{self.name}.{role.noun}", role=role)
        if not isinstance(attached, FunctionType):
            return renamed
        code = attached.__code__
        return replace(renamed, file=code.co_filename, line=code.co_firstlineno)

    def bind(self, instance: Callable[..., Any], params: Params) -> BoundParams:
        with self._explaining_a_mismatch():
            return bind_params(instance, self.role, params)

    @contextmanager
    def _explaining_a_mismatch(self) -> Iterator[None]:
        try:
            yield
        except Mismatch as mismatch:
            raise self.fault(str(mismatch)) from None

    def instance(self, is_alone: bool) -> "Instance":
        """For one trial."""
        loaded = self.loaded
        assert loaded, "a plan that runs has loaded its functions"
        uncopied = loaded.snapshot.traits.uncopied
        if uncopied and not loaded.script and not loaded.snapshot.original:
            raise UserCodeError(
                f"{self.place}: {self.title} holds {uncopied}, which cannot be sent to a "
                "cluster; put the function in a file, and name it as FILE.py:NAME"
            )
        try:
            return loaded.instance(is_alone)
        except (Exception, SystemExit) as error:
            raise self.failure(error, "while loading the file") from None

    def fault(self, predicate: str) -> UserCodeError:
        """An error about the function as a whole, as in fault("returns None")."""
        return UserCodeError(f"{self.place}: {self.name} {predicate}")

    def failure(self, error: BaseException, when: str) -> UserCodeError:
        """The error, placed at the innermost line of the user's own code."""
        return UserCodeError(f"{self.place_of(error)}: {describe(error)} ({when})")

    def place_of(self, error: BaseException) -> str:
        if isinstance(error, SyntaxError) and error.filename:
            return f"{error.filename}:{error.lineno}"
        place = self.place
        for frame, line in traceback.walk_tb(error.__traceback__):
            file = frame.f_code.co_filename
            is_foreign = is_library_file(file) or file.startswith("<")
            if file == self.file or not is_foreign:
                place = f"{file}:{line}"
        return place


def describe(error: BaseException) -> str:
    """With the remedy for a write to the problem, or for a mistyped field of a named tuple."""
    description = describe_failure(error)
    if isinstance(error, ValueError) and "read-only" in str(error):
        return f"{description}; all trials share the problem's arrays, so change a .copy()"
    fields = isinstance(error, AttributeError) and getattr(error.obj, "_fields", None)
    return f"{description}; its fields are {', '.join(fields)}" if fields else description


def kind_of(value: object) -> str:
    """What a function has returned, for a message."""
    if value is None:
        return "None"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of {len(value)}"
    if shape := getattr(value, "shape", None):
        return f"an array of shape {shape}"
    return f"a value of type {type(value).__name__}"
