"""The package's shape, as docs/architecture.md describes it."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import pols
from pols.choices.masks import MASKS
from pols.choices.methods import METHODS
from pols.choices.samplings import SAMPLINGS
from support.sources import SOURCES, imports_of, part_of

# Each part may import only those before it, and some only these beside the first five.
LAYERS = ["errors", "arithmetic", "host", "display", "compilation", "readers", "usercode"]
LAYERS += ["problem", "choices", "config", "solver", "rules", "theory", "trace", "figure"]
LAYERS += ["fit", "runner", "sklearn", "cli", "__main__"]
MAY_IMPORT = {
    "usercode": [],
    "solver": ["usercode", "problem", "choices", "config"],
    "trace": ["readers", "choices"],
    "figure": ["choices", "config", "trace"],
}


def test_imports_point_one_way():
    for path in SOURCES:
        part = part_of(path)
        for module in imports_of(path):
            imported = module.split(".")[1] if module.startswith("pols.") else None
            if part == "__init__" or imported in (None, "__version__"):
                continue
            assert LAYERS.index(imported) <= LAYERS.index(part), path
            if part in MAY_IMPORT:
                assert imported in (*LAYERS[:5], part, *MAY_IMPORT[part]), path


def test_the_public_names_load():
    assert all(callable(getattr(pols, name)) for name in pols.__all__)


def test_no_name_stands_for_two_classes():
    nodes = (node for tree in SOURCES.values() for node in tree.body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "choices", [METHODS, MASKS, SAMPLINGS], ids=["methods", "masks", "samplings"]
)
def test_a_choice_is_spelled_out_in_one_file(choices):
    _, *others = choices  # the first is also named as a default
    for name in others:
        files = [
            path.name
            for path, tree in SOURCES.items()
            if any(getattr(node, "value", None) == name for node in ast.walk(tree))
        ]
        assert len(files) == 1, f"{name!r} is in {files}"


def test_no_modules_for_users_functions_import_each_other():
    graph = {
        f"pols.usercode.{path.stem}": {name.rpartition(".")[0] for name in imports_of(path)}
        for path in SOURCES
        if part_of(path) == "usercode"
    }
    order = list(TopologicalSorter(graph).static_order())  # which raises at a circle
    assert order.index("pols.usercode.loading") < order.index("pols.usercode.function")
