"""Machine code on disk. Each run needs a process of its own."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from support.sources import PACKAGE

SCRIPT = """
import logging
from pols.compilation.jit import compiled

logging.basicConfig(level="INFO")

@compiled
def double(x):
    return 2 * x

assert double(2) == 4
"""


@pytest.fixture
def compiles(tmp_path):
    """Whether the script has to compile, with these variables."""
    (tmp_path / "small.py").write_text(SCRIPT)

    def run(**variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
        environment |= {name: str(value) for name, value in variables.items()}
        command = [sys.executable, "small.py"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return b"compiling" in done.stderr

    return run


@pytest.mark.slow
def test_compiled_code_is_cached_and_works_with_nowhere_to_cache(compiles, tmp_path):
    """A file in place of each cache folder stops even the superuser."""
    blocker = tmp_path / "__pycache__"
    blocker.touch()
    assert compiles(HOME=blocker, XDG_CACHE_HOME=blocker)
    assert compiles(HOME=tmp_path, XDG_CACHE_HOME=tmp_path)
    assert not compiles(HOME=tmp_path, XDG_CACHE_HOME=tmp_path)


def cut_short(content):
    return content[:50]


def with_other_machine_code(content):
    """It still unpickles, so that numba would run it."""
    return content.replace(b".text", b".txet")


@pytest.mark.parametrize("damage", [cut_short, with_other_machine_code])
@pytest.mark.slow
def test_a_damaged_compilation_cache_is_repaired(damage, compiles, tmp_path):
    assert compiles()
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


DIGESTS = """
import importlib, sys
from pols.compilation.jit import digest_of_compiled

for name in sys.argv[1:]:
    print(digest_of_compiled(importlib.import_module(name).__name__))
"""
KERNELS = ["solver.dense", "solver.sparse", "rules.step", "fit.information"]


def test_only_an_edit_to_what_is_compiled_renames_the_code(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "pols", ignore=shutil.ignore_patterns("*.nb?"))

    def digests_after(*edits):
        for file, line in edits:
            with (copy / file).open("a") as source:
                source.write(f"{line}\n")
        command = [sys.executable, "-c", DIGESTS, *(f"pols.{name}" for name in KERNELS)]
        return np.array(subprocess.check_output(command, cwd=tmp_path).split())

    first = digests_after()
    not_compiled = ["solver/auto/grid.py", "solver/trial.py", "solver/reference.py"]
    second = digests_after(*((file, "# edited") for file in not_compiled))
    assert (second == first).all()
    third = digests_after(("solver/sampling.py", "# edited"))
    assert (third != second).tolist() == [True, True, True, False]
    reordered = "History._fields = History._fields[::-1]"
    fourth = digests_after(("solver/history.py", reordered), ("fit/methods/imputation.py", "#"))
    assert (fourth != third).tolist() == [True, False, False, True]
