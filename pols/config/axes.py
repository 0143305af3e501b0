"""What a figure's axes can show: the course of a run or a swept setting, and a metric or a cost."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from pols.choices.metrics import SECONDS, is_a_cost, metric_fault
from pols.config.labels import comparable
from pols.config.settings import SPELLINGS
from pols.errors import suggest

RUN_AXES = {"iterations": "iteration $k$", "rows": "rows read", "seconds": "seconds"}  # with labels
DEFAULT_AXIS = "iterations"
MISSING_RATES = {"1-p": "p", "1-q": "q"}  # against which papers draw a bias


def entry_by_entry(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten settings, so that each entry of a mapping has a name such as `decay.after`."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{entry}": inner for entry, inner in value.items()}
        else:
            flat[name] = value
    return flat


def swept_value(settings: Mapping[str, Any], key: str) -> float | None:
    """The setting, if the curve has it and it is a number."""
    if key in MISSING_RATES:
        return 1 - settings[MISSING_RATES[key]]
    outer, _, entry = key.partition(".")
    entries = settings.get(outer)
    value = entries.get(entry) if isinstance(entries, Mapping) else settings.get(key)
    return value if is_number(value) else None


def swept_values(curves: Iterable[Mapping[str, Any]], key: str) -> set[float]:
    return {value for settings in curves if (value := swept_value(settings, key)) is not None}


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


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


def y_axis_fault(
    x: str, y: str, metrics: Collection[str], curves: Sequence[Mapping[str, Any]]
) -> str | None:
    """Why a run with these metrics cannot have this y axis, as a clause about the run."""
    if not is_a_cost(y, metrics):
        return metric_fault(y, metrics)
    if not any(has_a_cost(curve, y) for curve in curves):
        return f"has no `stop`, up to which the {y} would count"
    if x in RUN_AXES:
        return f"can show {y} only against a swept setting; make one the x, or a metric the y"
    return None


def has_a_cost(settings: Mapping[str, Any], cost: str) -> bool:
    """Whether a curve ends by itself, so that a sweep can show its steps or its seconds."""
    return bool(settings.get("stop")) or (cost == SECONDS and "estimator" in settings)


def _possible_axes(curves: Sequence[Mapping[str, Any]]) -> list[str]:
    axes = dict.fromkeys([*RUN_AXES, *MISSING_RATES])
    for curve in curves:
        settings = entry_by_entry(comparable(curve))
        axes |= dict.fromkeys(name for name, value in settings.items() if is_number(value))
    return list(axes)
