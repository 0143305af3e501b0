"""Machine code on disk. Each run needs a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from pols.compilation import jit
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
def test_a_damaged_compilation_cache_is_repaired(damage, compiles, tmp_path):
    assert compiles()
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize(
    ("file", "helper"),
    [
        ("solver/kernel.py", "solver/draws/streams.py"),
        ("rules/step.py", "solver/draws/sampler.py"),
        ("fit/inference/information.py", "fit/methods/imputation.py"),
        ("fit/inference/information.py", "compilation/simd.py"),
    ],
)
def test_an_edit_to_a_helper_in_another_folder_renames_the_code(
    file, helper, tmp_path, monkeypatch
):
    copy = shutil.copytree(PACKAGE, tmp_path / "pols", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "PACKAGE", copy)
    monkeypatch.setattr(jit, "digest_of_helpers", jit.digest_of_helpers.__wrapped__)

    def name_on_disk():
        function = eval(compile("lambda: 1", str(copy / file), "eval"))
        jit.compiled(function)
        return function.__qualname__

    before = name_on_disk()
    assert name_on_disk() == before
    (copy / helper).write_text("# edited")
    assert name_on_disk() != before
