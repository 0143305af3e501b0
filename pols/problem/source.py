"""Where a curve's problem comes from. `gaussian.py` and `own.py` hold the sources."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pols.compilation.layout import padded_length
from pols.problem.chunks import chunks_of, column_squares
from pols.problem.model import Problem
from pols.usercode.function import Role, UserFunction

FLOAT_BYTES = 8.0
SPARSE_VECTORS = 20  # of each length m and n, in LSMR and in a trial
_SPARSE_ENTRY_BYTES = 12.0  # a value and a 32-bit column
_DENSE_VECTORS = 2  # of length m


class MeanSquares(NamedTuple):
    row: float  # of the norms of A's rows
    b: float  # of its entries


class ProblemSource(ABC):
    """Builds a problem, whose size and identity it knows beforehand for planning the run."""

    keys: ClassVar[tuple[str, ...]]  # of the config, whose values it is made from
    keys_without_default: ClassVar[tuple[str, ...]] = ()  # it must know if they were left unset
    rows_key: ClassVar[str] = "m"  # the keys to blame for too many rows or columns
    columns_key: ClassVar[str] = "n"
    role: ClassVar[Role | None] = None  # if a user's function makes it; the noun is its key

    is_held: bool = False  # it makes its problem at once, and not when its turn comes
    is_known: bool = True  # in a dry run, only m and n are known of what a function would make
    function: UserFunction | None = None
    recipe: str | None = None  # what the function is asked for
    m: int
    n: int
    identity: str  # equal identities mean equal problems
    matrix_identity: str  # equal ones mean an equal A, and sources of one class
    copies: int = 1  # of A, at the peak of building it
    may_use_scipy: bool = True  # to build it
    nonzeros: int | None = None  # if A is stored as a sparse matrix
    digests: Mapping[str, str] = {}  # of the files and arrays that it has read
    column_names: list[str] | None = None
    column_norms: np.ndarray | None = None  # if they may be far apart
    accuracy: float | None = None  # of A†b, if an iteration found it
    has_own_x: bool = False
    rhs: str = ""  # where b comes from, if the config need not say
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __init__(self, values: Mapping[str, Any], seed: int, trial: int = 0) -> None:
        """Take the `values` that a config gives to this kind's `keys`.

        Without `problem_per_trial`, all trials share the problem of trial 0.
        """
        self.values = values
        self.seed = seed
        self.trial = trial

    @classmethod  # noqa: B027
    def require_consistent(cls, written: Mapping[str, Any]) -> None:
        """Raise a SettingError if keys contradict each other. Further keys may yet be set."""

    @classmethod  # noqa: B027
    def require_complete(cls, written: Mapping[str, Any]) -> None:
        """Raise a SettingError if all the keys of a curve together describe no problem."""

    def require_random(self) -> None:  # noqa: B027
        """Raise a SettingError if nothing in the problem could differ between trials."""

    def for_trial(self, seed: int, trial: int) -> Self:
        """The source of a trial's own problem. If a function makes that, it runs now."""
        is_this_one = (seed, trial) == (self.seed, self.trial)
        return self if is_this_one else self._redrawn(seed, trial)

    def _redrawn(self, seed: int, trial: int) -> Self:
        return type(self)(self.values, seed, trial)

    def copies_for_trials(self, trials: int) -> int:
        """The further copies of A while so many trials run, each on its own problem."""
        return trials

    @abstractmethod
    def build(self) -> Problem: ...

    @classmethod
    def build_family(cls, sources: Sequence[Self]) -> list[Problem]:
        """The problems of sources with an equal A, which share one copy of it."""
        first = sources[0].build()
        others = (replace(source.build(), stored_A=first.stored_A) for source in sources[1:])
        return [first, *others]

    def mean_squares(self) -> MeanSquares:
        problem = self.build()
        A_square = column_squares(chunks_of(problem.A)).sum()
        return MeanSquares(float(A_square / self.m), float(problem.b @ problem.b / self.m))

    def release(self) -> None:  # noqa: B027
        """Stop holding the problem, if it can be made again."""

    @property
    def matrix_bytes(self) -> float:
        if not self.is_known:
            return 0.0
        if self.nonzeros is None:
            return FLOAT_BYTES * self.m * (padded_length(self.n) + _DENSE_VECTORS)
        vector_bytes = FLOAT_BYTES * SPARSE_VECTORS * (self.m + self.n)
        return _SPARSE_ENTRY_BYTES * self.nonzeros + vector_bytes

    @property
    def row_length(self) -> int:
        """The mean number of stored entries in a row."""
        return self.n if self.nonzeros is None else self.nonzeros // self.m


def problem_generator(seed: int, trial: int = 0) -> np.random.Generator:
    """A problem's random numbers.

    The spawn key 0 belongs to the first problem, 1 to the trials' own draws, and 2 to the problems
    of further trials.
    """
    spawn_key = (2, trial) if trial else (0,)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))
