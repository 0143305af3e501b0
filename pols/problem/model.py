"""A complete problem, with the solution that its curves are measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pols.compilation.layout import padded


@dataclass(frozen=True, eq=False)
class Problem:
    stored_A: Any  # rows padded as in `compilation.layout`, or a SciPy array in CSR form
    b: np.ndarray
    x_star: np.ndarray  # A†b
    full_rank: bool = True  # of the columns, as the paper assumes

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.stored_A, np.ndarray)

    @property
    def A(self) -> Any:
        return self.stored_A if self.is_sparse else self.stored_A[:, : len(self.x_star)]

    def densified(self) -> "Problem":
        if not self.is_sparse:
            return self
        return Problem(padded(self.A.toarray()), self.b, self.x_star, self.full_rank)

    def arrays(self) -> dict[str, np.ndarray]:
        """Its arrays one by one, which is how they travel to a cluster without being copied."""
        A = self.stored_A
        parts = {name: getattr(A, name) for name in _CSR} if self.is_sparse else {"A": A}
        return parts | {"b": self.b, "x_star": self.x_star}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], full_rank: bool) -> "Problem":
        """The arrays are copied, since they may have arrived unaligned or read-only."""
        b, x_star = np.array(arrays["b"]), np.array(arrays["x_star"])
        if "A" in arrays:
            return cls(padded(arrays["A"]), b, x_star, full_rank)
        from scipy.sparse import csr_array

        parts = tuple(np.array(arrays[name]) for name in _CSR)
        return cls(csr_array(parts, shape=(len(b), len(x_star))), b, x_star, full_rank)


_CSR = ("data", "indices", "indptr")
