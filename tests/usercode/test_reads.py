"""Data that a user's code reads."""

from pathlib import Path

import pytest

import pols
from support.common import write
from support.own_rules import UNCOMPILED, cached, first_entries, with_rule

AT_LOAD = "import numpy as np\nW = np.loadtxt('w.txt')\ndef rule(x, step):\n    x[0] = W[1]\n"
IN_A_STEP = "import numpy as np\ndef rule(x, step):\n    x[0] = np.loadtxt('w.txt')[1]\n"


def test_a_file_read_at_load_reaches_the_cache_and_the_machine_code(cli):
    config = with_rule(AT_LOAD, "rule")
    write("w.txt", "0 1")
    assert "in Python" not in cli("run", config, "--no-plot").stderr

    write("w.txt", "0 2")
    assert "w.txt has changed" in cli("run", "results/c.npz", status=2).stderr
    assert "in Python" not in cli("run", config, "--no-plot").stderr
    assert first_entries(pols.load("results/c.npz")) == {2}


def test_a_helper_that_numba_caches_itself_gets_the_new_data_too(cli):
    helper = "import numba, numpy as np\nW = np.loadtxt('w.txt')\n"
    write("helper.py", helper + "@numba.njit(cache=True)\ndef size(): return W[1]")
    write("rules.py", "import helper\ndef rule(x, step): x[0] = helper.size()")
    for value in (1, 2):
        write("w.txt", f"0 {value}")
        assert first_entries(pols.run(UNCOMPILED | {"method": "rules.py:rule"})) == {value}


def test_a_file_read_in_a_step_counts(cli):
    write("rules.py", IN_A_STEP)
    for value in (1, 2):
        write("w.txt", f"0 {value}")
        trace = pols.run(UNCOMPILED | {"method": "rules.py:rule"}, cache="cache")
        assert first_entries(trace) == {value}
    trace = pols.run(UNCOMPILED | {"method": "rules.py:rule"}, cache="cache")
    assert cached(trace) == 2
    write("w.txt", "0 3")
    with pytest.raises(pols.InputError, match=r"w\.txt has changed"):
        pols.run(trace)


def test_a_value_from_the_environment_counts(cli, monkeypatch):
    write("rules.py", "import os\nW = float(os.environ['W'])\ndef rule(x, step): x[0] = W")
    for value in (1, 2):
        monkeypatch.setenv("W", str(value))
        trace = pols.run(UNCOMPILED | {"method": "rules.py:rule"}, cache="cache")
        assert first_entries(trace) == {value}


def test_writing_and_what_libraries_read_as_they_load_do_not_count(cli, monkeypatch):
    Path("site-packages").mkdir()
    write("site-packages/font_finder.py", "open('fonts.txt').close()")
    write("fonts.txt", "")
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    write("rules.py", "import font_finder\ndef rule(x, step): open('log.txt', 'a').close()")
    config = UNCOMPILED | {"method": "rules.py:rule"}
    assert pols.run(config, cache="cache").meta["rules"][0]["reads"] == {}
    assert cached(pols.run(config, cache="cache")) == 2


IMPORTS = """\
import os, pathlib
from concurrent.futures import ThreadPoolExecutor
import numpy as np

def or_one(read):
    try:
        return read()
    except Exception:
        return 1

def in_a_thread(*call):
    with ThreadPoolExecutor() as pool:
        return pool.submit(*call).result()
"""


@pytest.mark.parametrize(
    "value",
    [
        "2 if os.path.exists('w.txt') else 1",
        "or_one(lambda: np.loadtxt('w.txt'))",
        "or_one(lambda: int(in_a_thread(pathlib.Path('w.txt').read_text)))",
    ],
)
def test_a_file_that_appears_later_is_noticed(value, cli):
    write("own.py", f"{IMPORTS}\ndef weight(x, A, b, solution):\n    return {value}\n")
    config = UNCOMPILED | {"metrics": ["own.py:weight"], "points": 2}
    assert (pols.run(config, cache="cache").metrics["weight"] == 1).all()
    write("w.txt", "2")
    assert (pols.run(config, cache="cache").metrics["weight"] == 2).all()


def test_compiling_and_importing_in_a_trial_are_no_reads(cli):
    write(
        "own.py",
        "import numba\n@numba.njit\ndef first(x): return x[0]\n"
        "def metric(x, A, b, solution):\n    import colorsys\n    return first(x)\n",
    )
    config = UNCOMPILED | {"metrics": ["own.py:metric"]}
    assert pols.run(config).meta["metrics"][0]["reads"] == {}


def test_a_search_for_installed_packages_is_no_read(cli, monkeypatch):
    """numba makes one when it first compiles, perhaps for a user's helper during a trial."""
    Path("plugins/own-1.dist-info").mkdir(parents=True)
    write("plugins/own-1.dist-info/METADATA", "Name: own\nVersion: 1")
    monkeypatch.syspath_prepend(Path("plugins").resolve())
    write("rules.py", "from importlib.metadata import version\ndef rule(x, step): version('own')")
    assert pols.run(UNCOMPILED | {"method": "rules.py:rule"}).meta["rules"][0]["reads"] == {}
