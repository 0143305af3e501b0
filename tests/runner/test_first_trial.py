"""Cached trials of a user's functions are trusted only if the first one repeats."""

from pathlib import Path

import pytest

import pols
from pols.runner import work
from support.common import write
from support.own_rules import UNCOMPILED, cached, first_entries, with_rule

ALIASED = "from os import environ as env\ndef rule(x, step): x[0] = float(env['SCALE'])\n"


@pytest.fixture
def run(cli, monkeypatch):
    write("rules.py", ALIASED)

    def with_scale(scale, **more):
        monkeypatch.setenv("SCALE", str(scale))
        return pols.run(UNCOMPILED | {"method": "rules.py:rule"} | more, cache="cache")

    return with_scale


def test_a_change_that_no_key_shows_is_noticed(run):
    traces = [run(scale) for scale in (1, 2, 2, 1)]
    assert list(map(first_entries, traces)) == [{1}, {2}, {2}, {1}]
    assert list(map(cached, traces)) == [0, 0, 2, 2]
    assert [trace.meta["timings"]["computed"] for trace in traces] == [3, 3, 1, 1]


def test_trials_from_before_and_after_a_change_are_never_mixed(run):
    run(1, trials=5)
    run(2, trials=2)
    trace = run(2, trials=5)
    assert (first_entries(trace), cached(trace)) == ({2}, 1)


def test_tuning_is_checked_too(run):
    write("rules.py", ALIASED.replace("= float", "= size * 0.1 * float").replace("p)", "p, size)"))
    tuned = {"params": {"size": {"best_of": [-1, 1]}}}
    one, other = (run(scale, **tuned).meta["panels"][0]["curves"][0] for scale in (1, -1))
    assert one["settings"]["params"]["size"] == -other["settings"]["params"]["size"]


def test_the_user_hears_of_a_change_and_of_nothing_else(cli, monkeypatch):
    config = with_rule(ALIASED, "rule", "compile: false")
    heard = []
    for scale in "112":
        monkeypatch.setenv("SCALE", scale)
        heard.append("first trial differs" in cli("run", config, "--no-plot").stderr)
    assert heard == [False, False, True]
    preview = cli("run", config, "--dry-run").stdout
    assert "at most" in preview
    assert "at least 0 of 3" in preview


def test_a_changed_file_counts_even_if_the_first_trial_does_not_show_it(cli):
    source = "def level(x, A, b, solution):\n    levels = open('levels.txt').read().split()\n"
    write("own.py", source + "    return float(levels[int(x[0] not in (0, FIRST))])")
    first = pols.run(UNCOMPILED).x[0, 0, 0, 0]
    write("own.py", f"FIRST = {first}\n" + Path("own.py").read_text())
    config = UNCOMPILED | {"metrics": ["own.py:level"], "points": 2}
    for level in (2, 3):
        write("levels.txt", f"1 {level}")
        finals = pols.run(config, cache="cache").metrics["level"][0, 0, :, -1]
        assert finals.tolist() == [1, level, level]


def test_built_in_curves_beside_it_are_not_run_again(run):
    curves = [{}, {"method": "skip"}]
    run(1, curves=curves)
    assert run(1, curves=curves).meta["timings"]["computed"] == 1


def test_the_check_makes_no_problem_twice(run):
    write(
        "own.py",
        "def make(rng, m, n):\n    open('made.txt', 'a').write('x')\n"
        "    return rng.standard_normal((m, n)), rng.standard_normal(m)\n",
    )
    study = {"problem": "own.py:make", "problem_per_trial": True}
    run(1, **study)
    Path("made.txt").unlink()
    assert cached(run(1, curves=[{}, {"method": "skip"}], **study)) == 2
    assert Path("made.txt").read_text() == "xxx"


def test_without_a_first_trial_the_rest_is_not_said_to_be_cached(run, monkeypatch):
    simulate = work._simulate

    def failing(*arguments):
        if arguments[-1] == 0:
            raise MemoryError
        return simulate(*arguments)

    monkeypatch.setattr(work, "_simulate", failing)
    with pytest.raises(pols.PolsError, match=r"1 of 3 pieces of work failed$"):
        run(1)
