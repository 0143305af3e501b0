"""Whether the figure that is asked for can be drawn from these curves."""

from collections.abc import Mapping, Sequence
from typing import Any

from pols.choices.axes import MISSING_RATES, RUN_AXES, entry_by_entry, swept_value
from pols.config.labels import comparable
from pols.config.settings import SPELLINGS
from pols.errors import suggest


def axis_fault(x: str, log_x: bool, curves: Sequence[Mapping[str, Any]]) -> str | None:
    """Why this cannot be the x axis, if it cannot. The curves are as a trace stores them."""
    if x in RUN_AXES:
        return None
    key = SPELLINGS.get(x, x)
    choices = dict.fromkeys([*RUN_AXES, *MISSING_RATES])
    for curve in curves:
        names = entry_by_entry(comparable(curve))
        choices |= dict.fromkeys(name for name in names if swept_value(curve, name) is not None)
    if key not in choices:
        return f"{key!r} is no numeric setting here; {suggest(key, choices)}"
    least = min(value for curve in curves if (value := swept_value(curve, key)) is not None)
    if log_x and least <= 0:
        return f"{key} takes the value {least:g}, which a log axis cannot show"
    return None
