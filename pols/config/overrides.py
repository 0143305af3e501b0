"""`--set KEY=VALUE`, and the rule for keys that replace one another."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pols.config.document import SPELLINGS, Location, Section, from_python, parse_yaml
from pols.errors import InputError

log = logging.getLogger(__name__)

REPLACES = {
    "alpha": ("schedule",),
    "schedule": ("alpha",),
    "data": ("m", "n", "rhs"),
    "m": ("data",),
    "n": ("data",),
    "rhs": ("data",),
}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set trials=3")
        is_text = key.split(".")[-1] in ("label", "A", "b") and not text.startswith("[")
        overrides[key] = text if is_text else parse_yaml(text, Location(f"--set {key}", Path()))
    return overrides


def apply_overrides(document: Section, overrides: Mapping[str, Any]) -> None:
    """Set each key. A dotted key reaches inside: `data.A`, `curves.0.alpha`."""
    for dotted, value in overrides.items():
        place = Location(f"--set {dotted}", Path())
        *parents, key = (SPELLINGS.get(part, part) for part in dotted.split("."))
        value = from_python(value, place)
        try:
            target: Any = document
            for part in parents:
                target = target[int(part) if isinstance(target, list) else part]
            if isinstance(target, list):
                target[int(key)] = value
                continue
            for rival in REPLACES.get(key, ()):
                target.pop(rival, None)
            target.put(key, value, place)
        except (LookupError, ValueError, TypeError, AttributeError):
            raise place.error("the config has no such place; lists count from 0") from None


def warn_if_shadowed(overrides: Iterable[str], kind: str, sections: list[Section]) -> None:
    for spelling in overrides:
        key = SPELLINGS.get(name := spelling.split(".")[0], name)
        rivals = () if key == "label" else (key, *REPLACES.get(key, ()))
        places = [
            next(section.places[rival] for rival in rivals if rival in section)
            for section in sections
            if any(rival in section for rival in rivals)
        ]
        if places:
            log.warning(
                f"--set {spelling} is overridden in turn by {len(places)} of {len(sections)} "
                f"{kind} ({places[0].name})"
            )
