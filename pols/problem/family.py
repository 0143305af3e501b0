"""Problems that share their A, as they travel to a cluster."""

from collections.abc import Sequence

import numpy as np

from pols.compilation.layout import padded
from pols.problem.model import CSR_PARTS, Problem


def arrays_of(problems: Sequence[Problem]) -> dict[str, np.ndarray]:
    """A is not copied. `b` and `x_star` get a row for each problem."""
    b = np.stack([problem.b for problem in problems])
    x_star = np.stack([problem.x_star for problem in problems])
    return problems[0].arrays() | {"b": b, "x_star": x_star}


def from_arrays(arrays: dict[str, np.ndarray], facts: Sequence[dict[str, bool]]) -> list[Problem]:
    """The arrays are copied, since they may have arrived unaligned or read-only."""
    b = np.array(arrays["b"])
    x_star = np.array(arrays["x_star"])
    if "A" in arrays:
        A = padded(arrays["A"])
    else:
        from scipy.sparse import csr_array

        parts = tuple(np.array(arrays[name]) for name in CSR_PARTS)
        A = csr_array(parts, shape=(b.shape[1], x_star.shape[1]))
    return [Problem(A, b[j], x_star[j], **own) for j, own in enumerate(facts)]
