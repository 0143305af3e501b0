"""The sizes that the theory is computed for."""

from pols.errors import InputError
from pols.problem.source import FLOAT_BYTES

MAX_FIXED_COLUMNS = 2000  # for the limit point of a fixed mask, which every trial factorises
# The exact curve keeps hundreds of n×n matrices, and multiplies m×n arrays for each of them.
MAX_COLUMNS = 600
MAX_ENTRIES = 2e7  # m n
MAX_WORK = 2e9  # m n²
MAX_DIMENSION = 240  # of a Krylov space
_WORKING_ARRAYS = 12  # of size m×n, in `Moments`


def require_tractable(m: int, n: int, place: str = "") -> None:
    if n > MAX_COLUMNS or m * n > MAX_ENTRIES or m * n * n > MAX_WORK:
        raise InputError(
            f"{place}the theory is limited to n ≤ {MAX_COLUMNS}, m·n ≤ {MAX_ENTRIES:.0e} and "
            f"m·n² ≤ {MAX_WORK:.0e}, and this problem is {m}×{n}; use a smaller one"
        )


def working_bytes(m: int, n: int) -> float:
    """The memory for the moments' arrays, and for the largest Krylov basis with its image."""
    return FLOAT_BYTES * (_WORKING_ARRAYS * m * n + MAX_DIMENSION * n * n)
