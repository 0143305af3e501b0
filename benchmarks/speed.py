"""The speed and memory of the main job. Name parts, such as `steps sparse`, to run only those."""

import os
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from itertools import starmap
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import kaczmarz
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
from scipy.sparse import csr_array, save_npz
from sklearn.linear_model import SGDRegressor
from threadpoolctl import threadpool_limits

import pols
from pols.config.inputs import Inputs, Scope
from pols.config.settings import Settings
from pols.problem.gaussian import gaussian_problem
from pols.problem.model import Problem
from pols.problem.solve import Generated, solve_own
from pols.runner.work import Monitor, Task, prepare
from pols.solver.auto.plan import automatic_plan
from pols.solver.reference import algorithm2
from pols.usercode.loading import Loader

ROOT = Path(__file__).parents[1]
FIGURE_1 = "run", "fig1", "--force"
M, N, ALPHA = 1000, 200, 1e-4
PROBLEM = gaussian_problem(0, M, N, "consistent")
A, b = np.ascontiguousarray(PROBLEM.A), PROBLEM.b


def kernel(
    ell: int,
    tau: int,
    p: float,
    steps: int,
    problem: Problem = PROBLEM,
    rule: str = "",
    **more: Any,
) -> Timer:
    """A whole trial as `pols run` computes it, with its 201 records."""
    written = {"ell": ell, "tau": tau, "p": p, "q": p, "alpha": ALPHA, "iterations": steps} | more
    if rule:
        written["method"] = rule if ":" in rule else f"{ROOT / 'configs/rules.py'}:{rule}"
    settings = Settings.of(
        written, Scope(problem.m, problem.n, Inputs(lambda function: function.load(Loader())))
    )
    return timed(one_trial([settings], problem), steps)


def one_trial(curves: list[Settings], problem: Problem) -> Callable[[], object]:
    """The last of ten trials, since the first ones compare more of a rule's steps with Python."""
    tasks = [Task("", "trials", settings, "", trials=10, curves=[], name="") for settings in curves]
    return partial(prepare(tasks, {"": problem}, Monitor(int, print, str)), 9)


def numpy_loop(ell: int, tau: int, p: float, steps: int) -> Timer:
    settings = {"ell": ell, "tau": tau, "p": p, "q": p, "alpha": ALPHA, "iterations": steps}
    return timed(lambda: algorithm2(A, b, **settings, rng=np.random.default_rng(0)), steps)


def bare_blas(ell: int, tau: int, steps: int) -> Timer:
    """Two matrix-vector products a step: no masks, and the blocks drawn beforehand."""
    blocks = np.random.default_rng(0).integers([M // ell, N // tau], size=(steps, 2)) * [ell, tau]
    corners = blocks.tolist()

    def loop() -> None:
        x = np.zeros(N)
        for i, j in corners:
            rows = A[i : i + ell]
            x[j : j + tau] -= ALPHA * ((rows @ x - b[i : i + ell]) @ rows[:, j : j + tau])

    return timed(loop, steps)


def sgd_regressor(passes: int) -> SGDRegressor:
    constant = {"learning_rate": "constant", "eta0": ALPHA}
    return SGDRegressor(penalty=None, fit_intercept=False, max_iter=passes, tol=None, **constant)


def steps() -> None:
    sgd = sgd_regressor(200)
    timers = {
        "pols": kernel(2, N, 0.9, 200_000),
        "SGDRegressor, complete data": timed(lambda: sgd.fit(A, b), 200 * M / 2),
        "NumPy loop": numpy_loop(2, N, 0.9, 2000),
        "kaczmarz-algorithms, complete data": timed(
            lambda: kaczmarz.UniformRandom.solve(A, b, maxiter=2000, tol=None), 1000
        ),
    }
    with threadpool_limits(1):
        times = interleaved(timers, 31)
    rows = (
        [name, duration(t), ratio(t, times["pols"]) * (name != "pols")] for name, t in times.items()
    )
    print_table(["one step of two rows", "time", "against pols"], rows)


def with_a_state() -> str:
    """The rule in loops, with its scratch vector from a setup."""
    source = (ROOT / "configs/rules.py").read_text("utf-8")
    source = source.replace("step.p, step.memory[0]", "step.p, step.state")
    source += "algorithm2_in_loops.setup = lambda data: np.zeros(data.A.shape[1])\n"
    return f"{write('stateful.py', source)}:algorithm2_in_loops"


def write(name: str, text: str) -> Path:
    Path(name).write_text(text, "utf-8")
    return Path(name).resolve()


def methods() -> None:
    timers = {
        "NumPy loop": numpy_loop(2, N, 0.9, 2000),
        "`debiased`": kernel(2, N, 0.9, 200_000),
        "`skip`": kernel(2, N, 0.9, 200_000, method="skip"),
        "`sampling: norm`": kernel(2, N, 0.9, 200_000, sampling="norm"),
        "`sampling: cyclic`": kernel(2, N, 0.9, 200_000, sampling="cyclic"),
        "`sampling: shuffle`": kernel(2, N, 0.9, 200_000, sampling="shuffle"),
        "`blocks: random`": kernel(2, N, 0.9, 200_000, blocks="random"),
        "`decay`": kernel(2, N, 0.9, 200_000, decay={"after": 1e4, "power": 1.0}),
        "a rule in loops": kernel(2, N, 0.9, 200_000, rule="algorithm2_in_loops"),
        "the same with `step.state`": kernel(2, N, 0.9, 200_000, rule=with_a_state()),
        "a rule in NumPy expressions": kernel(2, N, 0.9, 100_000, rule="algorithm2"),
        "the rule `momentum`": kernel(2, N, 0.9, 100_000, rule="momentum"),
    }
    with threadpool_limits(1):
        times = interleaved(timers, 21)
    loop = times.pop("NumPy loop")
    rows = ([name, duration(t), ratio(loop, t)] for name, t in times.items())
    print_table(["one step of two rows", "time", "against the NumPy loop"], rows)


def rules() -> None:
    """Comparing a rule with Python costs a long run little."""
    shutil.copy(ROOT / "configs/rules.py", ".")

    def long_run(rule: str, steps: int) -> list[str]:
        config = {"m": M, "n": N, "ell": 2, "p": 0.9, "q": 0.9, "alpha": ALPHA, "iterations": steps}
        checked = timed(lambda: pols.run(config | {"method": f"rules.py:{rule}"}, jobs=1))

        def unchecked() -> float:
            with patch("pols.rules.driver.sampled_steps", lambda *_: set()):
                return checked()

        with_checks, without = interleaved({"with": checked, "without": unchecked}, 9).values()
        return [f"`{rule}`, {steps:,} steps", duration(with_checks), ratio(with_checks, without)]

    rows = starmap(long_run, {"algorithm2_in_loops": 2_000_000, "momentum": 400_000}.items())
    print_table(["10 trials on one core", "time", "against no comparisons"], rows)


def metrics() -> None:
    """Estimates wait in a buffer of 2 MB, so many records of a long x cost no memory."""
    both = {"metrics": ["risk", "residual"]}

    def in_python(overrides: dict[str, Any]) -> Timer:
        return timed(lambda: pols.run("fig1", overrides=overrides, progress=False))

    def process(*options: str) -> Timer:
        return lambda: process_cost(POLS, "run", "fig1", "--no-plot", "--force", *options).seconds

    pairs = {
        "`pols.run`": (in_python(both), in_python({})),
        "whole process": (process("--set=metrics=[risk, residual]"), process()),
    }
    rows = []
    for name, (measuring, plain) in pairs.items():
        with_both, without = interleaved({"with": measuring, "without": plain}, 11).values()
        rows.append([name, duration(with_both), ratio(with_both, without)])
    print_table(["Figure 1 with `risk` and `residual`", "time", "against no metrics"], rows)

    write("wide.yaml", "{m: 4000, n: 2000, p: 0.9, alpha: 1e-4, iterations: 2e4, trials: 2}")
    rows = []
    for points in (201, 20_001):
        command = POLS, "run", "wide.yaml", "--no-plot", "--force", f"--set=points={points}"
        costs = process_cost(*command, "--set=metrics=[risk, residual]"), process_cost(*command)
        rows.append([f"{points:,}", *(f"{cost.megabytes:.0f} MB" for cost in costs)])
    print_table(["records at n = 2,000", "peak memory with both", "without"], rows)


def sparse() -> None:
    """200,000 × 20,000, with standard normal entries in random columns."""
    m, n, rng = 200_000, 20_000, np.random.default_rng(0)

    def matrix(row_length: int) -> csr_array:
        columns = rng.integers(n, size=m * row_length, dtype=np.int32)
        starts = np.arange(m + 1, dtype=np.int32) * row_length
        return csr_array((rng.standard_normal(len(columns)), columns, starts), shape=(m, n))

    problem = solve_own(matrix(10), Generated("consistent", 0), sparse=True).problem
    timers = {
        "SGDRegressor": timed(lambda: sgd_regressor(10).fit(problem.A, problem.b), 10 * m),
        "p = q = 1": kernel(1, n, 1.0, 10 * m, problem),
        "p = q = 0.9": kernel(1, n, 0.9, 10 * m, problem),
        "p = q = 0.9, averaged": kernel(1, n, 0.9, 10 * m, problem, average=True),
    }
    with threadpool_limits(1):
        times = interleaved(timers, 11)
    peer = times.pop("SGDRegressor")
    rows = ([name, duration(t), duration(peer), ratio(peer, t)] for name, t in times.items())
    print_table(["one sparse row", "pols", "SGDRegressor", "ratio"], rows)

    def whole_run(row_length: int) -> list[str]:
        A = matrix(row_length)
        save_npz("A.npz", A, compressed=False)
        Path("sparse.yaml").write_text(
            "{data: {A: A.npz, sparse: true}, p: 0.9, alpha: auto, average: true, iterations: 2e6}"
        )
        cost = process_cost(POLS, "run", "sparse.yaml", "--no-plot", "--force")
        seconds = planning_seconds(A)
        planning = f"{duration(seconds)}, {seconds / cost.seconds:.0%}"
        return [f"{A.nnz:,}", duration(cost.seconds), planning, f"{cost.megabytes:.0f} MB"]

    header = ["nonzeros", "whole run", "of which planning", "peak memory"]
    print_table(header, map(whole_run, (10, 100)))


def planning_seconds(A: csr_array) -> float:
    A = A.copy()
    A.sum_duplicates()
    x = np.random.default_rng(0).standard_normal(A.shape[1])
    written = {"p": 0.9, "alpha": "auto", "average": True, "iterations": 2_000_000}
    settings = Settings.of(written, Scope(*A.shape, Inputs()))
    plan = partial(automatic_plan, Problem(A, A @ x, x), settings, observation=None, chances=None)
    with threadpool_limits(1):
        return float(np.median(interleaved({"plan": timed(plan)}, rounds=3)["plan"]))


def blocks() -> None:
    def row(name: str, ell: int, tau: int) -> list[str]:
        few = 5000 if ell == 1 else 20
        timers = {
            "masked": kernel(ell, tau, 0.9, 40 * few),
            "loop": numpy_loop(ell, tau, 0.9, few),
            "complete": kernel(ell, tau, 1.0, 40 * few),
            "blas": bare_blas(ell, tau, 5000 if ell == 1 else 800),
        }
        with threadpool_limits(1):
            masked, loop, complete, blas = interleaved(timers, 11).values()
        return [
            name,
            duration(masked),
            ratio(loop, masked),
            duration(complete),
            ratio(blas, complete),
        ]

    cases = {"(i)": (1, 1), "(ii)": (1, N), "(iii)": (M, 1), "(iv)": (M, N)}
    header = ["case", "pols, p = 0.9", "NumPy loop", "pols, p = 1", "bare BLAS, p = 1"]
    print_table(header, (row(f"{k} ℓ = {v[0]}, τ = {v[1]}", *v) for k, v in cases.items()))


def whole() -> None:
    """`pols run fig1` with its figure. OTHER_POLS may name the command of another release."""

    def process(command: str, *arguments: str) -> Timer:
        return lambda: process_cost(command, *arguments).seconds

    def first_run(command: str) -> float:
        """Neither numba nor matplotlib finds its cache."""
        with (
            TemporaryDirectory() as empty,
            patch.dict(os.environ, NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty),
        ):
            return process_cost(command, *FIGURE_1).seconds

    def jobs_of(command: str) -> dict[str, Timer]:
        return {
            "`pols run fig1 --force`": process(command, *FIGURE_1),
            "the same with `--no-plot`": process(command, *FIGURE_1, "--no-plot"),
            "`pols plot`": process(command, "plot", "results/fig1.npz"),
            "the first run in a new installation": partial(first_run, command),
        }

    other = os.environ.get("OTHER_POLS", POLS)
    rows = []
    for (name, ours), theirs in zip(jobs_of(POLS).items(), jobs_of(other).values(), strict=True):
        after, before = interleaved({"ours": ours, "theirs": theirs}, 5).values()
        rows.append([name, duration(after), duration(before), ratio(before, after)])
    print_table(["whole process", "time", "OTHER_POLS", "ratio"], rows)

    loop_step = numpy_loop(2, N, 0.9, 20_000)
    timers = {
        "pols": process(POLS, *FIGURE_1),
        "the same with `--jobs 1`": process(POLS, *FIGURE_1, "--jobs=1"),
        "NumPy loop, extrapolated and without a figure": lambda: loop_step() * 8 * 10 * 200_000,
    }
    times = interleaved(timers, 5)
    rows = [[name, duration(t), ratio(t, times["pols"])] for name, t in times.items()]
    print_table(["Figure 1", "time", "against pols"], rows)


def scale() -> None:
    Path("base.yaml").write_text(
        f"{{m: {M}, n: {N}, rhs: inconsistent, ell: 2, "
        "p: 0.9, q: 0.9, alpha: 1e-5, iterations: 2e6}"
    )
    changes = {
        "1000 × 200, 10 trials of 2·10⁶ steps": [],
        "10 × the steps": ["iterations=2e7"],
        "10 × m": ["m=1e4"],
        "10 × m and 10 × n": ["m=1e4", "n=2000"],
        "100,000 × 1,000 (A is 800 MB), 2·10⁵ steps": ["m=1e5", "n=1000", "iterations=2e5"],
    }

    def rows() -> Iterator[list[str]]:
        base = None
        for name, assignments in changes.items():
            options = [f"--set={assignment}" for assignment in assignments]
            cost = process_cost(POLS, "run", "base.yaml", "--no-plot", "--force", *options)
            base = base or cost
            against = f"{cost.seconds / base.seconds:.2g}×, {cost.megabytes / base.megabytes:.2g}×"
            yield [name, duration(cost.seconds), f"{cost.megabytes:.0f} MB", against]

    print_table(["whole process", "time", "peak memory", "against the first"], rows())


if __name__ == "__main__":
    run_parts(steps, methods, rules, metrics, blocks, sparse, whole, scale)
