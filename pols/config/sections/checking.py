"""A section, checked against the declared keys, or an error that names line and remedy."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError, create_model
from pydantic_core import ErrorDetails

from pols.config.keys.forms import STRICT
from pols.config.sections.named_inputs import named_inputs
from pols.config.sections.section import Location, Section
from pols.config.sections.several import advice_for, several_values
from pols.config.settings import CURVE_KEYS, KEYS, form_of, rivals_of, source_for
from pols.errors import InputError, excerpt, suggest


@cache
def model_for(is_top_level: bool) -> type[BaseModel]:
    keys = KEYS if is_top_level else CURVE_KEYS
    fields: dict[str, Any] = {
        name: (key.form.annotation, Field(key.default, description=key.description))
        for name, key in keys.items()
    }
    return create_model("Config", __config__=STRICT, **fields)


def checked(given: Section, is_top_level: bool = False) -> Section:
    """The keys that the section sets, as typed values, with absolute paths."""
    given = _nested(given)
    try:
        valid = model_for(is_top_level).model_validate(given)
    except ValidationError as failure:
        # A misspelt key also shows up as a missing one, and is the better clue.
        unknown = [error for error in failure.errors() if error["type"] == "extra_forbidden"]
        raise _explain((unknown or failure.errors())[0], given, is_top_level) from None

    section = Section(given.place)
    for name in given:
        place = given.places[name]
        for rival in rivals_of(name):
            if rival in section:
                raise place.error(f"{rival} and {name} exclude each other; remove one")
        section.put(name, _plain(getattr(valid, name)), place)
    with section.placing_errors():
        source_for(section).require_consistent(section)

    for named in named_inputs(section):
        if named.file:
            place = given.places[named.key]
            if named.is_an_entry:
                place = given[named.key].places[named.name]
            named.move_to((place.folder / Path(named.file).expanduser()).resolve())
    return section


def _nested(given: Section) -> Section:
    """The section with `params.beta: 0.9` written as `params: {beta: 0.9}`."""
    section = Section(given.place)
    dotted_last = sorted(given, key=lambda name: "." in name)
    for name in dotted_last:
        place = given.places[name]
        outer, _, entry = name.partition(".")
        old = section.get(outer, Section(place))
        if not (entry and form_of(outer).is_mapping and isinstance(old, Section)):
            section.put(name, given[name], place)
            continue
        extended = Section(old.place)  # a copy, since a grid's sections share their values
        for key, value in old.items():
            extended.put(key, value, old.places[key])
        extended.add(entry, given[name], place, is_setting=False)
        section.put(outer, extended, place)
    return section


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, BaseModel):
        return {name: entry for name, entry in vars(value).items() if entry is not None}
    return value


def _explain(error: ErrorDetails, section: Section, is_top_level: bool) -> InputError:
    place, value = _follow(error["loc"], section)
    path = [step for step in error["loc"] if isinstance(step, str)]
    key = path[0]
    name = path[-1]
    is_entry = len(path) > 1

    if error["type"] == "extra_forbidden":
        known: Mapping[str, object] = KEYS if is_top_level else CURVE_KEYS
        if is_entry:
            known = KEYS[key].form.entries
        elif name in KEYS:
            return place.error(f"{name} is set for the whole config; move it to the top level")
        return place.error(f"unknown key {name!r}; {suggest(name, known)}")

    example = KEYS[key].form.example
    if error["type"] == "missing":
        return place.error(f"{key} lacks {name!r}; write {example}")
    if value in ("", None):
        return place.error(f"{name} has no value; give one or remove the line")
    fault = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if example and not is_entry:
        fault = f"write {example}"
    if values := several_values(path, value, accepts=_accepts):
        fault = advice_for(".".join(path), value, values, place)
    return place.error(f"{name}: {excerpt(value)} is not valid: {fault}")


def _accepts(path: list[str], value: object) -> bool:
    """Whether the key or the entry at this path could have this value."""
    for name in reversed(path):
        value = {name: value}
    try:
        model_for(is_top_level=True).model_validate(value)
    except ValidationError as failure:
        return all(error["type"] == "missing" for error in failure.errors())
    return True


def _follow(path: tuple[int | str, ...], section: Section) -> tuple[Location, object]:
    """The place and the value at the end of a path of keys and list indices."""
    place = section.place
    value: Any = section
    for step in path:
        if isinstance(value, Section):
            place = value.place_of(str(step))
            value = value.get(str(step))
        elif isinstance(value, list):  # a single item may stand for a list
            value = value[int(step)]
    return place, value
