"""The cache's key changes with all that a result depends on."""

import shutil

import numpy as np
import pytest

from pols.runner import cache
from pols.runner.run import Study
from support.common import SMALL, write
from support.sources import PACKAGE, files_behind, part_of


def key_of(config):
    (task,) = Study([config], {}).plans[0].tasks()
    return task.key


def test_an_edit_to_any_code_behind_a_result_changes_the_key(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "pols", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "PACKAGE", copy)
    monkeypatch.setattr(cache, "code_digest", cache.code_digest.__wrapped__)
    behind = [path for path in files_behind("runner/work.py") if part_of(path) != "display"]
    assert {PACKAGE / "solver/kernel.py", PACKAGE / "solver/sampling.py"} < set(behind)

    def key_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("# edited\n")
        return key_of(SMALL)

    key = key_of(SMALL)
    for path in behind:
        before, key = key, key_after_editing(path.relative_to(PACKAGE))
        assert key != before, path
    assert key_after_editing("figure/style.py") == key
    (copy / "config/bundled").mkdir()  # a wheel must be able to work for a checkout
    assert key_after_editing("config/bundled/rules.py") == key


def nudge(x, step, size=1.0):
    x[step.left] += size


OTHER_VALUES = {
    "ell": 2,
    "tau": 2,
    "p": 0.5,
    "q": 0.5,
    "method": "skip",
    "params": {"size": 2},
    "compile": False,
    "sampling": "norm",
    "mask": "fixed",
    "alpha": 0.02,
    "schedule": [{"alpha": 0.01, "iterations": 5}, {"alpha": 0.02, "iterations": 5}],
    "decay": {"after": 5},
    "x0": np.ones(6),
    "average": True,
    "iterations": 500,
    "stop": {"error": 0.1},
    "metrics": ["risk"],
    "points": 7,
    "spacing": "log",
    "seed": 1,
    "keep_x": True,
}


@pytest.mark.parametrize("name", OTHER_VALUES)
def test_every_setting_is_in_the_key(name):
    config = {"data": {"A": np.eye(6), "b": np.ones(6)}, "alpha": 0.01, "iterations": 400}
    config["method"] = nudge
    changed = Study([config], {name: OTHER_VALUES[name]}).plans[0].tasks()[0].key
    assert changed != key_of(config)


@pytest.mark.parametrize("fact", ["library_versions", "cpu_name"])
def test_the_machine_is_in_the_key(fact, monkeypatch):
    key = key_of(SMALL)
    monkeypatch.setattr(cache, fact, lambda: "another")
    assert key_of(SMALL) != key


@pytest.mark.parametrize("change", [{"sparse": True}, {"target": "u"}, {"decimal": ","}], ids=str)
def test_how_a_file_is_read_is_in_the_key(change, tmp_path):
    table = write(tmp_path / "t.csv", "u;v;y\n1,000;2;3\n2;1;5\n3;7;2\n")
    data = {"A": table, "target": "y", "decimal": "."}
    config = {"alpha": 0.01, "iterations": 10}
    assert key_of(config | {"data": data | change}) != key_of(config | {"data": data})
