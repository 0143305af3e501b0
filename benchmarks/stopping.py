"""What `stop` costs, and whether its seconds and steps are right. Name parts to run only those."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import kaczmarz
import numpy as np
import numpy_greedy
from edits import HERE, seconds_of
from measure import POLS, Timer, duration, interleaved, print_table, ratio, run_parts, timed
from scipy import sparse
from scipy.stats import binomtest, sem

import pols
from pols.problem.gaussian import gaussian_problem
from pols.rules.state import Data
from pols.rules.step import Step

CONFIGS = HERE.parent / "configs"
IN_LOOPS = f"{CONFIGS}/rules.py:algorithm2_in_loops"
RK, GRK = (f"{CONFIGS}/greedy_kaczmarz.py:{name}" for name in ("randomized", "greedy"))
PAPERS = {"m": 1000, "n": 200, "ell": 2, "p": 0.9, "q": 0.9, "alpha": 1e-4}
KACZMARZ = {"m": 1000, "n": 50, "sampling": "norm", "alpha": 0.02}
ALLOWED = 0.25  # the difference between a time in a trace and the outside stopwatch
ROUNDS = 7  # at a time, until each median is clearly within that or beyond it
MOST_ROUNDS = 63

Config = dict[str, Any]


def run(config: Config, jobs: int = 1) -> pols.Trace:
    return pols.run(config, jobs=jobs, progress=False)


def sparse_problem() -> Config:
    rng = np.random.default_rng(0)
    A = sparse.random_array((50_000, 5000), density=2e-3, rng=rng, data_sampler=rng.standard_normal)
    x = rng.standard_normal(5000)
    return {"data": {"A": A.tocsr(), "b": A @ x, "sparse": True}, "alpha": 0.03}


def cost() -> None:
    """Each run takes the same steps with and without `stop`, since its tolerance is out of reach.

    The tolerance lies just below the lowest error, where a test has to read all of x.
    """
    sweep = {"curves": {"alpha": np.geomspace(5e-5, 1e-4, 8).tolist()}}
    residual = PAPERS | {"iterations": 1e5, "metrics": ["residual"]}
    holed = sparse_problem() | {"p": 0.9, "q": 0.9, "iterations": 1e6}
    cases = {
        "dense, 10⁴ steps": (PAPERS | {"iterations": 1e4, "trials": 100}, "error", 1),
        "dense, 2·10⁵ steps": (PAPERS | {"iterations": 2e5}, "error", 1),
        "dense, 2·10⁶ steps": (PAPERS | {"iterations": 2e6, "trials": 2}, "error", 1),
        "a sweep of 8, 10⁶ steps": (PAPERS | sweep | {"iterations": 1e6, "trials": 1}, "error", 1),
        "the same, 10⁵ steps": (PAPERS | sweep | {"iterations": 1e5}, "error", 1),
        "a rule in loops": (PAPERS | {"iterations": 2e5, "method": IN_LOOPS}, "error", 1),
        "a rule in Python": (
            KACZMARZ | {"iterations": 5e3, "method": RK, "compile": False, "rhs": "inconsistent"},
            "error",
            1,
        ),
        "dense, on `residual`": (residual, "residual", 1),
        "the same, `every: 100`": (residual, "residual", 100),
        "sparse, n = 5,000": (holed, "error", 1),
        "sparse, `every: 100`": (holed, "error", 100),
    }
    rows = []
    for name, (config, metric, every) in cases.items():
        trace = run(config)
        lowest = trace.error.min() if metric == "error" else trace.metrics[metric].min()
        stopping = config | {"stop": {metric: lowest / 2, "every": every}}
        assert np.isnan(run(stopping).stop_steps).all()
        timers = {
            "with": timed(lambda c=stopping: run(c)),
            "without": timed(lambda c=config: run(c)),
        }
        with_stop, without = interleaved(timers, 7).values()
        rows.append([name, duration(without), ratio(with_stop, without)])
    print_table(["run", "without `stop`", "with it"], rows)


def solve(data: Data) -> np.ndarray:
    return np.linalg.lstsq(data.A, data.b)[0]


def solved(x: np.ndarray, step: Step) -> None:
    x[:] = step.state


solved.setup = solve


def outside_step(config: Config, steps: int, jobs: int = 1) -> Timer:
    """The process's time for a further step, from two runs that differ only in their length."""

    def whole_run(iterations: int) -> float:
        started = time.process_time()
        run(config | {"iterations": iterations, "points": 2, "trials": jobs}, jobs)
        return (time.process_time() - started) / jobs

    return lambda: (whole_run(3 * steps) - whole_run(steps)) / (2 * steps)


def outside_setup(config: Config, jobs: int = 1) -> Timer:
    """The process's time for a further trial, which consists of little but its setup."""

    def whole_run(trials: int) -> float:
        started = time.process_time()
        run(config | {"iterations": 1, "points": 2, "trials": trials}, jobs)
        return time.process_time() - started

    return lambda: (whole_run(6) - whole_run(2)) / 4


def inside_step(config: Config, jobs: int = 1) -> Timer:
    """A step's time according to the trace, in its first curve."""

    def seconds() -> float:
        trace = run(config, jobs)
        steps = trace.iteration[0, 0, -1] if trace.stop_steps is None else trace.stop_steps[0, 0]
        return trace.seconds[0, 0].mean() / np.mean(steps)

    return seconds


def inside_setup(config: Config, jobs: int = 1) -> Timer:
    return lambda: run(config, jobs).stop_seconds[0, 0].mean()


def is_settled(ratios: np.ndarray) -> bool:
    """Whether a sign test puts the median of each row on one side of both limits."""
    rounds = ratios.shape[1]
    if not 0 < rounds < MOST_ROUNDS:
        return rounds > 0
    counts = [(row < limit).sum() for row in ratios for limit in (1 - ALLOWED, 1 + ALLOWED)]
    return all(binomtest(count, rounds).pvalue < 0.05 for count in counts)


def stopwatch() -> None:
    """Divide each time in a trace by an outside stopwatch's, and fail if one is far off.

    Each ratio is the median over the rounds. Two busy cores may slow each other down, so with two
    jobs the stopwatch has two as well.
    """
    stop = {"stop": {"error": 1e-6}, "iterations": 10**5}
    on_residual = stop | {"stop": {"residual": 1e-6}, "metrics": ["residual"]}
    long = {"stop": {"error": 2e-3}, "iterations": 10**7, "trials": 2}
    slow = PAPERS | {"alpha": 1e-5}
    large = {"m": 100_000, "n": 100, "alpha": 1e-3}
    direct = {"m": 4000, "n": 300, "method": solved, "alpha": 1}
    cases = {  # with the steps of the outside stopwatch
        "built-in, 700 steps": (KACZMARZ, stop, 10**6),
        "built-in, 3·10⁵ steps": (slow, long, 3 * 10**5),
        "built-in, without `stop`": (PAPERS, {"iterations": 10**4}, 3 * 10**5),
        "the same, averaged": (PAPERS | {"average": True}, {"iterations": 10**4}, 3 * 10**5),
        "the same, where A has 80 MB": (large, {"iterations": 10**4}, 10**6),
        "built-in, sparse": (sparse_problem(), long, 10**6),
        "RK as a rule, 700 steps": (KACZMARZ | {"method": RK}, stop, 10**6),
        "the same, on `residual`": (KACZMARZ | {"method": RK}, on_residual, 10**6),
        "the same, in Python": (KACZMARZ | {"method": RK, "compile": False}, stop, 10**4),
        "GRK, 90 steps": (KACZMARZ | {"method": GRK}, stop, 5000),
        "a rule in loops, 3·10⁵ steps": (slow | {"method": IN_LOOPS}, long, 10**6),
        "the same, without `stop`": (slow | {"method": IN_LOOPS}, {"iterations": 500}, 10**6),
        "a rule that solves in its setup": (direct, stop | {"trials": 4}, 0),
    }
    peers = {"alone": "outside", "cap": "outside", "curves": "outside", "jobs": "busy"}
    are_close = []

    def rows() -> Iterator[list[str]]:
        for name, (method, stopping, steps) in cases.items():
            config = method | stopping
            others = [{}, *({"alpha": share * method["alpha"]} for share in (1.1, 1.2, 1.3))]
            inside = inside_step if steps else inside_setup
            timers = {
                "alone": inside(config),
                "cap": inside(config | {"iterations": 10 * config["iterations"]}),
                "outside": outside_step(method, steps) if steps else outside_setup(method),
                "curves": inside(config | {"curves": others}),
                "jobs": inside(config, jobs=2),
                "busy": outside_step(method, steps, 2) if steps else outside_setup(method, 2),
            }
            ratios = np.empty((len(peers), 0))
            while not is_settled(ratios):
                times = interleaved(timers, ROUNDS)
                ratios = np.hstack([ratios, [times[key] / times[peers[key]] for key in peers]])
            medians = np.median(ratios, axis=1)
            are_close.extend(abs(medians - 1) <= ALLOWED)
            cells = (f"{median:.2f}" for median in medians)
            yield [name, duration(times["outside"]), str(ratios.shape[1]), *cells]

    print_table(
        ["one step", "stopwatch", "rounds", "alone", "10× the cap", "4 curves", "2 jobs"], rows()
    )
    if not all(are_close):
        sys.exit(f"a time differs from the stopwatch's by over {ALLOWED:.0%}; is the machine idle?")


def study() -> None:
    """Whole processes, from the config to Bai and Wu's table."""
    shutil.copy(CONFIGS / "greedy-kaczmarz.yaml", "study.yaml")
    rules = (CONFIGS / "greedy_kaczmarz.py").read_text("utf-8")
    numbers = count(1)

    def edited() -> str:
        return rules.replace("x += r[i]", f"x += (1 + {next(numbers)}e-9) * r[i]")

    def whole(source: Callable[[], str], *options: str) -> Timer:
        def seconds() -> float:
            Path("greedy_kaczmarz.py").write_text(source(), "utf-8")
            running = seconds_of(POLS, "run", "study.yaml", "--force", *options)
            return running + seconds_of(POLS, "table", "results/study.npz")

        return seconds

    timers = {
        "NumPy script": lambda: seconds_of(sys.executable, HERE / "numpy_greedy.py"),
        "rules compiled": whole(lambda: rules, "--no-plot"),
        "the same on one thread": whole(lambda: rules, "--no-plot", "--jobs=1"),
        "the same with the figure": whole(lambda: rules),
        "after an edit of GRK": whole(edited, "--no-plot"),
        "the same with `compile: false`": whole(edited, "--no-plot", "--set=compile=false"),
    }
    times = interleaved(timers, 9)
    rows = ([name, duration(t), ratio(t, times["NumPy script"])] for name, t in times.items())
    print_table(["the whole study", "time", "against the script"], rows)


def max_distance(x: np.ndarray, step: Step) -> None:
    A, b, norms = step.state
    r = (b - A @ x) / norms
    i = np.argmax(np.abs(r))
    x += r[i] / norms[i] * A[i]


max_distance.setup = lambda data: (data.A.copy(), data.b, np.linalg.norm(data.A, axis=1))


def step_counts() -> None:
    """The steps to an error of 10⁻⁶ on one matrix. Those of random methods differ by chance."""
    problem = gaussian_problem(0, KACZMARZ["m"], KACZMARZ["n"], "consistent")
    A, b, solution = np.ascontiguousarray(problem.A), problem.b, problem.x_star
    rng = np.random.default_rng(0)
    np.random.seed(0)  # noqa: NPY002, which the package draws from

    def by_script(method: Callable[..., numpy_greedy.Choose]) -> int:
        return numpy_greedy.steps_to_the_tolerance(method(A, b, rng), A, b, solution)

    def by_package(method: Any) -> int:
        iterates = enumerate(method.iterates(A, b, tol=None, maxiter=10**5))
        limit = numpy_greedy.TOLERANCE * (solution @ solution)
        return next(k for k, x in iterates if np.sum((x - solution) ** 2) <= limit)

    cases = {
        "RK, NumPy script": ({"method": RK}, by_script, numpy_greedy.randomized),
        "GRK, NumPy script": ({"method": GRK}, by_script, numpy_greedy.greedy),
        "RK, `SVRandom`": ({"method": RK}, by_package, kaczmarz.SVRandom),
        "`Cyclic`": ({"method": RK, "sampling": "cyclic"}, by_package, kaczmarz.Cyclic),
        "`MaxDistance`": ({"method": max_distance}, by_package, kaczmarz.MaxDistance),
    }
    trials = 200
    stopping = {"stop": {"error": numpy_greedy.TOLERANCE}, "iterations": 1e5, "trials": trials}
    rows = []
    for name, (settings, peer, method) in cases.items():
        ours = run(KACZMARZ | stopping | settings).stop_steps.ravel()
        theirs = [peer(method) for _ in range(trials)]
        rows.append([name, *(f"{np.mean(k):.1f} ± {sem(k):.1f}" for k in (ours, theirs))])
    print_table(["method and peer", "pols", "peer"], rows)


if __name__ == "__main__":
    run_parts(cost, step_counts, study, stopwatch)
