"""A function's fingerprint."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import pols
from support.common import write
from support.own_rules import UNCOMPILED, cached, first_entries, loaded


def defined(source):
    exec(source, names := {})
    return names["rule"]


def fingerprint(function):
    return loaded(function).digest


def test_a_function_is_cached_by_what_it_refers_to(tmp_path):
    def run(size):
        rule = defined(f"SIZE = {size}\ndef pull(): return SIZE\ndef rule(x, step): x[0] = pull()")
        return pols.run(UNCOMPILED | {"method": rule}, cache=tmp_path)

    traces = [run(1), run(2), run(1)]
    assert list(map(first_entries, traces)) == [{1}, {2}, {1}]
    assert list(map(cached, traces)) == [0, 0, 2]
    with pytest.raises(pols.InputError, match="<function rule>, given in Python"):
        pols.run(traces[0])


@pytest.mark.parametrize(
    "source",
    [
        "def rule(): return VALUE",
        "def rule(a=VALUE): pass",
        "def rule(*, a=VALUE): pass",
        "def rule(): return rule.a\nrule.a = VALUE",
        "def make(a): return lambda: a\nrule = make(VALUE)",
        "import numpy as np\na = np.full(9, VALUE)[::2]\ndef rule(): return a",
        "class A:\n    a = {'b', VALUE}\n    def __call__(self): pass\nrule = A()",
        "class A:\n    def f(self): return VALUE\nclass B(A): pass\nrule = B().f",
        "import enum\nclass A(enum.Enum):\n    a = VALUE\ndef rule(): return A.a.value",
        "import functools\nrule = functools.partial(round, VALUE)",
        "import functools\n@functools.cache\ndef f(): return VALUE\ndef rule(): return f()",
        "import numba\n@numba.njit\ndef f(): return VALUE\ndef rule(): return f()",
        "a = VALUE\ndef rule(): return globals()['a']",
    ],
)
def test_every_value_within_reach_counts_and_its_line_does_not(source):
    def of(value, above=""):
        return fingerprint(defined(above + source.replace("VALUE", value)))

    assert of("1") == of("1", above="\nunused = 5\n" * ("globals" not in source)) != of("2")


def test_a_global_that_only_shares_its_name_with_an_attribute_does_not_count():
    first, second = (defined(f"k = {k}\ndef rule(step): return step.k") for k in (1, 2))
    assert fingerprint(first) == fingerprint(second)


def test_it_is_the_same_in_every_process():
    script = """
from pols.usercode.function import Role, UserFunction
from pols.usercode.loading import Loader
NAMES = set("abcdefgh")
class Options:
    def __init__(self): self.names = NAMES
options = Options()
def rule(name): return name in {"u", "v", "w", "x"} or options.names
print(UserFunction.from_python(rule, Role("rule", ())).load(Loader()).digest)
"""
    command = [sys.executable, "-c", script]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first == second


def test_a_package_that_is_installed_anew_counts(cli, monkeypatch):
    Path("site-packages").mkdir()
    file = write("site-packages/installed_once.py", "def f(): pass")
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    rule = defined("from installed_once import f\ndef rule(): f()")
    before = fingerprint(rule)
    os.utime(file, (0, 0))
    assert fingerprint(rule) != before
