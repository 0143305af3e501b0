"""Time and peak memory of `pols fit` on large CSV files, beside reading them with pandas."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from measure import POLS, duration, print_table, process_cost, ratio

COLUMNS, LOT, ROUNDS = 20, 100_000, 5


def write_table(path: Path, rows: int) -> None:
    """Correlated columns and a target, with a fifth of the cells empty."""
    rng, names = np.random.default_rng(0), [*(f"x{j}" for j in range(COLUMNS)), "y"]
    with pyarrow.csv.CSVWriter(path, pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
        for _ in range(rows // LOT):
            A = rng.standard_normal((COLUMNS, LOT)) + 0.5 * rng.standard_normal(LOT) + 3
            columns = np.vstack([A, np.linspace(-1, 1, COLUMNS) @ A + rng.standard_normal(LOT)])
            arrays = [pa.array(c.round(4), mask=rng.random(LOT) < 0.2) for c in columns]
            writer.write(pa.record_batch(arrays, names))


def rows(folder: Path) -> Iterator[list[str]]:
    small, large = folder / "small.csv", folder / "large.csv"
    write_table(small, 1_000_000)
    write_table(large, 5_000_000)
    fit = [POLS, "fit", "--target", "y", "--method"]
    commands = {f"`--method {method}`": [*fit, method] for method in ("debiased", "sgd", "auto")}
    read = "import sys, pandas; pandas.read_csv(sys.argv[1])"
    commands["`pandas.read_csv` alone"] = [sys.executable, "-c", read]
    process_cost(*commands["`--method auto`"], small)  # which compiles
    # Files × rounds × commands × (seconds, megabytes). Each round runs every command once.
    costs = np.array(
        [
            [[process_cost(*c, path) for c in commands.values()] for _ in range(ROUNDS)]
            for path in (small, large)
        ]
    )
    for i, name in enumerate(commands):
        cells = []
        for seconds, megabytes in costs.transpose(0, 3, 2, 1):
            cells.append(f"{duration(seconds[i])}, {np.median(megabytes[i]):.0f} MB")
            cells.append(ratio(seconds[i], seconds[0]) * (i > 0))
        yield [name, *cells]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            ["20 columns", "1,000,000 rows", "÷ the first", "5,000,000 rows", "÷ the first"],
            rows(Path(folder)),
        )
