"""The masks, which decide what a trial sees of A and b."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from pols.compilation.layout import LANES, padded_length, vectors
from pols.problem.chunks import Chunks, chunks_of, row_ranges, scaled
from pols.problem.model import Matrix, Problem
from pols.usercode.function import Role, UserFunction, kind_of

if TYPE_CHECKING:
    from pols.usercode.calls import Calls

MASK = Role("mask", arguments=("rng", "A", "b", "p", "q"))


@dataclass(frozen=True)
class Observation:
    """Which entries a whole trial sees. A's are packed, lowest bit first, as its kernel reads them.

    That is a byte for each vector of a dense row, or a bit for each entry of a sparse matrix.
    """

    A_bits: np.ndarray
    b_seen: np.ndarray
    hides_A: bool  # if not, its bits need not be read

    @classmethod
    def of_flags(cls, A_seen: np.ndarray, b_seen: np.ndarray) -> Self:
        """From arrays that are True where an entry of a dense A, or of b, is seen."""
        A_bits = np.packbits(A_seen, axis=1, bitorder="little")
        return cls(A_bits, b_seen, hides_A=not A_seen.all())

    def of_dense(self, rows: slice, n: int) -> np.ndarray:
        """True for each entry in these rows of a dense A that is seen."""
        return np.unpackbits(self.A_bits[rows], axis=1, count=n, bitorder="little").view(bool)

    def dense_shares(self, n: int) -> np.ndarray:
        """The shares that are seen of a dense A with n columns, and of b."""
        return np.array([self.of_dense(slice(None), n).mean(), self.b_seen.mean()])


@dataclass(frozen=True)
class Mask(ABC):
    """A way of hiding entries of A and b."""

    name: ClassVar[str]  # in a config
    is_fixed: ClassVar[bool]  # one observation lasts a whole trial

    def may_hide(self, p: float, q: float) -> bool:
        return min(p, q) < 1

    @abstractmethod
    def draw(
        self, problem: Problem, p: float, q: float, rng: np.random.Generator, calls: "Calls"
    ) -> Observation | None:
        """A trial's observation, or None if the kernel is to draw one for each step."""


class Fresh(Mask):
    """A new mask at every step, as the proof of Theorem 3 needs."""

    name = "fresh"
    is_fixed = False

    def draw(
        self, problem: Problem, p: float, q: float, rng: np.random.Generator, calls: "Calls"
    ) -> None:
        return None


class Fixed(Mask):
    """One mask for a trial, as in a real file. Each entry is seen independently of the others."""

    name = "fixed"
    is_fixed = True

    def draw(
        self, problem: Problem, p: float, q: float, rng: np.random.Generator, calls: "Calls"
    ) -> Observation:
        A = problem.A
        if isinstance(A, np.ndarray):
            height, width = A.shape
        else:  # its stored entries, eight to a row
            height = vectors(A.nnz)
            width = LANES
        bits = np.empty((height, vectors(width)), np.uint8)
        for rows in row_ranges(height, width):
            seen = rng.random((rows.stop - rows.start, padded_length(width))) < p
            bits[rows] = np.packbits(seen, axis=1, bitorder="little")
        return Observation(bits, b_seen=rng.random(problem.m) < q, hides_A=p < 1)


@dataclass(frozen=True)
class OwnMask(Mask):
    """The user's function draws a trial's mask. p and q are only what the method assumes."""

    name = "own"
    is_fixed = True

    function: UserFunction | None  # None stands for any mask

    def may_hide(self, p: float, q: float) -> bool:
        return True

    def draw(
        self, problem: Problem, p: float, q: float, rng: np.random.Generator, calls: "Calls"
    ) -> Observation:
        function = self.function
        assert function
        given = problem.read_only()
        returned = calls.callee(function)(rng, given.A, given.b, p, q, when="as a trial starts")
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise function.fault(f"returns {kind_of(returned)}; it must return A_seen, b_seen")
        A_seen = _flags(function, "A_seen", returned[0], (problem.m, problem.n))
        b_seen = _flags(function, "b_seen", returned[1], (problem.m,))
        return Observation.of_flags(A_seen, b_seen)


def _flags(function: UserFunction, name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """Check a mask that the user's function has returned, and copy it so that it cannot change."""
    expected = f"it must be an array of shape {shape}, with True where an entry is seen"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):  # such as a ragged list
        array = np.empty(())
    if hasattr(value, "nnz"):
        raise function.fault(f"returns a sparse {name}; {expected}")
    if array.shape != shape:
        raise function.fault(f"returns {kind_of(value)} as {name}; {expected}")
    if array.dtype != bool and not (is_a_flag := (array == 0) | (array == 1)).all():
        found = array[~is_a_flag].tolist()[0]
        raise function.fault(f"returns {found!r} in {name}; {expected}")
    return np.array(array, bool, order="C")


MASKS: dict[str, Mask] = {mask.name: mask for mask in (Fresh(), Fixed())}


def observe(A: Matrix, observation: Observation | None, ell: int = 1) -> Chunks:
    """Yield Â in chunks of rows, or A itself without an observation. A sparse A stays sparse."""
    for rows, chunk in chunks_of(A, ell):
        if observation is None:
            yield rows, chunk
        elif isinstance(A, np.ndarray):
            yield rows, np.where(observation.of_dense(rows, A.shape[1]), chunk, 0.0)
        else:
            byte, bit = divmod(int(A.indptr[rows.start]), 8)
            bits = observation.A_bits[byte:]
            seen = np.unpackbits(bits, count=bit + chunk.size, bitorder="little")
            yield rows, scaled(chunk, seen[bit:])
