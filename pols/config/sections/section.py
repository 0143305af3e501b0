"""A config as mappings that remember where each key was written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pols.config.settings import KEYS, SPELLINGS, rivals_of
from pols.errors import InputError, SettingError


class Location(NamedTuple):
    """Where a value came from: for messages, and as the base of relative paths."""

    name: str
    folder: Path
    overridden: str | None = None  # the dotted key, if the value came from `--set`

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")


class Section(dict[str, Any]):
    def __init__(self, place: Location) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Location] = {}

    def put(self, key: str, value: object, place: Location) -> None:
        self[key] = value
        self.places[key] = place

    def add(self, spelling: str, value: object, place: Location, is_setting: bool = True) -> None:
        """Set a key that must be new."""
        key = SPELLINGS.get(spelling, spelling) if is_setting else spelling
        if key in self:
            first = self.places[key].name
            raise place.error(f"duplicate key {key!r}, already set at {first}; remove one")
        self.put(key, value, place)

    def override(self, key: str, value: object, place: Location) -> None:
        """Set a key, and remove those that it takes the place of."""
        if key in KEYS:
            for rival in (*rivals_of(key), *KEYS[key].value_replaces(value)):
                self.pop(rival, None)
        self.put(key, value, place)

    def place_of(self, key: str | None) -> Location:
        """Where the key was set or, if it was not, where the section begins."""
        return self.place if key is None else self.places.get(key, self.place)

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Gives a SettingError the file and line of its key."""
        try:
            yield
        except SettingError as error:
            raise self.place_of(error.key).error(str(error)) from None
