"""The config's JSON Schema, for editors. `make schema` writes it to configs/schema.json."""

import json
from typing import Any

from pols.config.document import MAPPINGS, SPELLINGS
from pols.config.schema import Layer, TopLevel


def json_schema() -> dict[str, Any]:
    schema = TopLevel.model_json_schema()
    definitions, top = schema.pop("$defs"), schema["properties"]
    definitions["Stage"]["properties"]["α"] = definitions["Stage"]["properties"]["alpha"]
    definitions["Stage"]["required"] = ["iterations"]
    for field in top.values():
        field.pop("title", None)
        if field["default"] is None:
            del field["default"]

    def reference(name: str) -> dict[str, str]:
        return {"$ref": f"#/$defs/{name}"}

    def mapping(properties: dict[str, Any]) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": False, "properties": properties}

    def list_of(items: dict[str, Any]) -> dict[str, Any]:
        return {"type": "array", "minItems": 1, "items": items}

    definitions |= {key: top[key] for key in Layer.model_fields}
    layer = {key: reference(SPELLINGS.get(key, key)) for key in (*Layer.model_fields, *SPELLINGS)}
    ends = {key: {"type": ["number", "string"]} for key in ("from", "to", "count")}
    definitions["Range"] = mapping(ends | {"scale": {"enum": ["linear", "log"]}}) | {
        "required": [*ends]
    }
    choices = {key: [value, reference("Range")] for key, value in layer.items()}
    grid = {key: {"anyOf": [*own, list_of({"anyOf": own})]} for key, own in choices.items()}
    # In a grid, the entries of a mapping can be swept too: `params: {beta: [0, 0.9]}`.
    for key in MAPPINGS:
        grid[key]["anyOf"].append({"type": "object"})
    dotted: dict[str, Any] = {"patternProperties": {rf"^({'|'.join(MAPPINGS)})\.": {}}}
    definitions["Overrides"] = {"anyOf": [list_of(mapping(layer) | dotted), mapping(grid) | dotted]}
    for key in ("panels", "curves"):
        top[key] |= reference("Overrides")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "pols config",
        **mapping(top | layer),
        "patternProperties": dotted["patternProperties"] | {r"^\.": {}},
        "$defs": definitions,
    }


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
