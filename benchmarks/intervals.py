"""How often the 95% intervals of a gain and of `band: ci` cover the truth, with 10 trials.

One run of many trials is cut into studies of 10. The true gain is that of all the trials. The true
mean of an error comes from the theory where it can, since rare trials may make most of it.
"""

import sys
from typing import Any

import numpy as np
from measure import print_table, run_parts

import pols
from pols.trace.statistics import gain_over, mean_interval

TRIALS = 10
STUDIES = 2000
THEORY_PROBLEMS = 1000  # over which the exact mean is taken, if each trial has its own
LEAST_COVERAGE = 0.92  # of a gain

SMALL = {"m": 100, "n": 20}
HOLES = SMALL | {"p": 0.9, "q": 0.7}
RIVALS = {"curves": {"method": ["debiased", "skip"]}}
STOPPING = {"stop": {"error": 1e-6}, "iterations": 1e5}
CASES: dict[str, dict[str, Any]] = {
    "falling": SMALL | {"iterations": 1000, "curves": {"alpha": [0.02, 0.04]}},
    "falling, with steps near the largest stable one": (
        SMALL | {"iterations": 1000, "curves": {"alpha": [0.05, 0.08]}}
    ),
    "at a horizon": HOLES | RIVALS | {"alpha": 0.003, "iterations": 4000},
    "at the horizon of a fixed mask": (
        HOLES | RIVALS | {"m": 300, "mask": "fixed", "alpha": 0.001, "iterations": 6000}
    ),
    "steps to a tolerance": SMALL | STOPPING | {"curves": {"alpha": [0.02, 0.05]}},
}


def coverages(config: dict[str, Any]) -> tuple[float, list[float]]:
    """That of the second curve's gain over the first, and that of each one's mean."""
    config = config | {"points": 2}
    trace = pols.run(config | {"trials": TRIALS * STUDIES}, progress=False)
    finals = trace.stop_steps[0] if "stop" in config else trace.error[0, ..., -1]
    true_means = finals.mean(axis=1)
    if not {"stop", "mask"} & config.keys():
        exact = pols.run(config | {"trials": THEORY_PROBLEMS, "theory": True}, progress=False)
        true_means = exact.expected[0, :, -1]
    true_gain = np.exp(np.log(finals[0] / finals[1]).mean())

    studies = finals.reshape(2, STUDIES, TRIALS)
    gains = map(gain_over, *studies)
    of_gain = np.mean([gain.low <= true_gain <= gain.high for gain in gains])
    of_means = []
    for values, mean in zip(studies, true_means, strict=True):
        low, high = mean_interval(values.T)
        of_means.append(np.mean((low <= mean) & (mean <= high)))
    return of_gain, of_means


def coverage() -> None:
    rows = []
    lowest = 1.0
    for name, config in CASES.items():
        found = [coverages(config | {"problem_per_trial": each}) for each in (False, True)]
        gains = [f"{gain:.1%}" for gain, _ in found]
        means = [", ".join(f"{mean:.0%}" for mean in own) for _, own in found]
        rows.append([name, *gains, *means])
        lowest = min(lowest, *(gain for gain, _ in found))
    header = ["two curves", "gain, one problem", "gain, many", "means, one problem", "means, many"]
    print_table(header, rows)
    if lowest < LEAST_COVERAGE:
        sys.exit(f"a gain's interval covers in under {LEAST_COVERAGE:.0%} of the studies")


if __name__ == "__main__":
    run_parts(coverage)
