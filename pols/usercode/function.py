"""A function as the user gave it. None of the user's code runs before `UserFunction.load`."""

import hashlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pols.errors import InputError, PolsError, describe_failure, suggest
from pols.host.encoding import decode
from pols.host.files import read_at_most
from pols.usercode import syntax
from pols.usercode.helpers import plain
from pols.usercode.ownership import is_library_file

if TYPE_CHECKING:
    from pols.usercode.loading import Instance, Loaded

MAX_BYTES = 2_000_000  # of a file, whose text every trace and every batch for a cluster carries


class UserCodeError(PolsError):
    """The user's code failed. The message names their file and line."""


class Role(NamedTuple):
    """What a function is for."""

    noun: str  # as messages call it
    arguments: tuple[str, ...]  # that pols passes before the config's `params`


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
    loaded: "Loaded | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def from_file(cls, file: str, name: str, role: Role) -> Self:
        raw = read_at_most(Path(file), MAX_BYTES, f"a file of {role.noun}s")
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
        given = plain(given)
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

    def load(self) -> Self:
        from pols.usercode.loading import Loaded, Script

        source = self.source
        try:
            if self.file_digest:
                loaded = Loaded.from_script(Script(self.file, self.name, self.source))
            else:
                loaded = Loaded.from_python(self.given)
                source = "\n\n".join(excerpt.text for excerpt in loaded.snapshot.excerpts)
        except (Exception, SystemExit) as error:
            raise self.failure(error, "while loading the file") from None
        return replace(self, source=source, given=None, digest=loaded.digest, loaded=loaded)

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
    """A mistyped field of a named tuple gets the list of its fields."""
    description = describe_failure(error)
    fields = isinstance(error, AttributeError) and getattr(error.obj, "_fields", None)
    return f"{description}; its fields are {', '.join(fields)}" if fields else description
