"""What steps cost in time and in memory, counted in entries of A."""

from collections.abc import Sequence

_ROW_OVERHEAD = 100  # drawing a row and its mask costs about as much as this many entries
_SHARED_PERCENT = 65  # of a lone curve's step: drawing, loading and masking its rows
_STRETCH = 2**26  # between two returns to Python: some tens of milliseconds
_WAITING_ENTRIES = 2**18  # 2 MB


def rows_cost(rows: int, row_length: int) -> int:
    return rows * (row_length + _ROW_OVERHEAD)


def shared_part(cost: int) -> int:
    return cost * _SHARED_PERCENT // 100


def cost_together(costs: Sequence[int]) -> int:
    """Of curves that would have these costs alone."""
    own_parts = sum(cost - shared_part(cost) for cost in costs)
    return shared_part(max(costs)) + own_parts


def steps_in_a_stretch(step_cost: int) -> int:
    return max(1, _STRETCH // step_cost)


def waiting_estimates(n: int, points: int) -> int:
    """How many of a curve's estimates are measured together, if it has metrics."""
    return min(points, max(1, _WAITING_ENTRIES // n))
