"""Time and peak memory of `pols fit` on CSV files, beside reading them with pandas."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from measure import POLS, duration, print_table, process_cost, ratio
from scipy.special import expit

LOT = 100_000
ROUNDS = 3
FIT = [POLS, "fit", "--target", "y", "--method"]
READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"
COMMANDS = {
    **{f"`{method}`": [*FIT, method] for method in ("em-shrunk", "auto", "debiased", "sgd")},
    "`pandas.read_csv`": [sys.executable, "-c", READ],
}
# Rows, columns, and whether the holes follow the target.
TABLES = [(1000, 10, True), (1_000_000, 20, False), (1_000_000, 20, True), (5_000_000, 20, False)]


def write_table(path: Path, rows: int, columns: int, follow_the_target: bool) -> None:
    """Correlated columns, of which the first is log-normal, with a fifth of the cells empty."""
    rng = np.random.default_rng(0)
    names = [*(f"x{j}" for j in range(columns)), "y"]
    lot = min(rows, LOT)
    with pyarrow.csv.CSVWriter(path, pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
        for _ in range(rows // lot):
            A = rng.standard_normal((columns, lot)) + 0.5 * rng.standard_normal(lot)
            A[0] = np.exp(A[0])
            y = np.linspace(1, -1, columns) @ A + rng.standard_normal(lot)
            chances = np.full((columns + 1, lot), 0.2)
            if follow_the_target:
                chances[:-1] = 0.4 * expit(y - np.median(y))
                chances[-1] = 0
            cells = zip([*A.round(4), y.round(4)], rng.random(chances.shape) < chances, strict=True)
            writer.write(pa.record_batch([pa.array(c, mask=holes) for c, holes in cells], names))


def rows(path: Path) -> Iterator[list[str]]:
    for m, n, follow_the_target in TABLES:
        write_table(path, m, n, follow_the_target)
        process_cost(*COMMANDS["`auto`"], path)  # which compiles
        names = list(COMMANDS)[: 2 if follow_the_target else None]  # the rest need chance
        rounds = [[process_cost(*COMMANDS[name], path) for name in names] for _ in range(ROUNDS)]
        seconds, megabytes = np.transpose(rounds)
        for i, name in enumerate(names):
            yield [
                f"{m:,} × {n}",
                "the target" if follow_the_target else "chance",
                name,
                duration(seconds[i]),
                ratio(seconds[i], seconds[0]),
                f"{np.median(megabytes[i]):.0f} MB",
            ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        header = ["size", "holes follow", "command", "time", "÷ `em-shrunk`", "memory"]
        print_table(header, rows(Path(folder) / "table.csv"))
