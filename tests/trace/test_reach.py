import json
from dataclasses import replace

import numpy as np
import pytest

import pols
from support.common import ROOT, SMALL

INF = np.inf


@pytest.fixture
def by_hand(cli):
    """As an earlier release stored it, with records at 0, 100, ..., 400. One trial diverges."""
    trace = pols.run(SMALL | {"trials": 2, "points": 5, "curves": {"q": [0.8, 0.9]}})
    reaches = [[1, 0.5, 0.1, 0.3, 0.05], [1, 0.02, 7, INF, INF]]
    one_fails = [[1, 0.1, 0.1, 0.1, 0.1], [1, 0.2, 0.2, 0.2, 0.2]]
    seconds = np.array([[[8.0, 3.0], [1.0, 1.0]]])
    error = np.array([[reaches, one_fails]])
    replace(trace, error=error, seconds=seconds, elapsed=None).save("t.npz")
    return "t.npz"


def reached(cli, path, error):
    results = json.loads(cli("show", path, "--json", "--reach", error).stdout)["results"]
    return [(result["reach_steps"], result["reach_seconds"]) for result in results]


def test_the_means_until_the_first_record_at_or_below(by_hand, cli):
    assert reached(cli, by_hand, "10^-1") == [((200 + 100) / 2, (4 + 1) / 2), (None, None)]
    assert reached(cli, by_hand, "1") == [(0, 0), (0, 0)]
    assert "reach" not in cli("show", by_hand, "--json").stdout


def test_the_tables_show_them(by_hand, cli):
    text = cli("show", by_hand, "--reach", "0.1").stdout
    first, second = (line.split()[-2:] for line in text.splitlines()[2:4])
    assert (first, second) == (["150", "2.50"], ["never", "never"])
    assert "only 1 of 2 trials get to 0.1" in text
    assert r"& 150 & $2.50$ \\" in cli("show", by_hand, "--reach", "0.1", "--latex").stdout


def test_a_trace_without_times(cli):
    old = ROOT / "tests/data/format1.npz"
    assert set(reached(cli, old, "1")) == {(0, None)}
    assert "reach seconds" not in cli("show", old, "--reach", "1").stdout


@pytest.mark.parametrize(
    "options", ["--reach nan", "--reach -1", "--reach 1,2", "--reach 1 --csv", "--latex --json"]
)
def test_bad_calls(options, by_hand, cli):
    assert options.split()[0] in cli("show", by_hand, *options.split(), status=2).stderr
