"""Failures of work, and of the disk."""

import errno
import gc
import time
import weakref
from pathlib import Path

import numpy as np

import pols
from pols.problem import gaussian
from pols.solver.trial import Simulation
from support.common import SMALL, SMALL_YAML, write
from support.runs import computed


def test_a_failure_is_loud_and_the_rest_is_kept(cli, monkeypatch):
    cli("run", write("c.yaml", SMALL_YAML), "--no-plot", "--force")
    earlier, compute = Path("results/c.npz").read_bytes(), Simulation.run

    def flaky(simulation, trial, *arguments):
        if trial.number == 1:
            raise MemoryError("no room")
        return compute(simulation, trial, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "run", flaky)
        result = cli("run", "c.yaml", status=1)
    assert "trial 1 failed: MemoryError: no room" in result.stderr
    assert Path("results/c.npz").read_bytes() == earlier
    cli("run", "c.yaml", "--no-plot")
    assert computed() == 1


def test_a_full_disk_loses_neither_the_old_trace_nor_finished_work(cli, monkeypatch):
    cli("run", write("c.yaml", SMALL_YAML), "--no-plot", "--force")
    earlier, save, room = pols.load("results/c.npz").error, np.savez, [2]

    def filling(file, **arrays):
        room[0] -= 1
        if room[0] < 0:
            file.write(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling)
        assert "c.npz: cannot write: No space left" in cli("run", "c.yaml", status=1).stderr
    np.testing.assert_array_equal(pols.load("results/c.npz").error, earlier)
    assert not list(Path("results").rglob("*.partial"))
    cli("run", "c.yaml", "--no-plot")
    assert computed() == 1


def test_a_matrix_is_freed_before_the_next_is_built(monkeypatch):
    """And not only when Python next searches for cycles, which the command line puts off."""
    config = SMALL | {"panels": {"m": [40, 50, 60]}, "curves": {"alpha": [0.01, 0.02]}}
    pols.run(config)  # compiling leaves cycles of its own
    matrices, build = [], gaussian.gaussian_problem

    def building(*arguments):
        deadline = time.monotonic() + 10  # a thread may still be dropping its last batch
        while any(matrix() is not None for matrix in matrices):
            assert time.monotonic() < deadline
            time.sleep(0.001)
        problem = build(*arguments)
        matrices.append(weakref.ref(problem.stored_A))
        return problem

    monkeypatch.setattr(gaussian, "gaussian_problem", building)
    gc.disable()
    try:
        pols.run(config)
    finally:
        gc.enable()
    assert len(matrices) == 3
