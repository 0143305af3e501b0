"""What a figure's x axis can show: the course of a run, or a setting that is swept."""

from collections.abc import Iterable, Mapping
from typing import Any

RUN_AXES = {"iterations": "iteration $k$", "rows": "rows read", "seconds": "seconds"}  # with labels
DEFAULT_AXIS = "iterations"
MISSING_RATES = {"1-p": "p", "1-q": "q"}  # against which papers draw a bias


def entry_by_entry(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With each entry of a mapping as a setting of its own, such as `decay.after`."""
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
