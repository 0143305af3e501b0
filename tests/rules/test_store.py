"""A rule's machine code on disk. Each run needs a process of its own."""

import json
import os
import subprocess
import sys
import uuid
from pathlib import Path

import numba
import pytest

import pols
from pols.compilation.store import CodeStore
from support.common import POLS
from support.own_rules import first_entries, with_rule, write_files

# It prints the functions that numba compiles, and each rule's final x[0].
SCRIPT = """
import json, sys, pols
from numba.core import event

def final(name, size):
    config = {"m": 9, "n": 2, "alpha": 1, "iterations": 100, "trials": 1, "keep_x": True}
    config |= {"method": f"rules.py:{name}", "params": {"size": size}, "seed": int(size)}
    return pols.run(config, cache="results").x[0, 0, 0, 0]

with event.install_recorder("numba:compile") as recorder:
    finals = [final(name, float(sys.argv[1])) for name in ("rule", "refused", "recursive")]
functions = [item.data["dispatcher"].py_func for _, item in recorder.buffer]
print(json.dumps([sorted({f.__qualname__ for f in functions if f.__name__ == "_step"}), finals]))
"""
RULES = """
import helper
def rule(x, step, size): x[0] += size * helper.one() * helper.OPTIONS.rule
def refused(x, step, size): x[0] += size * len(x.tolist()) * helper.one()
def count(n): return 0 if n == 0 else 1 + count(n - 1)
def recursive(x, step, size): x[0] += size * count(3) * helper.one()
"""


@pytest.mark.slow
def test_a_rule_is_compiled_once(cli):
    def run(size):
        done = subprocess.run([sys.executable, "-c", SCRIPT, str(size)], capture_output=True)
        assert done.returncode == 0, done.stderr
        assert b"line 4 of rules.py" in done.stderr
        assert done.stderr.count(b"in Python") == 1
        return json.loads(done.stdout)

    new_to_the_store = f"def one(): return min(1, {1 + uuid.uuid4().int % 2**60})"
    options = "import collections\nOPTIONS = collections.namedtuple('Options', 'rule')(1)\n"
    write_files({"rules.py": RULES, "helper.py": options + new_to_the_store})
    names, finals = run(1)
    assert (len(names), finals) == (3, [100, 200, 300])
    names, finals = run(2)
    assert (len(names), finals) == (1, [200, 400, 600])  # numba cannot load a recursion
    assert {path.suffix for path in Path("results").iterdir()} == {".npz"}
    assert sorted(os.listdir()) == ["helper.py", "results", "rules.py"]  # noqa: PTH208


@pytest.mark.slow
def test_a_stored_rule_finds_what_it_needs_of_numba(cli):
    """Hashing a text needs a symbol that a module of numba defines as it is imported."""
    config = with_rule("def rule(x, step):\n    x[0] += hash('ab'[step.k % 2]) != 0\n", "rule")
    for _ in range(2):
        done = subprocess.run([*POLS, "run", config, "--no-plot", "--force"], capture_output=True)
        assert done.returncode == 0, done.stderr
    assert b"the rule" not in done.stderr
    assert first_entries(pols.load("results/c.npz")) == {400}


@pytest.fixture
def store_of(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    file = tmp_path / "small.py"
    file.touch()

    def store(name):
        function = eval(compile("lambda: 1", str(file), "eval"))
        function.__module__ = "builtins"  # numba stores no code that has no module
        function.__qualname__ = name
        return CodeStore(function, {})

    return store


def test_only_the_newest_are_kept(store_of, tmp_path):
    for name in ("loop_a", "loop_b", "loop_c", "other"):
        store_of(name).write_note("why", name)
    for seal in tmp_path.rglob("[lo]*[br].sha256"):
        os.utime(seal, (0, 0))
    store_of("loop_a").keep_only_newest("loop_", 2)
    notes = [store_of(name).read_note("why") for name in ("loop_a", "loop_b", "loop_c", "other")]
    assert notes == ["loop_a", None, "loop_c", "other"]


def test_loading_counts_as_a_use_and_rewrites_nothing(store_of, tmp_path):
    store_of("loop_a").compile(())
    (seal,) = tmp_path.rglob("*.sha256")
    os.utime(seal, (0, 0))
    before = seal.stat()
    assert store_of("loop_a").compile(()).stats.cache_hits
    assert seal.stat().st_mtime > 0
    assert seal.stat().st_ino == before.st_ino


def test_a_damaged_note_is_dropped(store_of, tmp_path):
    store_of("loop_a").write_note("why", "a reason")
    next(tmp_path.rglob("*.txt")).write_text("a treason")
    assert store_of("loop_a").read_note("why") is None
