"""The problems, starting points and functions that an experiment names, each read only once."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from pols.host.machine import interruptibly
from pols.problem.solve import real_vector
from pols.problem.source import ProblemSource
from pols.readers.matrices.files import contents_of, origin_of
from pols.readers.references import InMemory, digest_of, split_function, split_member
from pols.usercode.function import Role, UserFunction, only

log = logging.getLogger(__name__)

_MOST_HELD_BYTES = 2**30  # a sweep over large problems makes the further ones again in their turn

Load = Callable[[UserFunction], UserFunction]


@dataclass(frozen=True)
class Start:
    """A starting point. Its digest stands for it in comparisons and in the cache's keys."""

    digest: str
    x: np.ndarray = field(repr=False, compare=False)


class Inputs:
    """Reads each problem, starting point and function once, and says what it finds."""

    def __init__(self, load: Load | None = None) -> None:
        """Each function goes through `load`. Without it, none of the user's code runs."""
        self._load = load
        self.digests: dict[str, str] = {}  # of each file and array that has been read
        self._sources: dict[tuple[type, str, int], ProblemSource] = {}
        self._functions: dict[tuple[int | str, Role], UserFunction] = {}
        self._starts: dict[tuple[str, int], Start] = {}
        self._held_bytes = 0.0

        self._said: set[str] = set()

    def source(
        self, kind: type[ProblemSource], written: Mapping[str, Any], seed: int
    ) -> ProblemSource:
        values = {name: written[name] for name in kind.keys if name in written}
        if kind.role:
            function = self.function(values[kind.role.noun], kind.role)
            params = sorted(only(function.accepted, written.get("params", {})).items())
            values |= {kind.role.noun: function, "params": dict(params)}
        asked = (kind, repr(values), seed)
        if asked not in self._sources:
            make = partial(kind, values, seed)
            source = interruptibly(make) if kind.is_held else make()
            if self._held_bytes and self._held_bytes + source.matrix_bytes > _MOST_HELD_BYTES:
                source.release()
            if source.is_held:
                self._held_bytes += source.matrix_bytes
            self._sources[asked] = source
            self.digests |= source.digests
            self.announce(source)
        return self._sources[asked]

    def announce(self, source: ProblemSource) -> None:
        """Say what there is to know about a problem, unless that has been said of another."""
        for notice in source.notices:
            self._say_once(logging.INFO, f"note: {notice}")
        for warning in source.warnings:
            self._say_once(logging.WARNING, warning)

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
            self._warn_about(function)
            self._functions[asked] = function
            if function.file_digest:
                self.digests |= {function.file: function.file_digest} | function.files
        return self._functions[asked]

    def _warn_about(self, function: UserFunction) -> None:
        loaded = function.loaded
        if loaded and loaded.holds_a_generator:
            self._say_once(
                logging.WARNING,
                f"{function.title} holds a random generator that follows neither the seed nor the "
                f"trial; draw from `{function.role.generator}` in the function",
            )
        if loaded and loaded.uncopied and not function.file_digest:
            self._say_once(
                logging.WARNING,
                f"{function.title} holds {loaded.uncopied}, which cannot be copied, so that all "
                "trials share it; its results may depend on the number of jobs",
            )

    def warn_of_sharing(self, functions: Sequence[UserFunction]) -> None:
        """Warn if one of a curve's functions sets a variable for another, which will not see it."""
        for writer, reader in permutations(functions, 2):
            if writer.file == reader.file and writer.loaded and reader.loaded:
                read = reader.loaded.usage
                only_read = read.read_variables - read.changed_variables
                for name in sorted(writer.loaded.usage.changed_variables & only_read):
                    self._say_once(
                        logging.WARNING,
                        f"{writer.title} changes {name}, and {reader.title} will not see that, "
                        "since each function has its own copy of the globals; work it out from "
                        "the arguments, or set it outside the functions",
                    )

    def functions(self) -> list[UserFunction]:
        """The distinct functions that have been read."""
        return list(dict.fromkeys(self._functions.values()))

    def sources(self) -> list[ProblemSource]:
        return list(self._sources.values())

    def stop_loading(self) -> None:
        """Let go of what the users' files have left behind."""
        self._load = None

    def start(self, reference: str, n: int) -> Start:
        if (reference, n) not in self._starts:
            file, _ = split_member(reference)
            self.digests[file] = digest_of(file)
            name, contents = contents_of(reference, "x0")
            x = real_vector(contents.values, n, name, "column")
            self._starts[reference, n] = Start(self.digests[file] + contents.origin, x)
            if not isinstance(reference, InMemory):
                notices = (f"{name}: {notice}" for notice in contents.notices)
                for notice in (f"x0 was {origin_of(reference, contents)}", *notices):
                    self._say_once(logging.INFO, f"note: {notice}")
        return self._starts[reference, n]

    def _say_once(self, level: int, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.log(level, message)


class Scope(NamedTuple):
    """What a value is resolved against: the size of its problem, and the experiment's inputs."""

    m: int
    n: int
    inputs: Inputs
    is_sparse: bool = False
