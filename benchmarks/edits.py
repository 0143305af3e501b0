"""From an edit of a rule to its figure. Name parts, such as `edits gallery`, to run only those."""

import os
import shutil
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measure import (
    POLS,
    Timer,
    duration,
    interleaved,
    print_table,
    process_cost,
    ratio,
    run_parts,
    timed,
)
from threadpoolctl import threadpool_limits

import pols
from pols.problem.gaussian import gaussian_problem
from pols.rules.step import Step
from pols.solver.reference import algorithm2

HERE = Path(__file__).resolve().parent
RULES = (HERE.parent / "configs/rules.py").read_text("utf-8")
M, N, STEPS, TRIALS = 300, 50, 20_000, 10
STEP = {"ell": 2, "p": 0.9, "q": 0.9, "alpha": 1e-3}
STUDY = {"m": M, "n": N, "iterations": STEPS, "trials": TRIALS} | STEP
GALLERY = ["averaged-sgd", "online-em", "tuples", "richardson"]
GALLERY += ["extended-kaczmarz", "quantile-kaczmarz", "greedy-kaczmarz"]


def seconds_of(*command: object, store: str = "machine-code") -> float:
    """A whole process, which keeps its machine code apart from the user's."""
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path(store).resolve())):
        return process_cost(*command).seconds


def edits() -> None:
    """Each run computes all its trials, except that after a new comment, which runs its first."""
    Path("study.yaml").write_text(str(STUDY))
    numbers = count(1)

    def unchanged() -> str:
        return RULES

    def edited() -> str:
        return RULES.replace("-= step.alpha", f"-= (1 + {next(numbers)}e-6) * step.alpha")

    def commented() -> str:
        return "# A further line.\n" * next(numbers) + RULES

    def run(source: Callable[[], str], method: str, *options: str) -> Timer:
        def seconds() -> float:
            Path("rules.py").write_text(source(), "utf-8")
            return seconds_of(POLS, "run", "study.yaml", f"--set=method={method}", *options)

        return seconds

    loops, expressions = "rules.py:algorithm2_in_loops", "rules.py:algorithm2"
    timers = {
        "built-in method": run(unchanged, "debiased", "--force"),
        "edited rule in loops": run(edited, loops, "--force"),
        "edited rule in expressions": run(edited, expressions, "--force"),
        "the same with `compile: false`": run(
            edited, expressions, "--force", "--set=compile=false"
        ),
        "unchanged rule in loops": run(unchanged, loops, "--force"),
        "unchanged rule in expressions": run(unchanged, expressions, "--force"),
        "a new comment": run(commented, expressions),
        "NumPy script": lambda: seconds_of(sys.executable, HERE / "numpy_script.py"),
    }
    times = interleaved(timers, 7)
    built_in = times["built-in method"]
    rows = ([name, duration(t), ratio(t, built_in)] for name, t in times.items())
    print_table(["from the edit to the figure", "whole process", "against built-in"], rows)


def kaczmarz(x: np.ndarray, step: Step) -> None:
    a = step.A[0]
    x -= (a @ x - step.b[0]) / (a @ a) * a


def in_python() -> None:
    """Kaczmarz is the hard case: its step is short, and its loop has nothing left to draw."""
    Path("rules.py").write_text(RULES, "utf-8")
    problem = gaussian_problem(0, M, N, "consistent")
    A, b = np.ascontiguousarray(problem.A), problem.b
    rng = np.random.default_rng(0)

    def algorithm2_loop() -> None:
        algorithm2(A, b, **STEP, tau=N, iterations=STEPS, rng=rng)

    def kaczmarz_loop() -> None:
        x = np.zeros(N)
        for i in rng.integers(M, size=STEPS).tolist():
            a = A[i]
            x -= (a @ x - b[i]) / (a @ a) * a

    cases = {
        "Algorithm 2": ({"method": "rules.py:algorithm2"}, algorithm2_loop),
        "Kaczmarz": ({"method": kaczmarz, "ell": 1, "p": 1, "q": 1}, kaczmarz_loop),
    }
    rows = []
    for name, (settings, loop) in cases.items():
        config = STUDY | settings | {"compile": False}
        timers = {
            "pols": timed(lambda c=config: pols.run(c, progress=False), TRIALS * STEPS),
            "loop": timed(loop, STEPS),
        }
        with threadpool_limits(1):
            ours, theirs = interleaved(timers, 7).values()
        rows.append([name, duration(ours), duration(theirs), ratio(ours, theirs)])
    print_table(["one step", "`compile: false`", "NumPy loop", "ratio"], rows)


def gallery() -> None:
    """Each study with nothing compiled, with only the kernels of pols, and with its rules too."""
    rows = []
    for name in GALLERY:
        command = POLS, "run", name, "--force"
        times = [seconds_of(*command, store=name)]
        for file in Path(name).rglob("*rule_*"):
            file.unlink()
        times += [seconds_of(*command, store=name) for _ in range(2)]
        shutil.rmtree(name)
        rows.append([f"`{name}`", *map(duration, times)])
    print_table(["study", "new installation", "rules not yet compiled", "all compiled"], rows)


if __name__ == "__main__":
    run_parts(edits, in_python, gallery)
