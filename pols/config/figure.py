"""Whether the figure that is asked for can be drawn from these curves."""

from collections.abc import Mapping, Sequence
from typing import Any

from pols.choices.axes import MISSING_RATES, RUN_AXES, entry_by_entry, is_number, swept_values
from pols.config.labels import comparable
from pols.config.settings import SPELLINGS
from pols.errors import suggest


def axis_fault(x: str, log_x: bool, curves: Sequence[Mapping[str, Any]]) -> str | None:
    """Why this cannot be the x axis, if it cannot. The curves are as a trace stores them."""
    if x in RUN_AXES:
        return None
    key = SPELLINGS.get(x, x)
    values = swept_values(curves, key)
    if not values:
        return f"{key!r} is no numeric setting here; {suggest(key, _possible_axes(curves))}"
    if log_x and min(values) <= 0:
        return f"{key} takes the value {min(values):g}, which a log axis cannot show"
    return None


def _possible_axes(curves: Sequence[Mapping[str, Any]]) -> list[str]:
    axes = dict.fromkeys([*RUN_AXES, *MISSING_RATES])
    for curve in curves:
        settings = entry_by_entry(comparable(curve))
        axes |= dict.fromkeys(name for name, value in settings.items() if is_number(value))
    return list(axes)
