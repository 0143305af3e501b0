"""Grids: a mapping from keys to their choices, which stands for every combination of them."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, TypeGuard, TypeVar

import numpy as np

from pols.config.load import Location, Section
from pols.config.numbers import parse_number, parse_whole
from pols.config.settings import type_of
from pols.config.types import UNKNOWN, ValueType, is_tuned
from pols.errors import excerpt, suggest

# Every curve and stage is checked and held in Python before any work begins.
_MAX_CURVES = 100_000  # over all panels
_MAX_STAGES = 5_000_000  # over all curves
_RANGE_KEYS = ("from", "to", "count", "scale")
_KEPT_DIGITS = 14  # of a range's values: 0.3 as it would be typed, and not 0.30000000000000004

Number = TypeVar("Number", bound=float)


def expand(axes: Section, outer: ValueType = UNKNOWN) -> list[Section]:
    """List a grid's combinations, the last key fastest. `outer` is the type of each one."""
    choices = [choices_of(outer.entries.get(key, type_of(key)), axes[key]) for key in axes]
    require_few_curves(math.prod(map(len, choices)), axes.place)
    sections = []
    for values in product(*choices):
        section = Section(axes.place)
        for key, value in zip(axes, values, strict=True):
            section.put(key, value, axes.places[key])
        sections.append(section)
    return sections


def choices_of(value_type: ValueType, value: object) -> list[object]:
    """The values that a list, a range or a single value stands for."""
    if is_tuned(value):
        return [value]
    if isinstance(value, Section) and value_type.is_mapping and "from" not in value:
        return list(expand(value, value_type))
    if _is_a_range(value) and not value_type.is_list:
        return list(values_of(checked_range(value), value_type.is_whole))
    if not isinstance(value, list):
        return [value]
    if value_type.is_list:
        is_one_value = any(isinstance(item, Section) for item in value)
        return [value] if is_one_value else value
    if value_type.is_mapping:
        return value
    choices: list[object] = []
    for item in value:  # a list may mix values and ranges
        choices += choices_of(value_type, item) if _is_a_range(item) else [item]
    return choices


def _is_a_range(value: object) -> TypeGuard[Section]:
    return isinstance(value, Section) and not value.keys().isdisjoint(_RANGE_KEYS)


def checked_range(section: Section) -> dict[str, Any]:
    """The four entries of {from: A, to: B, count: N}, whose `scale` is linear by default."""
    for key in section:
        if key not in _RANGE_KEYS:
            message = f"unknown key {key!r} in a range; {suggest(key, _RANGE_KEYS)}"
            raise section.places[key].error(message)
    start = _range_entry(section, "from", parse_number)
    stop = _range_entry(section, "to", parse_number)
    count = _range_entry(section, "count", parse_whole)
    scale = str(section.get("scale", "linear")).casefold()
    if scale not in ("linear", "log"):
        raise section.places["scale"].error("scale is `linear` or `log`")
    if count < 2 or (scale == "log" and min(start, stop) <= 0):
        raise section.place.error(
            "a range needs a count of 2 or more, and on a log scale positive ends"
        )
    require_few_curves(count, section.place)
    return dict(zip(_RANGE_KEYS, (start, stop, count, scale), strict=True))


def values_of(checked: Mapping[str, Any], is_whole: bool) -> list[float]:
    """The values of a range, evenly spaced on its scale."""
    start, stop, count, scale = (checked[key] for key in _RANGE_KEYS)
    if scale == "log":
        values = np.geomspace(float(start), float(stop), count)
    else:
        values = np.linspace(float(start), float(stop), count)
    if is_whole:
        return list(dict.fromkeys(round(value) for value in values))
    if scale == "linear":
        is_rounding = abs(values) < 10.0**-_KEPT_DIGITS * abs(values).max()
        values[is_rounding] = 0
    between = [float(f"{value:.{_KEPT_DIGITS}g}") for value in values[1:-1]]
    return [start, *between, stop]


def _range_entry(section: Section, key: str, parse: Callable[[object], Number]) -> Number:
    if key not in section:
        raise section.place.error(
            f"the range lacks {key!r}; write {{from: 1e-5, to: 1e-3, count: 9, scale: log}}"
        )
    try:
        return parse(section[key])
    except ValueError as error:
        message = f"{key}: {excerpt(section[key])} is not valid: {error}"
        raise section.places[key].error(message) from None


def require_few_curves(count: int, place: Location) -> None:
    if count > _MAX_CURVES:
        raise place.error(f"{count:,} curves, and the limit is {_MAX_CURVES:,}; split the sweep")


def require_few_stages(top: Section, panels: list[Section], curves: list[Section]) -> None:
    """Refuse too many stages before any schedule is checked, which is what would take the time."""
    of_top = _stage_count(top, inherited=1)
    of_all_panels = sum(_stage_count(panel, inherited=of_top) for panel in panels)
    total = 0
    for curve in curves:
        if "alpha" in curve or isinstance(curve.get("schedule"), list):
            total += len(panels) * _stage_count(curve, inherited=0)
        else:
            total += of_all_panels
    if total > _MAX_STAGES:
        scheduled = next(layer for layer in (*curves, *panels, top) if "schedule" in layer)
        raise scheduled.places["schedule"].error(
            f"the curves have {total:,} stages in all, and the limit is {_MAX_STAGES:,}; "
            "use `decay` for a step that falls smoothly, or split the sweep"
        )


def _stage_count(layer: Section, inherited: int) -> int:
    if isinstance(layer.get("schedule"), list):
        return len(layer["schedule"])
    return 1 if "alpha" in layer else inherited
