"""Curves that advance together, beside release 1.1.0, which ran them one by one.

It needs the project's git history. Name parts, such as `processes steps`, to run only those.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from measure import (
    Cost,
    duration,
    interleaved,
    print_table,
    process_cost,
    ratio,
    run_parts,
    timed,
)
from speed import ALPHA, PROBLEM, ROOT, A, M, N, Timer, b, one_trial, sgd_regressor, write
from threadpoolctl import threadpool_limits

from pols.config.inputs import Inputs, Scope
from pols.config.settings import Settings
from pols.problem.gaussian import gaussian_problem
from pols.problem.model import Problem

RELEASE = "ea1df35"
PAPER = f"m: {M}\nn: {N}\nell: 2\np: 0.9\nq: 0.9\nalpha: 1e-4\n"
LARGE = "m: 40000\nn: 1000\nell: 2\np: 0.9\nq: 0.9\niterations: 2e5\ntrials: 2\n"


def step_sizes(count: int) -> str:
    return f"curves: {{alpha: {{from: 1e-5, to: 1e-4, count: {count}}}}}"


def released_tree() -> Path:
    tree = Path(RELEASE).resolve()
    if not tree.exists():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, tree], check=True)
        subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=tree, check=True)
    return tree


def run_with(tree: Path, *arguments: object) -> Cost:
    """With an empty cache of results."""
    shutil.rmtree("results", ignore_errors=True)
    command = "env", f"PYTHONPATH={tree}", sys.executable, "-m", "pols"
    return process_cost(*command, "run", *arguments, "--no-plot")


def processes() -> None:
    shares = "curves: {p: {from: 0.8, to: 0.99, count: 300}}"
    configs = {
        "16 step sizes, 10 trials of 8·10⁵ steps": f"{PAPER}iterations: 8e5\n{step_sizes(16)}",
        "the same with 1 trial": f"{PAPER}iterations: 8e5\ntrials: 1\n{step_sizes(16)}",
        "one curve, 10 trials of 3·10⁶ steps": f"{PAPER}iterations: 3e6",
        "300 step sizes, 10 trials of 10⁴ steps": f"{PAPER}iterations: 1e4\n{step_sizes(300)}",
        "300 values of p, 10 trials of 10⁴ steps": f"{PAPER}iterations: 1e4\n{shares}",
        "40,000 × 1,000: 16 step sizes, 2 trials of 2·10⁵ steps": LARGE + step_sizes(16),
        "ten steps": f"{PAPER}iterations: 10",
    }
    runs: dict[str, list[object]] = {"Figures 1–3": ["fig1", "fig2", "fig3"], "Figure 1": ["fig1"]}
    for number, (name, text) in enumerate(configs.items()):
        runs[name] = [write(f"{number}.yaml", text)]

    def row(name: str) -> list[str]:
        megabytes = {}

        def timer(tree: Path) -> Timer:
            def seconds() -> float:
                cost = run_with(tree, *runs[name])
                megabytes[tree] = f"{cost.megabytes:.0f}"
                return cost.seconds

            return seconds

        then, now = interleaved({"then": timer(released_tree()), "now": timer(ROOT)}, 9).values()
        memory = f"{megabytes[released_tree()]}, {megabytes[ROOT]} MB"
        return [name, duration(then), duration(now), ratio(then, now), memory]

    print_table(["whole process", "1.1.0", "now", "ratio", "peak memory"], map(row, runs))


def group(problem: Problem, curves: int, steps: int) -> Timer:
    """A step of one curve, in a whole trial as `pols run` computes it."""
    scope = Scope(problem.m, problem.n, Inputs())
    settings = []
    for alpha in np.geomspace(ALPHA / 10, ALPHA, curves).tolist():
        written = {"ell": 2, "p": 0.9, "q": 0.9, "alpha": alpha, "iterations": steps}
        settings.append(Settings.of(written, scope))
    return timed(one_trial(settings, problem), curves * steps)


def steps() -> None:
    large = gaussian_problem(0, 40_000, 1000, "consistent")
    sizes = 1, 2, 6, 16, 32
    timers = {
        "SGDRegressor": timed(lambda: sgd_regressor(100).fit(A, b), 100 * M / 2),
        **{f"paper {size}": group(PROBLEM, size, 100_000) for size in sizes},
        **{f"large {size}": group(large, size, 20_000) for size in sizes},
    }
    with threadpool_limits(1):
        times = interleaved(timers, 21)
    rows = []
    for size in sizes:
        on_paper = times[f"paper {size}"]
        on_large = times[f"large {size}"]
        row = [size, duration(on_paper), ratio(times["paper 1"], on_paper)]
        row.append(ratio(times["SGDRegressor"], on_paper))
        rows.append([*row, duration(on_large), ratio(times["large 1"], on_large)])
    header = ["curves", "1,000 × 200", "against one", "against SGDRegressor"]
    print_table([*header, "40,000 × 1,000", "against one"], rows)


if __name__ == "__main__":
    run_parts(processes, steps)
