from pathlib import Path

import pols
from support.common import SMALL_YAML, write
from support.configs import curves


def test_set_overrides_any_key_and_says_when_it_is_overridden(cli):
    write("c.yaml", SMALL_YAML + "curves:\n  - p: 0.5\n  - q: 0.5\n")
    options = ["--set", "p=0.7", "--set", "α=10^-2", "--set", "curves.1.ell=m"]
    result = cli("run", "c.yaml", "--no-plot", *options)
    assert "1 of 2 curves (c.yaml:9)" in result.stderr
    settings = [c["settings"] for c in pols.load("results/c.npz").meta["panels"][0]["curves"]]
    assert [(s["p"], s["ell"], s["alpha"]) for s in settings] == [(0.5, 1, 0.01), (0.7, 40, 0.01)]
    for bad, words in {"p": "KEY=VALUE", "p=90": "--set p:", "curves.5.p=1": "no such"}.items():
        assert words in cli("run", "c.yaml", "--set", bad, status=2).stderr


def test_a_path_is_relative_to_the_config_or_with_set_to_the_current_folder(cli):
    Path("study").mkdir()
    config = write("study/c.yaml", f"{SMALL_YAML}x0: start.txt")
    assert curves(config)[0]["x0"] == str(Path("study/start.txt").resolve())
    assert curves(config, x0="start.txt")[0]["x0"] == str(Path("start.txt").resolve())
