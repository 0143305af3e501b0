"""`--set KEY=VALUE`, and the rule for keys that replace one another."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pols.config.document import (
    MAPPINGS,
    REPLACES,
    SPELLINGS,
    Location,
    Section,
    from_python,
    parse_yaml,
)
from pols.errors import InputError

log = logging.getLogger(__name__)

_TEXT_KEYS = ("label", "A", "b", "target", "decimal", "x0", "method")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set trials=3")
        is_text = key.split(".")[-1] in _TEXT_KEYS and not text.startswith("[")
        overrides[key] = text if is_text else parse_yaml(text, Location(f"--set {key}", Path()))
    return overrides


def apply_overrides(document: Section, overrides: Mapping[str, Any]) -> None:
    """Set each key. A dotted key reaches inside: `data.A`, `curves.0.alpha`."""
    for dotted, value in overrides.items():
        place = Location(f"--set {dotted}", Path())
        *parents, name = dotted.split(".")
        is_parameter, parents = parents[-1:] == ["params"], [SPELLINGS.get(p, p) for p in parents]
        key = name if is_parameter else SPELLINGS.get(name, name)
        value = from_python(value, place, "" if is_parameter else key)
        try:
            target: Any = document
            for part in parents:
                if part in MAPPINGS and part not in target:
                    replace_key(target, part, Section(place), place)
                target = target[int(part) if isinstance(target, list) else part]
            if isinstance(target, list):
                target[int(key)] = value
                continue
            replace_key(target, key, value, place)
        except (LookupError, ValueError, TypeError, AttributeError):
            raise place.error("the config has no such place; lists count from 0") from None


def replace_key(section: Section, key: str, value: Any, place: Location) -> None:
    """Set the key, and remove those that it replaces."""
    for rival in replaced_by(key, value):
        section.pop(rival, None)
    section.put(key, value, place)


def replaced_by(key: str, value: Any) -> tuple[str, ...]:
    has_b = key == "data" and isinstance(value, Mapping) and ("b" in value or "target" in value)
    return (*REPLACES.get(key, ()), *["rhs"] * has_b)


def warn_if_shadowed(overrides: Iterable[str], kind: str, sections: list[Section]) -> None:
    for spelling in overrides:
        name, _, entry = spelling.partition(".")
        key = SPELLINGS.get(name, name)
        rivals = () if key == "label" else (key, *REPLACES.get(key, ()))
        places = [
            next(section.places[rival] for rival in rivals if rival in section)
            for section in sections
            if any(rival in section for rival in rivals)
            and (key != "params" or not entry or entry in section[key])
        ]
        if places:
            log.warning(
                f"--set {spelling} is overridden in turn by {len(places)} of {len(sections)} "
                f"{kind} ({places[0].name})"
            )
