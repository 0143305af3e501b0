"""Reading a config from YAML or from Python data, and overriding its keys as `--set` does.

Scalars stay text until a key's type knows what they are for: YAML's own guesses would turn the
label `no` into False and leave `1e-4` a string.
"""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pols.config.settings import CURVE_KEYS, KEYS, LABEL_KEYS, SPELLINGS, rivals_of, type_of
from pols.config.types import LAYERS
from pols.errors import InputError, SettingError, excerpt
from pols.host.files import read_at_most
from pols.readers.references import InMemory

# Each limit keeps the time until a refusal to seconds. Anchors can multiply a small file, so what
# they expand to has limits too.
MAX_BYTES = 2_000_000
_MAX_NODES = 500_000
_MAX_CHARACTERS = 20_000_000
_MAX_SCALAR = 5000  # characters: room for any label or path

_BARE_ENTRY = re.compile(r"(?P<key>[^\W\d][\w.]*)(?P<separator> *[:=] *| +)(?P<value>[\[{].*|\S+)")

log = logging.getLogger(__name__)


class Location(NamedTuple):
    """Where a value came from: for messages, and as the base of relative paths."""

    name: str
    folder: Path
    overridden: str | None = None  # the dotted key, if the value came from `--set`

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")


class Section(dict[str, Any]):
    """A mapping of a config that remembers where each key was written."""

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
        """Give any SettingError in this block the file and line of its key."""
        try:
            yield
        except SettingError as error:
            raise self.place_of(error.key).error(str(error)) from None


def read_document(path: Path) -> Section:
    raw = read_at_most(path, MAX_BYTES, "a config").rstrip(b"\x1a")  # an old editor's Ctrl-Z
    try:
        text = raw.decode(yaml.reader.Reader(raw).encoding).removeprefix("\ufeff")
    except yaml.reader.ReaderError as error:
        line = 1 + raw.decode(errors="replace").count("\n", 0, error.position)
        raise InputError(
            f"{path}:{line}: not text in UTF-8, or it holds a control character; save it as UTF-8"
        ) from None
    document = _parse_yaml(text, Location(str(path), path.parent), numbered=True)
    if not isinstance(document, Section):
        raise InputError(
            f"{path}:1: a config is a list of `key: value` lines; `pols init` copies out examples"
        )
    return document


def _parse_yaml(text: str, origin: Location, *, numbered: bool = False) -> object:
    """Parse YAML text into sections. With `numbered`, each value's place names its line."""
    converter = _Converter(origin, numbered)
    # Text pasted from a web page brings no-break spaces.
    text = text.replace("\xa0", " ").replace("\t\n", "\n")
    try:
        root = yaml.compose(text, yaml.BaseLoader)
        if numbered and root:
            converter.require_no_bare_entry(root)
        return "" if root is None else converter.convert(root)
    except yaml.MarkedYAMLError as error:
        is_unfinished = str(error.context).startswith("while scanning a")  # a key, or a quotation
        mark = error.context_mark if is_unfinished else error.problem_mark
        line = mark.line if mark else 0
        if found := _bare_entry_before(text, line):
            line, remedy = found
            raise converter.at(line).error(f"not valid YAML: {remedy}") from None
        remedy = "use spaces, not tabs" if "\\t" in str(error.problem) else "check the syntax here"
        raise converter.at(line).error(f"not valid YAML: {error.problem}; {remedy}") from None
    except yaml.reader.ReaderError:
        raise origin.error("it holds a control character") from None
    except RecursionError:
        raise origin.error("nested too deeply, or an anchor contains itself") from None


def _remedy_for_bare_entry(text: str) -> str | None:
    """The remedy for `m:300`, `m = 300` or `m 300`, which YAML takes for a piece of text."""
    match = _BARE_ENTRY.match(text)
    if not match or ": " in text or match["key"].endswith(".py"):
        return None
    is_a_drive = match["value"].startswith(("/", "\\"))
    is_a_phrase = match["separator"].isspace() and match["key"] not in KEYS
    if is_a_drive or is_a_phrase:
        return None
    return (
        f"a key needs a colon and then a space, as in `{match['key']}: {excerpt(match['value'])}`"
    )


def _bare_entry_before(text: str, line: int) -> tuple[int, str] | None:
    """The line and the remedy of such an entry. YAML reads on, and fails only at the next key."""
    found = None
    for number, content in reversed(list(enumerate(text.split("\n")[: line + 1]))):
        content = content.partition("#")[0].strip(" -\r")
        if remedy := _remedy_for_bare_entry(content):
            found = number, remedy
        elif content and number < line:
            break
    return found


class _Converter:
    """Turns YAML's nodes into sections, lists and text, within the limits on size."""

    def __init__(self, origin: Location, numbered: bool) -> None:
        self._origin = origin
        self._numbered = numbered
        self._nodes = 0
        self._characters = 0

    def at(self, line: int) -> Location:
        if not self._numbered:
            return self._origin
        return self._origin._replace(name=f"{self._origin.name}:{line + 1}")

    def convert(self, node: yaml.Node, under: str = "") -> object:
        """Convert a node that stands under the key `under`."""
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise self._origin.error(f"over {_MAX_NODES:,} values; use a grid for a large sweep")
        if isinstance(node, yaml.ScalarNode):
            value_type = type_of(under)
            if value_type is LAYERS or value_type.is_mapping or value_type.is_list:
                self.require_no_bare_entry(node)
            return self._text(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, under) for item in node.value]
        return self._section(node, holds_settings=not type_of(under).has_free_names)

    def require_no_bare_entry(self, node: yaml.Node) -> None:
        """Call this where text cannot be meant, since elsewhere `p:0.5` may be a label."""
        if isinstance(node, yaml.ScalarNode) and (remedy := _remedy_for_bare_entry(node.value)):
            raise self.at(node.start_mark.line).error(remedy)

    def _text(self, node: yaml.ScalarNode) -> str:
        if len(node.value) > _MAX_SCALAR:
            place = self.at(node.start_mark.line)
            raise place.error(f"a value may have {_MAX_SCALAR:,} characters")
        self._characters += len(node.value)
        if self._characters > _MAX_CHARACTERS:
            raise self._origin.error(f"its anchors expand to over {_MAX_CHARACTERS:,} characters")
        return node.value.strip()

    def _section(self, node: yaml.Node, holds_settings: bool) -> Section:
        section = Section(self.at(node.start_mark.line))
        merged: list[yaml.Node] = []
        for key, value in node.value:
            if key.value == "<<":
                merged += value.value if isinstance(value, yaml.SequenceNode) else [value]
            else:
                if not value.value or ":{" in key.value:  # as in {p:0.5} and stop:{error: 1e-6}
                    self.require_no_bare_entry(key)
                name = str(self.convert(key))
                place = self.at(key.start_mark.line)
                section.add(name, self.convert(value, name), place, holds_settings)
        for base in map(self.convert, merged):
            if not isinstance(base, Section):
                raise section.place.error("`<<` merges mappings only")
            taken = {rival for key in section for rival in (key, *rivals_of(key))}
            for key, value in base.items():
                if key not in taken:
                    section.put(key, value, base.places[key])
        return section


def from_python(value: Any, place: Location, key: str = "") -> Any:
    """Python data as a document. `key` is the one that the value stands under."""
    value_type = type_of(key)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value_type.role and callable(value):
        return InMemory.of_function(value)
    if value_type.is_array and _is_array(value, key):
        return InMemory.of_array(value)
    if hasattr(value, "tolist"):  # NumPy arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        section = Section(place)
        holds_settings = not value_type.has_free_names
        for name, item in value.items():
            converted = from_python(item, place, str(name) if holds_settings else "")
            section.add(str(name), converted, place, holds_settings)
        return section
    if isinstance(value, list | tuple | range):
        return [from_python(item, place, key) for item in value]
    return value


def _is_array(value: object, key: str) -> bool:
    if not isinstance(value, list | tuple):
        return hasattr(value, "shape") and not isinstance(value, str)
    outer, _, _ = key.partition(".")
    if outer in CURVE_KEYS:  # right under such a key, any other list is a grid's choices
        return bool(value) and all(isinstance(item, Real) for item in value)
    return True


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for assignment in assignments:
        dotted, equals, text = (part.strip() for part in assignment.partition("="))
        if not (dotted and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set trials=3")
        _, _, name = dotted.rpartition(".")
        is_text = type_of(name).is_text or type_of(dotted).is_text
        if is_text and not text.startswith("["):
            overrides[dotted] = text
        else:
            overrides[dotted] = _parse_yaml(text, _place_of(dotted))
    return overrides


def apply_overrides(document: Section, overrides: Mapping[str, object]) -> None:
    """Set each key. A dotted key reaches inside: `data.A`, `curves.0.alpha`."""
    for dotted, given in overrides.items():
        place = _place_of(dotted)
        *parents, name = dotted.split(".")
        if parents and type_of(parents[-1]).has_free_names:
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
        if type_of(step).is_mapping and not isinstance(holder.get(step), Section | list):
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
    if name in LABEL_KEYS:  # each level's label names something else
        return None
    if entry and type_of(name).adds_entries and entry not in layer.get(name, ()):
        return None
    rivals = (rival for rival in (name, *rivals_of(name)) if rival in layer)
    return next((layer.places[rival] for rival in rivals), None)
