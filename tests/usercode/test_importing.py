"""Code in more than one file: it is found, and an edit to any of it counts."""

import importlib
import os
import py_compile
import shutil
import sys
from pathlib import Path

import pytest

import pols
from support.common import SMALL, write
from support.own_rules import UNCOMPILED, cached, first_entries, write_files

STEP = "def rule(x, step):\n    x[0] = "
INSERT = "import sys, os; sys.path.insert(0, os.path.dirname(__file__) + '/lib')"
BY_PATH = """\
import importlib.util, pathlib
spec = importlib.util.spec_from_file_location("h", pathlib.Path(__file__).with_name("helper.py"))
helper = importlib.util.module_from_spec(spec)
spec.loader.exec_module(helper)
"""
# The helper's file, the rule, and any further files.
LAYOUTS = {
    "beside": ("helper.py", f"import helper\n{STEP}helper.size()", {}),
    "through another": (
        "helper.py",
        f"from near import size\n{STEP}size()",
        {"near.py": "from helper import *"},
    ),
    "sys.path": ("lib/helper.py", f"{INSERT}\nimport helper\n{STEP}helper.size()", {}),
    "no __init__": ("lib/helper.py", f"import lib.helper\n{STEP}lib.helper.size()", {}),
    "by getattr": ("helper.py", f"import helper\n{STEP}getattr(helper, 'size')()", {}),
    "by its path": ("helper.py", f"{BY_PATH}{STEP}helper.size()", {}),
    "in the function": ("helper.py", f"{STEP}0\n    import helper; x[0] = helper.size()", {}),
    "relative, in a function": (
        "lib/helper.py",
        f"from lib import size\n{STEP}size()",
        {"lib/__init__.py": "def size():\n    from . import helper\n    return helper.size()"},
    ),
    "by name": (
        "helper.py",
        f"import importlib\n{STEP}importlib.import_module('helper').size()",
        {},
    ),
    "sys.path in the function": (
        "lib/helper.py",
        f"{STEP}0\n    {INSERT}\n    import helper; x[0] = helper.size()",
        {"helper.py": "def size(): return -1"},
    ),
}


def helper_of_size(size):
    return f"open('executed', 'w').close()\nSIZE = {size}\ndef size(): return SIZE\n"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_helper_is_found_and_its_edits_count(layout, cli):
    helper, rule, others = LAYOUTS[layout]
    files = {"rules.py": rule, helper: helper_of_size(1)} | others
    write_files({f"study/{name}": text for name, text in files.items()})
    config = UNCOMPILED | {"method": "study/rules.py:rule"}
    path, modules = list(sys.path), set(sys.modules)

    first = pols.run(config, cache="cache")
    assert first_entries(first) == {1}
    assert cached(pols.run(config, cache="cache")) == 2
    assert first_entries(pols.run(first)) == {1}
    assert sys.path == path
    assert not {"helper", "lib", "near"} & (set(sys.modules) - modules)

    write(f"study/{helper}", helper_of_size(22))
    Path("executed").unlink()
    with pytest.raises(pols.InputError, match=r"helper\.py has changed"):
        pols.run(first)
    assert not Path("executed").exists()
    assert first_entries(pols.run(config, cache="cache")) == {22}


def test_an_edit_that_a_pyc_file_misses_counts(cli):
    write_files({"rules.py": LAYOUTS["beside"][1], "helper.py": helper_of_size(1)})
    py_compile.compile("helper.py", invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = Path("helper.py").stat()
    write("helper.py", helper_of_size(2))
    os.utime("helper.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert first_entries(pols.run(UNCOMPILED | {"method": "rules.py:rule"})) == {2}


def test_what_the_rule_does_not_use_of_a_helper_does_not_matter(cli, caplog):
    unused = "import numpy\nrng = numpy.random.default_rng()\ndef draw():\n    import missing\n"
    write_files({"rules.py": LAYOUTS["beside"][1], "helper.py": helper_of_size(0.1) + unused})
    config = UNCOMPILED | {"method": "rules.py:rule"}
    assert [cached(pols.run(config, cache="cache")) for _ in range(2)] == [0, 2]
    assert "the rule rule" not in caplog.text


@pytest.fixture
def imported(cli, monkeypatch):
    """The module `helper`, as a notebook has imported it."""
    write("helper.py", helper_of_size(1))
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module("helper")
    del sys.modules["helper"]


@pytest.mark.parametrize("layout", ["beside", "in the function"])
def test_each_folder_has_its_own_helper(layout, imported):
    for folder, size in (("a", 2), ("b", 3)):
        rule = LAYOUTS[layout][1]
        write_files({f"{folder}/rules.py": rule, f"{folder}/helper.py": helper_of_size(size)})
    curves = {"method": ["a/rules.py:rule", "b/rules.py:rule"]}
    trace = pols.run(UNCOMPILED | {"curves": curves}, jobs=2)
    assert trace.x[0, :, :, 0].tolist() == [[2, 2, 2], [3, 3, 3]]
    assert sys.modules["helper"] is imported


def test_a_function_from_python_uses_its_modules_as_they_are_loaded(imported):
    def rule(x, step):
        import helper

        x[0] = helper.size()

    def run():
        return first_entries(pols.run(UNCOMPILED | {"method": rule}, cache="cache"))

    assert run() == {1}
    imported.SIZE = 2
    assert run() == {2}
    write("helper.py", helper_of_size(33))
    assert run() == {2}
    importlib.reload(imported)
    assert run() == {33}


def test_a_trace_moves_with_its_helpers_and_holds_their_source(cli):
    write_files({"old/rules.py": LAYOUTS["beside"][1], "old/helper.py": helper_of_size(1)})
    trace = pols.run(UNCOMPILED | {"method": "old/rules.py:rule"})
    assert trace.meta["rules"][0]["reads"] == {str(Path.cwd() / "old/helper.py"): helper_of_size(1)}
    trace.save("old/t.npz")
    shutil.move("old", "new")
    assert first_entries(pols.run("new/t.npz")) == {1}

    write_files({"new/helper/__init__.py": helper_of_size(2)})  # Python prefers a package
    with pytest.raises(pols.InputError, match=r"__init__\.py has changed"):
        pols.run("new/t.npz")


@pytest.mark.parametrize(
    ("helper", "place"),
    [("\ndef size(:", "helper.py:2: Syntax"), ("\n\n1 / 0", "helper.py:3: Zero")],
)
def test_an_error_in_a_helper_names_its_line(helper, place, cli):
    write_files({"rules.py": LAYOUTS["beside"][1], "helper.py": helper})
    with pytest.raises(pols.PolsError, match=place):
        pols.run(UNCOMPILED | {"method": "rules.py:rule"})


@pytest.mark.parametrize("file", ["own.py", "helper.py"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_code_is_decoded_as_python_does(file, encoding, cli):
    sources = {
        "own.py": "import helper\n\nsize = lambda *_: helper.SIZE + ord('é')\n",
        "helper.py": "import math\n\nSIZE = ord('é')\n",
    }
    for name, source in sources.items():
        Path(name).write_text(source, encoding if name == file else "utf-8")
    config = SMALL | {"metrics": "own.py:size", "points": 2}
    with pytest.raises(pols.PolsError, match=rf"{file}: .*save it as UTF-8"):
        pols.run(config)
    Path(file).write_text("# coding: cp1252\n" + sources[file], "cp1252")
    assert (pols.run(config).metrics["size"] == 2 * 0xE9).all()
