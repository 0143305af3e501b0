import json

import jsonschema
import pytest
import yaml

from pols.config.schema import json_schema
from support.common import ROOT


def described_keys(schema):
    """What the schema says of each key, without the spelling that varies with pydantic."""
    entries = schema["properties"] | schema["$defs"]
    facts = ("description", "default", "enum")
    return {
        key: ([entry.get(fact) for fact in facts], sorted(entry.get("properties", ())))
        for key, entry in entries.items()
    }


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "configs/schema.json").read_text())
    assert described_keys(published) == described_keys(json_schema()), "run `make schema`"


@pytest.mark.parametrize("which", ["published", "generated"])
def test_the_schema_agrees_with_the_configs(which):
    published = json.loads((ROOT / "configs/schema.json").read_text())
    schema = published if which == "published" else json_schema()
    validator = jsonschema.Draft202012Validator(schema)
    for path in (ROOT / "configs").glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text("utf-8")))
    validator.validate({"ℓ": "m", "α": "auto"})
    tuned = {"best_of": [0.5, {"from": 1, "to": 2, "count": 3}]}
    validator.validate({"alpha": tuned, "curves": [{"params": {"beta": tuned}}]})
    validator.validate({"decay": {"after": tuned, "power": tuned}, "average": {"after": tuned}})
    assert not validator.is_valid({"p": tuned})
    for wrong in ({"p": 90}, {"trails": 1}, {"curves": [{"seed": 1}]}, {"mask": "old"}):
        assert not validator.is_valid(wrong)
