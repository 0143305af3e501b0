"""The check of EM against the complete rows: what it finds, its false alarms, and its cost."""

import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measure import print_table, ratio

import pols
from pols.fit import review

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.misfits import CAUSES, WARNING, Kind, draw, shares

TABLES = 1000
SEED = 6000  # the check's levels were chosen on seeds below 100
ROUNDS = 5
KINDS = [
    *(Kind("log-normal", "a column", m) for m in (100, 200, 1000)),
    Kind("log-normal", "a column", 1000, n=6, other_holes=0.1),
    Kind("exponential", "a column", 500),
    Kind("log-normal", "chance", 1000),
    Kind("log-normal", "the target", 1000),
    *(Kind("normal", cause, m) for cause in list(CAUSES)[:4] for m in (50, 200, 1000)),
]
LONG = [
    Kind(shape, "a column", 1_000_000, n, other_holes)
    for n, other_holes in ((2, 0), (20, 0), (20, 0.2))
    for shape in ("normal", "log-normal")
]


def accuracy() -> Iterator[list[str]]:
    for i, kind in enumerate(KINDS):
        found = shares(kind, TABLES, SEED + i)
        yield [kind.shape, kind.cause, f"{kind.m} × {kind.n}", *(f"{s:.1%}" for s in found)]


def cost() -> Iterator[list[str]]:
    """The fit's time over the same without the check, which is timed inside it."""
    checks = []
    disagreement = review.disagreement

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        found = disagreement(*arguments)
        checks.append(time.perf_counter() - start)
        return found

    for kind in LONG:
        A, b = draw(kind, np.random.default_rng(SEED))
        checks.clear()
        fits = []
        for _ in range(ROUNDS):
            with patch.object(review, "disagreement", timed):
                start = time.perf_counter()
                solution = pols.solve(A, b, intercept=True)
                fits.append(time.perf_counter() - start)
        warns = any(WARNING in warning for warning in solution.warnings)
        without = np.subtract(fits, checks)
        cells = [kind.n, f"{kind.other_holes:.0%}", "yes" if warns else "no"]
        yield [*map(str, cells), f"{np.median(fits):.2f} s", ratio(np.array(fits), without)]


if __name__ == "__main__":
    logging.disable()
    if "--cost" not in sys.argv:
        print_table(["x", "holes follow", "size", "covered", "warned", "either"], accuracy())
    print_table(["columns", "other holes", "warns", "fit", "÷ without the check"], cost())
