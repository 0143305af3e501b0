"""Checking a section against the declared keys, with errors that name the line and the remedy."""

import re
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError, create_model
from pydantic_core import ErrorDetails

from pols.config.best_of import TUNABLE_KEYS, read_ranges
from pols.config.load import Location, Section
from pols.config.settings import (
    CURVE_KEYS,
    KEYS,
    key_meant_by,
    rivals_of,
    source_for,
    type_of,
    unit_warning,
)
from pols.config.types import BEST_OF, STRICT, ValueType, is_tuned
from pols.errors import InputError, excerpt, nearest, suggest
from pols.readers.references import InMemory, is_placeholder, split_function, split_member
from pols.usercode.function import Role

_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+)")  # as 0,9 or 1,000
_MOST_QUOTED = 12  # values


@cache
def model_for(is_top_level: bool) -> type[BaseModel]:
    keys = KEYS if is_top_level else CURVE_KEYS
    fields: dict[str, Any] = {
        name: (key.value_type.annotation, Field(key.default, description=key.description))
        for name, key in keys.items()
    }
    return create_model("Config", __config__=STRICT, **fields)


def checked(given: Section, document: Section) -> Section:
    """The keys that this section of the document sets, as typed values, with absolute paths."""
    is_top_level = given is document
    given = _nested(given)
    read_ranges(given)
    try:
        valid = model_for(is_top_level).model_validate(given)
    except ValidationError as failure:
        # A misspelt key also shows up as a missing one, and is the better clue.
        unknown = [error for error in failure.errors() if error["type"] == "extra_forbidden"]
        raise _explain((unknown or failure.errors())[0], given, document) from None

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
        if not (entry and type_of(outer).is_mapping and isinstance(old, Section)):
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


def _explain(error: ErrorDetails, section: Section, document: Section) -> InputError:
    place, value = _follow(error["loc"], section)
    path = [step for step in error["loc"] if isinstance(step, str)]
    key = path[0]
    name = path[-1]
    is_entry = len(path) > 1

    if error["type"] == "extra_forbidden":
        if is_entry:
            return place.error(f"unknown key {name!r}; {suggest(name, type_of(key).entries)}")
        if name in KEYS:
            return place.error(f"{name} is set for the whole config; move it to the top level")
        return place.error(f"unknown key {name!r}; {_remedy_for_key(name, document)}")

    example = KEYS[key].value_type.example
    if error["type"] == "missing":
        return place.error(f"{key} lacks {name!r}; write {example}")
    if value in ("", None):
        return place.error(f"{name} has no value; give one or remove the line")
    fault = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if example and not is_entry:
        fault = f"write {example}"
    if is_tuned(value) and key not in TUNABLE_KEYS:
        fault = "best_of can stand only for `alpha`, or for an entry of decay, average or params"
    if values := _several_values(path, value, accepts=_accepts):
        fault = _advice_for(".".join(path), value, values, place)
    if name == BEST_OF:
        fault = "name the entry to tune, as in `params: {beta: {best_of: [0.5, 0.9]}}`"
    return place.error(f"{name}: {excerpt(value)} is not valid: {fault}")


def _remedy_for_key(name: str, document: Section) -> str:
    meant = (None if "." in name else key_meant_by(name)) or nearest(name, KEYS)
    remedies = [f"did you mean {meant!r}?{unit_warning(name)}"] if meant else []
    if name.isidentifier() and _names_a_function(document):
        remedies.append(f"if it is a parameter of your function, write `params.{name}`")
    return " Or, ".join(remedies) or suggest(name, KEYS)


def _names_a_function(value: object) -> bool:
    """Whether anything in this part of an unchecked config looks like a user's function."""
    if isinstance(value, Mapping):
        return any(map(_names_a_function, value.values()))
    if isinstance(value, list):
        return any(map(_names_a_function, value))
    if isinstance(value, InMemory):
        return callable(value.value)
    return isinstance(value, str) and ".py:" in value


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


def _several_values(
    path: list[str], value: object, accepts: Callable[[list[str], object], bool]
) -> list[str]:
    """Split a value such as `1e-3,1e-4` into items, if each of them would be valid at this path."""
    if type_of(path[0]).is_list:  # a grid cannot reach into a schedule
        return []
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list) or len(items) < 2:
        return []
    texts = [str(item).strip() for item in items]
    if accepts(path, texts[:1]):  # the key takes a list, and has its own advice
        return []
    return texts if all(accepts(path, text) for text in texts[:_MOST_QUOTED]) else []


def _advice_for(dotted: str, given: object, values: list[str], place: Location) -> str:
    """Show the grid that was probably meant by several values where one belongs."""
    key, _, _ = dotted.partition(".")
    if len(values) > _MOST_QUOTED:
        values = [*values[:_MOST_QUOTED], "..."]
    listed = f"[{', '.join(values)}]"
    grid = f"{{{dotted}: {listed}}}"
    if key not in CURVE_KEYS:
        advice = "it takes one value for the whole config; to try several, run once for each"
    elif place.overridden in (f"curves.{dotted}", f"panels.{dotted}"):  # within a grid
        advice = f"to try several values, write --set '{place.overridden}={listed}'"
    elif place.overridden:
        advice = f"it takes one value; to try several, write --set 'curves={grid}'"
    else:
        advice = f"it takes one value; to try several, write `curves: {grid}`"
    if _ONE_NUMBER.fullmatch(str(given)):
        advice += "; if it is one number, write it with a decimal point and no thousands separator"
    return advice


class NamedInput(NamedTuple):
    """A place in a config, `holder[name]`, that names an array or a user's function."""

    key: str
    holder: Any  # a mapping or a list
    name: str | int
    role: Role | None  # if it is a function

    @property
    def is_an_entry(self) -> bool:
        """Whether it has a name of its own within the key's mapping."""
        return isinstance(self.name, str) and self.name != self.key

    @property
    def reference(self) -> str:
        return self.holder[self.name]

    @property
    def file(self) -> str | None:
        """The file that it names, or None for what was given in Python."""
        if is_placeholder(self.reference):
            return None
        file, _ = self._split()
        return file

    def move_to(self, file: Path | str) -> None:
        _, name_within = self._split()
        self.holder[self.name] = f"{file}:{name_within}" if name_within else str(file)

    def _split(self) -> tuple[str, str | None]:
        return split_function(self.reference) if self.role else split_member(self.reference)


def named_inputs(written: MutableMapping[str, Any]) -> Iterator[NamedInput]:
    """Find each place where these keys name an array or a user's function."""
    for name, key in KEYS.items():
        if name not in written:
            continue
        value = written[name]
        places: list[tuple[Any, str | int, ValueType]] = [(written, name, key.value_type)]
        if key.value_type.role and isinstance(value, list):
            places = [(value, position, key.value_type) for position in range(len(value))]
        elif isinstance(value, MutableMapping):
            entries = key.value_type.entries.items()
            places = [(value, entry, value_type) for entry, value_type in entries if entry in value]
        for holder, place, value_type in places:
            if _names_an_input(value_type, holder[place]):
                yield NamedInput(name, holder, place, value_type.role)


def _names_an_input(value_type: ValueType, value: object) -> bool:
    return value_type.is_array or (value_type.role is not None and value not in value_type.built_in)
