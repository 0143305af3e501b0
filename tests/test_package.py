"""The package's shape, as docs/architecture.md describes it."""

from graphlib import TopologicalSorter

import pols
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


def test_no_modules_for_users_functions_import_each_other():
    graph = {
        f"pols.usercode.{path.stem}": {name.rpartition(".")[0] for name in imports_of(path)}
        for path in SOURCES
        if part_of(path) == "usercode"
    }
    order = list(TopologicalSorter(graph).static_order())  # which raises at a circle
    assert order.index("pols.usercode.loading") < order.index("pols.usercode.function")
