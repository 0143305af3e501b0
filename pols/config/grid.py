"""Grids: a mapping from keys to their choices, which stands for every combination of them."""

import math
from itertools import product
from typing import Any

import numpy as np

from pols.config.document import MAPPINGS, Location, Section
from pols.config.numbers import parse_number, parse_whole
from pols.errors import suggest

MAX_CURVES = 100_000  # over all panels
MAX_STAGES = 5_000_000  # over all curves
_RANGE_KEYS = ("from", "to", "count", "scale")
_WHOLE = ("m", "n", "ell", "tau", "iterations")  # their ranges are rounded


def expand(axes: Section) -> list[Section]:
    """The combinations, with the last key fastest."""
    lists = [_choices(key, value) for key, value in axes.items()]
    require_few(math.prod(map(len, lists)), axes.place)
    sections = []
    for values in product(*lists):
        sections.append(Section(axes.place))
        for key, value in zip(axes, values, strict=True):
            sections[-1].put(key, value, axes.places[key])
    return sections


def _choices(key: str, value: Any) -> list[Any]:
    if key in MAPPINGS and isinstance(value, Section):
        return list(expand(value))
    if isinstance(value, Section) and key != "schedule":
        return _range(value, key in _WHOLE)
    if not isinstance(value, list):
        return [value]
    if key not in (*MAPPINGS, "schedule"):  # a list may mix values and ranges
        return [
            choice
            for item in value
            for choice in (_choices(key, item) if isinstance(item, Section) else [item])
        ]
    is_one_schedule = key == "schedule" and any(isinstance(item, Section) for item in value)
    return [value] if is_one_schedule else value


def _range(section: Section, whole: bool) -> list[float]:
    """The values of {from: A, to: B, count: N}, evenly spaced on a linear or a log `scale`."""
    for key in section.keys() - set(_RANGE_KEYS):
        raise section.places[key].error(
            f"unknown key {key!r} in a range; {suggest(key, _RANGE_KEYS)}"
        )
    numbers = []
    for key, parse in zip(_RANGE_KEYS, (parse_number, parse_number, parse_whole), strict=False):
        if key not in section:
            raise section.place.error(
                f"the range lacks {key!r}; write {{from: 1e-5, to: 1e-3, count: 9, scale: log}}"
            )
        try:
            numbers.append(parse(section[key]))
        except ValueError as error:
            raise section.places[key].error(
                f"{key}: {str(section[key])[:60]} is not valid: {error}"
            ) from None
    (start, stop, count), scale = numbers, str(section.get("scale", "linear")).casefold()
    if scale not in ("linear", "log"):
        raise section.places["scale"].error("scale is `linear` or `log`")
    if count < 2 or (scale == "log" and min(start, stop) <= 0):
        raise section.place.error(
            "a range needs a count of 2 or more, and on a log scale positive ends"
        )
    require_few(int(count), section.place)
    values = (np.geomspace if scale == "log" else np.linspace)(
        float(start), float(stop), int(count)
    )
    if whole:
        return list(dict.fromkeys(round(value) for value in values))
    # Rounding gives 0.3 as it would be typed, and not 0.30000000000000004.
    values[(abs(values) < 1e-14 * abs(values).max()) & (scale == "linear")] = 0
    return [start, *(float(f"{value:.14g}") for value in values[1:-1]), stop]


def nested(section: Section) -> Section:
    """The section with `params.beta: 0.9` written as `params: {beta: 0.9}`."""
    result = Section(section.place)
    for key, value in sorted(section.items(), key=lambda item: "." in item[0]):
        (outer, _, inner), place = key.partition("."), section.places[key]
        if (
            inner
            and outer in MAPPINGS
            and isinstance(old := result.get(outer, Section(place)), Section)
        ):
            key, entry, value = outer, value, Section(old.place)
            for name in old:
                value.put(name, old[name], old.places[name])
            value.add(inner, entry, place, is_setting=False)
        result.put(key, value, place)
    return result


def require_few(count: int, place: Location) -> None:
    if count > MAX_CURVES:
        raise place.error(f"{count:,} curves, and the limit is {MAX_CURVES:,}; split the sweep")


def require_few_stages(top: Section, panels: list[Section], curves: list[Section]) -> None:
    """Before any schedule is checked, which is what would take the time."""

    def stages(layer: Section, inherited: int) -> int:
        own = layer.get("schedule")
        return len(own) if isinstance(own, list) else 1 if "alpha" in layer else inherited

    inheriting = sum(stages(curve, -1) < 0 for curve in curves)
    total = len(panels) * sum(stages(curve, 0) for curve in curves)
    total += inheriting * sum(stages(panel, stages(top, 1)) for panel in panels)
    if total > MAX_STAGES:
        place = next(s.places["schedule"] for s in (*curves, *panels, top) if "schedule" in s)
        raise place.error(
            f"the curves have {total:,} stages in all, and the limit is {MAX_STAGES:,}; "
            "use `decay` for a step that falls smoothly, or split the sweep"
        )
