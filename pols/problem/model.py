"""A complete problem, with the solution that its curves are measured against."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from pols.compilation.layout import padded

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "np.ndarray | csr_array"

CSR_PARTS = ("data", "indices", "indptr")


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
        """For a user's function. It shares the memory."""
        A = self.stored_A
        if isinstance(A, np.ndarray):
            A = read_only(A)
        else:
            A = type(A)(tuple(read_only(getattr(A, name)) for name in CSR_PARTS), shape=A.shape)
        return replace(self, stored_A=A, b=read_only(self.b), x_star=read_only(self.x_star))

    def facts(self) -> dict[str, bool]:
        """All that it holds beside its arrays."""
        return {"full_rank": self.full_rank, "has_own_x": self.has_own_x}

    def arrays(self) -> dict[str, np.ndarray]:
        """Its arrays one by one, without a copy."""
        vectors = {"b": self.b, "x_star": self.x_star}
        if isinstance(self.stored_A, np.ndarray):
            return {"A": self.stored_A} | vectors
        return {name: getattr(self.stored_A, name) for name in CSR_PARTS} | vectors


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
