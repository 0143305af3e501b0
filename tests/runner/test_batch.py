from pathlib import Path

import numpy as np

import pols
from support.common import SMALL_YAML, write


def test_a_sweep_of_short_trials_leaves_a_file_a_curve(cli):
    curves = "curves: {p: {from: 0.5, to: 1, count: 60}}"
    cli("run", write("c.yaml", SMALL_YAML + curves), "--no-plot", "--jobs", "2")
    assert len(list(Path("results/.cache").iterdir())) == 60
    assert "180 of 300" in cli("run", "c.yaml", "--no-plot", "--set", "trials=5").stderr
    afresh = pols.run("c.yaml", overrides={"trials": 5}, jobs=1)
    np.testing.assert_array_equal(pols.load("results/c.npz").error, afresh.error)
