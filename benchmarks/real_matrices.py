"""`alpha: auto` on each matrix in a folder, against the best of a grid of constant steps.

python benchmarks/real_matrices.py FOLDER
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import print_table

import pols
from pols.problem.own import DataSource

SHARES, STEPS, TRIALS = (1.0, 0.9, 0.7), 200_000, 100
MOST_DENSE_ENTRIES = 1_400_000
GRID = 10 ** np.arange(-4, 1.1, 0.25)  # over the largest squared norm of a row


def rows(folder: Path) -> Iterator[list[str]]:
    for path in sorted(folder.iterdir()):
        try:
            problem = DataSource({"data": {"A": str(path)}}, seed=0).build()
        except pols.InputError as error:
            print(f"skipped: {error}", file=sys.stderr)
            continue
        (m, n), cells, diverged = problem.A.shape, [], 0
        if n == 1:  # a right-hand side
            continue
        data = {"A": path, "sparse": m * n > MOST_DENSE_ENTRIES}
        grid = {"alpha": GRID / np.square(problem.A).sum(axis=1).max()}
        for p in SHARES:
            config = {"data": data, "p": p, "q": p, "iterations": STEPS, "average": True}
            best = (
                pols.run(config | {"curves": grid, "points": 2})
                .error[0, :, :, -1]
                .mean(axis=1)
                .min()
            )
            auto = pols.run(config | {"alpha": "auto", "trials": TRIALS}).error[0, 0, :, -1]
            cells.append(f"{auto.mean():.2g} ({best:.2g})")
            diverged += np.count_nonzero(~(auto < 10))
        size = f"{m}×{n}" + ", not full rank" * (not problem.full_rank)
        yield [path.stem, size, *cells, str(diverged)]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.disable()
    print_table(
        ["matrix", "size", *(f"p = q = {p:g}" for p in SHARES), "diverged"], rows(Path(sys.argv[1]))
    )
