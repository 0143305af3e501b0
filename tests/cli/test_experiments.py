import json
import sys
from pathlib import Path

import pytest

import pols
from support.common import ROOT, SMALL_YAML, write


def test_init_keeps_edited_files(cli):
    cli("init", "study")
    assert Path("study/fig1.yaml").read_bytes() == (ROOT / "configs/fig1.yaml").read_bytes()
    write("study/fig1.yaml", "edited")
    assert f"kept {Path('study/fig1.yaml')}" in cli("init", "study").stdout
    assert Path("study/fig1.yaml").read_text() == "edited"


@pytest.mark.parametrize("file", ["naive.yaml", "naive.yml"])
def test_a_local_config_wins_over_a_bundled_one(file, cli):
    write(file, SMALL_YAML)
    cli("run", "naive", "--no-plot")
    assert pols.load("results/naive.npz").meta["config"]["m"] == 40


def test_bad_calls(cli):
    assert "did you mean 'naive'" in cli("run", "niave", status=2).stderr
    assert "both write" in cli("run", "fig1", ROOT / "configs/fig1.yaml", status=2).stderr
    assert "cannot write" in cli("run", "fig1", "--out", write("file", "") + "/x", status=2).stderr


def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "pols.runner.cluster", raising=False)
    result = cli("run", "fig1", "--scheduler", "tcp://127.0.0.1:1", status=2)
    assert "pip install '.[dask]'" in result.stderr


def test_theory_gives_null_and_a_reason_where_there_is_no_number(cli):
    curves = (
        "[{alpha: 1e-3}, {alpha: 0.1}, {alpha: 3}, {method: naive}, {mask: fixed}, {alpha: auto}]"
    )
    write("c.yaml", f"{SMALL_YAML}curves: {curves}")
    rows = json.loads(cli("theory", "c.yaml", "--json").stdout)
    assert [row["bound_horizon"] is not None for row in rows] == [True] + 5 * [False]
    assert [row["horizon"] is not None for row in rows] == [True, True, False, True, False, False]
    assert rows[0]["horizon"] < rows[0]["bound_horizon"]
    text = cli("theory", "c.yaml").stdout
    assert "outside Theorem 3's range" in text
    assert "α = 3 is unstable" in text
    assert "limited to" in cli("theory", "fig1", "--set", "n=900", status=2).stderr


def test_too_many_panels_are_refused_before_the_work(cli):
    config = write("c.yaml", SMALL_YAML + "panels: {p: {from: 0.5, to: 1, count: 65}}")
    assert "c.yaml:8: 65 panels" in cli("run", config, status=2).stderr
    assert not Path("results").exists()
    cli("run", config, "--no-plot")
