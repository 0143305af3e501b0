"""A complete problem, with the solution that its curves are measured against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from pols.compilation.layout import padded

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "np.ndarray | csr_array"

_CSR_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class Problem:
    stored_A: Matrix  # if it is dense, its rows are padded as in `compilation.layout`
    b: np.ndarray
    x_star: np.ndarray  # A†b, unless it has its own x
    full_rank: bool = True  # of the columns, as the paper assumes
    has_own_x: bool = False

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def n(self) -> int:
        return len(self.x_star)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.stored_A, np.ndarray)

    @property
    def A(self) -> Matrix:
        return self.stored_A if self.is_sparse else self.stored_A[:, : self.n]

    def densified(self) -> Self:
        if isinstance(self.stored_A, np.ndarray):
            return self
        return replace(self, stored_A=padded(self.stored_A.toarray()))

    def read_only(self) -> Self:
        """A view that a user's function cannot write to."""
        A = self.stored_A
        if isinstance(A, np.ndarray):
            A = read_only(A)
        else:
            A = type(A)(tuple(read_only(getattr(A, name)) for name in _CSR_PARTS), shape=A.shape)
        return replace(self, stored_A=A, b=read_only(self.b), x_star=read_only(self.x_star))

    def facts(self) -> dict[str, bool]:
        """The fields that are not arrays."""
        return {"full_rank": self.full_rank, "has_own_x": self.has_own_x}

    def arrays(self) -> dict[str, np.ndarray]:
        """Its arrays one by one, without a copy."""
        vectors = {"b": self.b, "x_star": self.x_star}
        if isinstance(self.stored_A, np.ndarray):
            return {"A": self.stored_A} | vectors
        return {name: getattr(self.stored_A, name) for name in _CSR_PARTS} | vectors


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def arrays_of(problems: Sequence[Problem]) -> dict[str, np.ndarray]:
    """The arrays of problems that share their A, for a cluster. b and x get a row for each."""
    b = np.stack([problem.b for problem in problems])
    x_star = np.stack([problem.x_star for problem in problems])
    return problems[0].arrays() | {"b": b, "x_star": x_star}


def from_arrays(arrays: dict[str, np.ndarray], facts: Sequence[dict[str, bool]]) -> list[Problem]:
    """Undo `arrays_of`. The arrays are copied, since they may arrive unaligned or read-only."""
    b = np.array(arrays["b"])
    x_star = np.array(arrays["x_star"])
    if "A" in arrays:
        A = padded(arrays["A"])
    else:
        from scipy.sparse import csr_array

        parts = tuple(np.array(arrays[name]) for name in _CSR_PARTS)
        A = csr_array(parts, shape=(b.shape[1], x_star.shape[1]))
    return [Problem(A, b[j], x_star[j], **own) for j, own in enumerate(facts)]
