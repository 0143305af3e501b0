"""Grids: a mapping from keys to their choices, which stands for every combination of them."""

import math
from itertools import product
from typing import Any

from pols.config.document import Location, Section

MAX_CURVES = 100_000  # over all panels
_MAPPINGS = ("params", "decay", "data")  # keys whose entries can be set and swept one by one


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
    if key in _MAPPINGS and isinstance(value, Section):
        return list(expand(value))
    if not isinstance(value, list):
        return [value]
    is_one_schedule = key == "schedule" and any(isinstance(item, Section) for item in value)
    return [value] if is_one_schedule else value


def nested(section: Section) -> Section:
    """The section with `params.beta: 0.9` written as `params: {beta: 0.9}`."""
    result = Section(section.place)
    for key, value in sorted(section.items(), key=lambda item: "." in item[0]):
        (outer, _, inner), place = key.partition("."), section.places[key]
        if (
            inner
            and outer in _MAPPINGS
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
