"""The config's JSON Schema, for editors. `make schema` writes it to configs/schema.json."""

import json
from collections.abc import Mapping
from itertools import chain
from typing import Any

from pols.config.settings import CURVE_KEYS, KEYS, SPELLINGS, Key
from pols.config.types import BEST_OF
from pols.config.validate import model_for

Schema = dict[str, Any]

_ANCHOR_KEYS: Schema = {r"^\.": {}}


def json_schema() -> Schema:
    generated = model_for(is_top_level=True).model_json_schema()
    definitions = generated["$defs"]
    top = generated["properties"]
    stage = definitions["Stage"]
    stage["properties"]["α"] = stage["properties"]["alpha"]
    stage["required"] = ["iterations"]
    for field in top.values():
        field.pop("title", None)
        if field["default"] is None:
            del field["default"]

    layer = {name: _reference(SPELLINGS.get(name, name)) for name in (*CURVE_KEYS, *SPELLINGS)}
    definitions |= {name: top[name] for name in CURVE_KEYS}
    definitions["Range"] = _range()
    definitions["BestOf"] = _best_of()
    entries = (definitions[title]["properties"].values() for title in ("Decay", "Average"))
    for number in chain([top["alpha"], top["params"]["additionalProperties"]], *entries):
        number["anyOf"].append(_reference("BestOf"))
    definitions["Grid"] = _grid(layer)
    for name in ("panels", "curves"):
        top[name]["anyOf"] = [_reference("Grid"), _list_of(_reference("Grid"))]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "pols config",
        **_mapping(top | layer),
        "patternProperties": _dotted(KEYS) | _ANCHOR_KEYS,
        "$defs": definitions,
    }


def _range() -> Schema:
    numbers = {name: {"type": ["number", "string"]} for name in ("from", "to", "count")}
    scale = {"scale": {"enum": ["linear", "log"]}}
    return _mapping(numbers | scale) | {"required": [*numbers]}


def _best_of() -> Schema:
    one = {"anyOf": [{"type": ["number", "string"]}, _reference("Range")]}
    candidates = {"anyOf": [_list_of(one), _reference("Range")]}
    return _mapping({BEST_OF: candidates}) | {"required": [BEST_OF]}


def _grid(layer: Schema) -> Schema:
    grid = {}
    for name, value in layer.items():
        one = [value, _reference("Range")]
        grid[name] = {"anyOf": [*one, _list_of({"anyOf": one})]}
    # A mapping's entries can be swept too, as in `params: {beta: [0, 0.9]}`.
    for name in _mappings_among(CURVE_KEYS):
        grid[name]["anyOf"].append({"type": "object"})
    return _mapping(grid) | {"patternProperties": _dotted(CURVE_KEYS)}


def _mappings_among(keys: Mapping[str, Key]) -> list[str]:
    return [name for name, key in keys.items() if key.value_type.is_mapping]


def _dotted(keys: Mapping[str, Key]) -> Schema:
    """The schema of these keys' entries, written as in `decay.after`."""
    return {rf"^({'|'.join(_mappings_among(keys))})\.": {}}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _mapping(properties: Schema) -> Schema:
    return {"type": "object", "additionalProperties": False, "properties": properties}


def _list_of(items: Schema) -> Schema:
    return {"type": "array", "minItems": 1, "items": items}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
