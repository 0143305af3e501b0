"""What a run on this machine does before its first step."""

import os
import re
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


@pytest.mark.slow
def test_a_run_like_the_papers_needs_none_of_scipys_linear_algebra(cli):
    """Otherwise its threads would have to be limited, too."""
    write("c.yaml", SMALL_YAML + "rhs: inconsistent\nmetrics: [risk, residual]\naverage: true")
    command = [sys.executable, "-X", "importtime", "-m", "pols", "run", "c.yaml", "--no-plot"]
    own_cache = os.environ | {"NUMBA_CACHE_DIR": "machine-code"}
    for is_compiling in (True, False):
        done = subprocess.run([*command, "--force"], env=own_cache, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert ("scipy.linalg" in done.stderr) == is_compiling


BLAS_THREADS = """
import sys, pols, threadpoolctl
from pols.runner import local

def compute(*arguments, compute=local.compute):
    results = compute(*arguments)
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    print("scipy.linalg" in sys.modules, {pool["num_threads"] for pool in pools})
    return results

local.compute = compute
pols.run(eval(sys.argv[1]), jobs=1)
"""


@pytest.mark.parametrize("settings", [{"alpha": "auto"}, {"mask": "fixed"}], ids=str)
def test_work_that_loads_scipy_finds_its_blas_on_one_thread(settings):
    """It needs a new process, since the tests' own has loaded SciPy and pinned BLAS."""
    command = [sys.executable, "-c", BLAS_THREADS, repr(SMALL | settings | {"trials": 1})]
    two_threads = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(command, env=two_threads, capture_output=True, text=True)
    if done.stdout == "True set()\n" and sys.platform == "darwin":
        pytest.skip("threadpoolctl cannot limit Apple's Accelerate")
    assert done.stdout == "True {1}\n", done.stderr


def test_a_run_without_own_code_loads_nothing_that_copies_or_checks_it(cli):
    write("c.yaml", SMALL_YAML)
    command = [sys.executable, "-X", "importtime", "-m", "pols", "run", "c.yaml", "--no-plot"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "pols.solver.dense" in imported
    assert not re.findall(r"pols\.(?:rules|usercode\.(?:loading|copying|reads))\S*", imported)
