"""The problems, starting points and functions that an experiment names, each read only once."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pols.host.threads import interruptibly
from pols.problem.checks import real_vector
from pols.problem.source import ProblemSource
from pols.readers.matrices.files import contents_of
from pols.readers.references import InMemory, digest_of, split_function
from pols.usercode.function import Role, UserFunction
from pols.usercode.notices import warnings_of

log = logging.getLogger(__name__)

Load = Callable[[UserFunction], UserFunction]


@dataclass(frozen=True)
class Start:
    """A starting point. Its digest stands for it in comparisons and in the cache's keys."""

    digest: str
    x: np.ndarray = field(repr=False, compare=False)


class Inputs:
    def __init__(self, load: Load | None = None) -> None:
        """Each function goes through `load`. Without it, none of the user's code runs."""
        self._load = load
        self.digests: dict[str, str] = {}  # of each file and array that has been read
        self._sources: dict[tuple[type, str, int], ProblemSource] = {}
        self._functions: dict[tuple[int | str, Role], UserFunction] = {}
        self._starts: dict[tuple[str, int], Start] = {}
        self._said: set[str] = set()

    def source(
        self, kind: type[ProblemSource], written: Mapping[str, Any], seed: int
    ) -> ProblemSource:
        values = {name: written[name] for name in kind.keys if name in written}
        asked = (kind, repr(values), seed)
        if asked not in self._sources:
            make = partial(kind, values, seed)
            source = interruptibly(make) if kind.is_held else make()
            self._sources[asked] = source
            self.digests |= source.digests
            for notice in source.notices:
                self._say_once(logging.INFO, f"note: {notice}")
            for warning in source.warnings:
                self._say_once(logging.WARNING, warning)
        return self._sources[asked]

    def function(self, reference: str, role: Role) -> UserFunction:
        # Two functions from Python may have one name.
        asked = (id(reference.value) if isinstance(reference, InMemory) else reference, role)
        if asked not in self._functions:
            if isinstance(reference, InMemory):
                function = UserFunction.from_python(reference.value, role)
            else:
                function = UserFunction.from_file(*split_function(reference), role)
            if self._load:
                function = self._load(function)
            for warning in warnings_of(function):
                self._say_once(logging.WARNING, warning)
            self._functions[asked] = function
            if function.file_digest:
                self.digests |= {function.file: function.file_digest} | function.files
        return self._functions[asked]

    def functions(self, role: Role) -> list[UserFunction]:
        """The distinct ones that have been read."""
        distinct = dict.fromkeys(self._functions.values())
        return [function for function in distinct if function.role == role]

    def start(self, reference: str, n: int) -> Start:
        if (reference, n) not in self._starts:
            digest = digest_of(reference)
            self.digests[reference] = digest
            name, contents = contents_of(reference, "x0")
            x = real_vector(contents.values, n, name, "column")
            self._starts[reference, n] = Start(digest, x)
        return self._starts[reference, n]

    def _say_once(self, level: int, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.log(level, message)


class Scope(NamedTuple):
    """What a written value is resolved against: its problem's size, and the inputs."""

    m: int
    n: int
    inputs: Inputs
