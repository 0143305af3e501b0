"""What steps cost in time and in memory, counted in entries of A."""

from collections.abc import Sequence

_ROW_OVERHEAD = 100  # drawing a row and its mask costs about as much as this many entries
_SHARED_PERCENT = 65  # of a single curve's step: drawing, loading and masking its rows
_CHUNK_COST = 2**26  # of the steps between two returns to Python: some tens of milliseconds
_WAITING_ENTRIES = 2**18  # 2 MB


def rows_cost(rows: int, row_length: int) -> int:
    return rows * (row_length + _ROW_OVERHEAD)


def shared_part(cost: int) -> int:
    """The part of a curve's cost that a group pays only once."""
    return cost * _SHARED_PERCENT // 100


def cost_together(costs: Sequence[int]) -> int:
    """The cost of a group whose curves would have these costs if each ran by itself."""
    own_parts = sum(cost - shared_part(cost) for cost in costs)
    return shared_part(max(costs)) + own_parts


def steps_in_a_chunk(step_cost: int) -> int:
    return max(1, _CHUNK_COST // step_cost)


def waiting_estimates(n: int, points: int) -> int:
    """How many of a curve's estimates are buffered before its metrics are computed on them."""
    return min(points, max(1, _WAITING_ENTRIES // n))
