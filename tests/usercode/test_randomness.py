"""Random numbers follow the seed, or are not taken from the cache."""

import random

import numpy as np
import pytest

import pols
from support.common import SMALL, write
from support.own_rules import UNCOMPILED, cached, first_entries, loaded


def noisy(x, step):
    x[0] += np.random.normal() + random.random()  # noqa: NPY002


def test_the_generator_that_pols_passes_is_not_taken_for_np_random():
    def passed(x, step):
        x[0] += step.rng.random()

    assert [loaded(rule).loaded.may_draw for rule in (passed, noisy)] == [False, True]


def test_plain_functions_run_side_by_side(cli):
    """Only code that may draw or import has to wait for its turn."""
    source = """
import numpy as np, time
from pathlib import Path

def level(x, A, b, solution):
    Path(f"{id(level)}.here").touch()
    for _ in range(500):
        if len(list(Path().glob("*.here"))) > 1:
            return np.float64(1)
        time.sleep(0.01)
    return 0
"""
    write("own.py", source)
    trace = pols.run(SMALL | {"metrics": "own.py:level", "trials": 2, "points": 2}, jobs=2)
    assert trace.metrics["level"].all()


def test_a_rule_that_calls_np_random_runs_in_python_and_follows_the_seed(caplog):
    config = SMALL | {"method": noisy, "keep_x": True}
    outer = np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002
    trace = pols.run(config, jobs=1)
    assert "runs in Python" in caplog.text
    assert len(first_entries(trace)) == 3
    np.testing.assert_array_equal(pols.run(config, jobs=3).x, trace.x)
    assert not first_entries(pols.run(config | {"seed": 1})) & first_entries(trace)

    in_python = pols.run(config | {"compile": False}, jobs=3)
    np.testing.assert_array_equal(in_python.error, trace.error)
    assert (np.random.get_state()[1].tolist(), random.getstate()) == outer  # noqa: NPY002


@pytest.mark.parametrize(
    ("above", "draw"),
    [
        ("import pandas\nS = pandas.Series(range(999))", "S.sample().item()"),
        ("import numpy.random as npr", "len(x.tolist()) + npr.normal() if step.k > 20 else 0"),
        ("from numpy.random import normal", "normal()"),
    ],
    ids=["inside a library", "late, by another name", "imported by itself"],
)
def test_hidden_draws_follow_the_seed(above, draw, cli):
    write("rules.py", f"{above}\ndef rule(x, step): x[0] += {draw}")
    config = SMALL | {"method": "rules.py:rule", "iterations": 30, "keep_x": True}
    trace = pols.run(config, jobs=1)
    np.testing.assert_array_equal(trace.x, pols.run(config, jobs=3).x)
    assert len(first_entries(trace)) == 3


@pytest.mark.parametrize(
    ("above", "draw", "distinct"),
    [
        ("", "np.random.default_rng().normal()", 3),
        ("rng = np.random.default_rng()", "rng.normal()", 3),
        ("noise = np.random.normal()", "noise", 1),
    ],
)
def test_unseeded_draws_never_come_from_the_cache(above, draw, distinct, cli):
    write("rules.py", f"import numpy as np\n{above}\ndef rule(x, step): x[0] = {draw}")
    config = UNCOMPILED | {"method": "rules.py:rule"}
    first, second = (first_entries(pols.run(config, cache="cache")) for _ in range(2))
    assert len(first) == len(second) == distinct
    assert first.isdisjoint(second)


def test_a_generator_of_its_own_gets_a_notice(caplog):
    rng = np.random.default_rng(0)

    def rule(x, step):
        x[0] = rng.normal()

    trace = pols.run(UNCOMPILED | {"method": rule})
    assert first_entries(trace) == {np.random.default_rng(0).normal(size=8)[-1]}
    assert "holds a random generator" in caplog.text


def test_a_seeded_generator_that_a_step_makes_is_cached(cli):
    write(
        "rules.py",
        "import numpy as np\ndef rule(x, step): x[0] = np.random.default_rng(seed=step.k).random()",
    )
    config = UNCOMPILED | {"method": "rules.py:rule"}
    assert [cached(pols.run(config, cache="cache")) for _ in range(2)] == [0, 2]
