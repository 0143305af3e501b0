"""`--set KEY=VALUE`, and the `overrides` of `pols.run`."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pols.config.sections.document import from_python, parse_yaml
from pols.config.sections.section import Location, Section
from pols.config.settings import SPELLINGS, form_of, rivals_of
from pols.errors import InputError

log = logging.getLogger(__name__)


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for assignment in assignments:
        dotted, equals, text = (part.strip() for part in assignment.partition("="))
        if not (dotted and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set trials=3")
        _, _, name = dotted.rpartition(".")
        if form_of(name).is_text and not text.startswith("["):
            overrides[dotted] = text
        else:
            overrides[dotted] = parse_yaml(text, _place_of(dotted))
    return overrides


def apply_overrides(document: Section, overrides: Mapping[str, object]) -> None:
    """Set each key. A dotted key reaches inside: `data.A`, `curves.0.alpha`."""
    for dotted, given in overrides.items():
        place = _place_of(dotted)
        *parents, name = dotted.split(".")
        if parents and form_of(parents[-1]).has_free_names:
            value = from_python(given, place)
        else:
            name = SPELLINGS.get(name, name)
            value = from_python(given, place, name)
        try:
            holder = _reach(document, parents, place)
            if isinstance(holder, list):
                holder[int(name)] = value
            else:
                holder.override(name, value, place)
        except (LookupError, ValueError, TypeError, AttributeError):
            raise place.error("the config has no such place; lists count from 0") from None


def _place_of(dotted: str) -> Location:
    return Location(f"--set {dotted}", Path(), overridden=dotted)


def _reach(document: Section, path: list[str], place: Location) -> Section | list[object]:
    """What stands at the end of the path. A mapping is begun in place of nothing or a flag."""
    holder: Any = document
    for spelling in path:
        step = SPELLINGS.get(spelling, spelling)
        if form_of(step).is_mapping and not isinstance(holder.get(step), Section | list):
            holder.override(step, Section(place), place)
        holder = holder[int(step) if isinstance(holder, list) else step]
    return holder


def warn_if_shadowed(overrides: Iterable[str], kind: str, layers: list[Section]) -> None:
    for dotted in overrides:
        places = [place for layer in layers if (place := _shadowing(dotted, layer))]
        if places:
            log.warning(
                f"--set {dotted} is overridden in turn by {len(places)} of {len(layers)} "
                f"{kind} ({places[0].name})"
            )


def _shadowing(dotted: str, layer: Section) -> Location | None:
    """Where a panel or a curve sets the same as this override of the top level, if it does."""
    spelling, _, entry = dotted.partition(".")
    name = SPELLINGS.get(spelling, spelling)
    if name == "label":  # each level's label names something else
        return None
    if entry and form_of(name).has_free_names and entry not in layer.get(name, ()):
        return None
    rivals = (rival for rival in (name, *rivals_of(name)) if rival in layer)
    return next((layer.places[rival] for rival in rivals), None)
