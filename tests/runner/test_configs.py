from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import write
from support.matrices import CONFIG, A, b


def test_a_trace_made_from_arrays_says_what_it_needs(tmp_path):
    data = {"A": A, "b": b}
    trace = pols.run({"panels": [{"data": data}], "alpha": 0.01, "iterations": 50}, cache=tmp_path)
    trace.save(tmp_path / "t.npz")
    assert [len(digest) for digest in trace.meta["digests"].values()] == [64, 64]
    with pytest.raises(pols.InputError, match=r"<array 12×3 .*'panels.0.data'"):
        pols.run(tmp_path / "t.npz")
    for given, cached in ((data, 10), ({"A": A, "b": b + 1}, 0)):
        again = pols.run(trace, overrides={"panels.0.data": given}, cache=tmp_path)
        assert again.meta["timings"]["cached"] == cached


def test_a_rerun_follows_moved_data_and_refuses_changed_data(cli):
    Path("old").mkdir()
    np.save("old/A.npy", A)
    np.save("old/b.npy", b)
    cli("run", write("old/c.yaml", CONFIG), "--out", "old/results", "--no-plot")
    Path("old").rename("new")
    cli("run", "new/results/c.npz", "--no-plot")
    cli("check", "results/c.npz", "new/results/c.npz")

    np.save("new/b.npy", b + 1)
    assert "b.npy has changed" in cli("run", "new/results/c.npz", status=2).stderr
    assert "cached" not in cli("run", "new/c.yaml", "--no-plot").stderr
    cli("check", "results/c.npz", "new/results/c.npz", status=1)
