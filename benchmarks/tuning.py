"""Whether `best_of` depends on its grid, and what it and `problem_per_trial` cost.

Name parts, such as `memory`, to run only those.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import POLS, duration, interleaved, print_table, process_cost, ratio, run_parts, timed

import pols

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
PAPERS = {"m": 1000, "n": 200, "ell": 2, "p": 0.9, "q": 0.9}
SMALL = {"m": 250, "n": 50, "ell": 2, "p": 0.9, "q": 0.7, "iterations": 1e4}
ALPHA = {"alpha": (1e-5, 1e-2)}
DENSITIES = (1, 2, 8)  # values to a decade
SEEDS = range(5)

# Each with the ends of its ranges.
STUDIES = {
    "the paper's setting, 10⁵ steps": (PAPERS | {"iterations": 1e5}, ALPHA),
    "random problems, fixed masks": (SMALL | {"problem_per_trial": True, "mask": "fixed"}, ALPHA),
    "steps to a tolerance": (
        SMALL | {"p": 1, "q": 1, "stop": {"error": 1e-8}},
        {"alpha": (1e-4, 0.1)},
    ),
    "a range that is too low": (SMALL, {"alpha": (1e-8, 1e-5)}),
    "a compiled rule": (SMALL | {"method": f"{CONFIGS}/rules.py:momentum"}, ALPHA),
    "`alpha` and `decay.after`": (SMALL, {"alpha": (1e-4, 0.1), "decay.after": (10, 1e4)}),
}

Config = dict[str, Any]


def run(config: Config) -> pols.Trace:
    return pols.run(config, progress=False)


def ranges(ends: dict[str, tuple[float, float]], density: int) -> Config:
    grids = {}
    for name, (low, high) in ends.items():
        count = round(density * np.log10(high / low)) + 1
        grids[name] = {"from": low, "to": high, "count": count, "scale": "log"}
    return grids


def searched(config: Config, grids: Config) -> Config:
    return config | {name: {"best_of": grid} for name, grid in grids.items()}


def listed(config: Config, grids: Config) -> Config:
    return config | {name: {"best_of": [grid]} for name, grid in grids.items()}


def outcome(config: Config) -> float:
    return pols.table(run(config)).results[0]["mean"]


def grids() -> None:
    """The highest outcome of the three grids over the lowest, for the worst of the seeds."""
    rows = []
    for name, (config, ends) in STUDIES.items():
        spreads = []
        for tune in (listed, searched):
            configs = [tune(config, ranges(ends, density)) for density in DENSITIES]
            by_seed = np.array([[outcome(c | {"seed": seed}) for c in configs] for seed in SEEDS])
            spreads.append((by_seed.max(axis=1) / by_seed.min(axis=1)).max())
        rows.append([name, *(f"{spread:.2f}" for spread in spreads)])
    print_table(["study", "as lists", "searched"], rows)


def cost() -> None:
    """The time of the whole run, against that with a list of two values to a decade."""
    rows = []
    for name, (config, ends) in STUDIES.items():
        configs = {"list": listed(config, ranges(ends, 2))}
        configs |= {str(density): searched(config, ranges(ends, density)) for density in DENSITIES}
        timers = {key: timed(partial(run, own)) for key, own in configs.items()}
        of_list, *others = interleaved(timers, 7).values()
        rows.append([name, duration(of_list), *(ratio(times, of_list) for times in others)])
    print_table(["study", "the list", *(f"{d} to a decade" for d in DENSITIES)], rows)


def memory() -> None:
    """Whole processes on two threads. Each A has 16 MB."""
    size = {"m": 10_000, "n": 200}
    study = PAPERS | {"alpha": 1e-4, "iterations": 1e4, "curves": {"method": ["debiased", "skip"]}}
    np.save("A.npy", np.random.default_rng(0).standard_normal((size["m"], size["n"])))
    sizeless = {key: value for key, value in study.items() if key not in size}
    cases = {
        "Gaussian": study | size,
        "a function": study | size | {"problem": f"{CONFIGS}/problems.py:correlated"},
        "A from a file": sizeless | {"data": {"A": "A.npy"}},
    }

    def peak(config: Config, **changes: object) -> float:
        Path("study.yaml").write_text(str(config | changes))
        return process_cost(POLS, "run", "study.yaml", "--force", "--no-plot", "--jobs=2").megabytes

    def row(name: str) -> list[str]:
        peak(cases[name])  # compiling takes memory of its own
        shared = peak(cases[name])
        few, many = (peak(cases[name], problem_per_trial=True, trials=k) for k in (10, 500))
        return [name, f"{shared:.0f} MB", f"{few / shared:.2f}×", f"{many / few:.2f}×"]

    header = ["peak memory", "one problem", "10 problems against one", "500 against 10"]
    print_table(header, map(row, cases))


if __name__ == "__main__":
    run_parts(grids, cost, memory)
