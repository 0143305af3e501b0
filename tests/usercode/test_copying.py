"""Trials do not see each other, wherever a function keeps its state."""

import importlib
import pickle
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pols
from pols.rules.compile import Rebuilt
from support.common import write
from support.own_rules import UNCOMPILED, cached, first_entries, loaded, write_files

# Each counts its calls in x[0].
COUNTERS = {
    "global": "n = 0\ndef rule(x, step):\n    global n\n    n += 1\n    x[0] = n",
    "list": "calls = []\ndef rule(x, step):\n    calls.append(1)\n    x[0] = len(calls)",
    "attribute": "def rule(x, step):\n    rule.n += 1\n    x[0] = rule.n\nrule.n = 0",
    "default": "def rule(x, step, s=[0]):\n    s[0] += 1\n    x[0] = s[0]",
    "module": "import tally\ndef rule(x, step):\n    tally.bump()\n    x[0] = tally.n",
    "import": "def rule(x, step):\n    import tally\n    tally.bump()\n    x[0] = tally.n",
    "own module": "import sys\nn = 0\ndef rule(x, step): sys.modules[__name__].n += 1; x[0] = n",
    "closures": """
def make():
    n = 0
    def bump():
        nonlocal n
        n += 1
    def rule(x, step):
        bump()
        x[0] = n
    return rule
rule = make()
""",
    "object": """
import dataclasses
@dataclasses.dataclass(slots=True)
class Rule:
    numbers: object = dataclasses.field(default_factory=lambda: iter(range(1, 99)))
    def __call__(self, x, step):
        x[0] = next(dataclasses.replace(self).numbers)
rule = Rule()
""",
    "class": """
import abc, typing
class Base(abc.ABC, typing.Generic[typing.TypeVar("T")]):
    n = 0
    @classmethod
    def bump(cls): Base.n += 1
class Rule(Base):
    def step(self, x, step):
        super().bump()
        x[0] = self.n
rule = Rule().step
""",
    "views": """
import collections, numpy as np
whole = np.zeros((2, 3))
parts = collections.namedtuple("Parts", "row")(whole[1, ::-1])
@np.errstate(all="ignore")
def rule(x, step):
    parts.row[0] += 1
    x[0] = whole[1, 2]
""",
}
GENERATOR = "numbers = (n for n in range(1, 99))\ndef rule(x, step): x[0] = next(numbers)"


@pytest.fixture
def as_given(cli, monkeypatch):
    """The function `rule` of this source, from a module that the program has imported."""
    monkeypatch.syspath_prepend(Path.cwd())

    def imported(source):
        tally = "n = 0\ndef bump():\n    global n\n    n += 1"
        write_files({"counter.py": source, "tally.py": tally})
        importlib.invalidate_caches()
        return importlib.import_module("counter").rule

    yield imported
    for name in ("counter", "tally"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("kind", COUNTERS)
def test_each_trial_starts_from_the_same_state(kind, as_given):
    for method in (as_given(COUNTERS[kind]), "counter.py:rule"):
        config = UNCOMPILED | {"method": method, "curves": {"p": [0.5, 1]}}
        assert first_entries(pols.run(config, jobs=1)) == {8}
        assert first_entries(pols.run(config, jobs=3, cache="cache")) == {8}
        assert cached(pols.run(config, cache="cache")) == 4


def test_a_file_whose_state_cannot_be_copied_is_loaded_for_each_trial(cli, caplog):
    write("rules.py", GENERATOR)
    assert first_entries(pols.run(UNCOMPILED | {"method": "rules.py:rule"}, cache="cache")) == {8}
    assert "copied" not in caplog.text


def test_state_from_python_that_cannot_be_copied_gets_a_notice(as_given, caplog):
    pols.run(UNCOMPILED | {"method": as_given(GENERATOR)}, jobs=1, cache="cache")
    assert "generator, which cannot be copied" in caplog.text


def test_only_what_cannot_be_copied_is_shared():
    lock = threading.Lock()
    calls = [0]

    def rule(x, step):
        with lock:
            calls[0] += 1
        x[0] = calls[0]

    assert first_entries(pols.run(UNCOMPILED | {"method": rule})) == {8}


def test_a_copy_can_call_c_code_that_imports():
    def year():
        return time.strptime("2007", "%Y").tm_year

    copy = loaded(year).loaded.instance(in_place=False).function
    assert copy() == Rebuilt(copy).function() == 2007


def test_copies_of_a_large_array_do_not_see_each_others_writes():
    large = np.ones(2**21 + 1)

    def add_one():
        large[-1] += 1
        return large[-1]

    here = loaded(add_one).loaded
    assert len(here.pickled) < large.nbytes / 100
    on_a_worker = pickle.loads(pickle.dumps(here))
    assert [one.instance(False).function() for one in (here, here, on_a_worker)] == [2, 2, 2]
    assert large[-1] == 1
    large[-1] = 5
    assert loaded(add_one).loaded.fingerprint != here.fingerprint


def test_the_caller_can_read_a_log_of_all_trials():
    class Recorder:
        def __init__(self):
            self.steps = []

        def __call__(self, x, step):
            self.steps.append(step.k)

    recorder = Recorder()
    pols.run(UNCOMPILED | {"method": recorder}, jobs=1)
    assert recorder.steps == [*range(8)] * 3


def test_a_single_trial_runs_on_the_callers_own_objects():
    alphas = {}

    def rule(x, step):
        alphas[step.k] = step.alpha

    pols.run(UNCOMPILED | {"method": rule, "trials": 1})
    assert alphas == dict.fromkeys(range(8), 0.01)


def test_a_function_that_cannot_be_pickled_at_all_runs_after_a_notice(caplog):
    class Fragile:
        def __reduce__(self):
            return int, ("not a number",)

        def __call__(self, x, step):
            x[0] = 3

    assert first_entries(pols.run(UNCOMPILED | {"method": Fragile()})) == {3}
    assert "cannot be copied" in caplog.text
