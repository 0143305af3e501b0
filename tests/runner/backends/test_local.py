"""What a run on this machine does before its first step."""

import os
import subprocess
import sys
import threading

import pytest

import pols
from pols.compilation import jit
from pols.problem import gaussian
from pols.solver import dense
from support.common import SMALL, SMALL_YAML, write


@pytest.mark.parametrize(
    ("settings", "kernel"),
    [
        ({}, dense.advance_plain),
        ({"method": "skip"}, dense.advance_any),
        ({"tau": 2}, dense.advance_any),
    ],
)
def test_the_kernel_is_loaded_while_the_problem_is_built(settings, kernel, monkeypatch):
    loaded = []
    meeting = threading.Barrier(2, timeout=60)
    compile_for, build = jit.compiled.compile_for, gaussian.gaussian_problem

    def loading(self, *arguments):
        if not loaded:
            meeting.wait()
        loaded.append(self)
        return compile_for(self, *arguments)

    def building(*arguments):
        meeting.wait()
        return build(*arguments)

    monkeypatch.setattr(jit.compiled, "compile_for", loading)
    monkeypatch.setattr(gaussian, "gaussian_problem", building)
    pols.run(SMALL | settings)
    assert set(loaded) == {kernel}
    signatures = kernel._versions[None].signatures
    assert len(signatures) == 1, "the trials have other types than the kernel was loaded for"


def test_a_run_like_the_papers_needs_none_of_scipys_linear_algebra(cli):
    """Otherwise its threads would have to be limited, too."""
    write("c.yaml", SMALL_YAML + "rhs: inconsistent\nmetrics: [risk, residual]\naverage: true")
    command = [sys.executable, "-X", "importtime", "-m", "pols", "run", "c.yaml", "--no-plot"]
    own_cache = os.environ | {"NUMBA_CACHE_DIR": "machine-code"}
    for is_compiling in (True, False):
        done = subprocess.run([*command, "--force"], env=own_cache, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert ("scipy.linalg" in done.stderr) == is_compiling
