"""The bias of `pols.solve`, and how often its 95% intervals cover, on generated tables.

Name `gaussian` or `skewed` to run one part.
"""

import logging
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measure import print_table, run_parts
from threadpoolctl import threadpool_limits

import pols
from pols.fit.report import weight_table

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.misfits import CAUSES, Kind, draw

FIRST_SEED = 10_000  # `auto` was tuned on seeds below 1,000
# Rows, columns and tables.
GAUSSIAN = [
    (100, 2, 1000),
    (100, 10, 1000),
    (100, 20, 20),
    (300, 20, 1000),
    (500, 50, 20),
    (1000, 2, 1000),
    (1000, 10, 1000),
    (1000, 50, 300),
    (5000, 2, 1000),
    (5000, 50, 300),
]
FEWEST_TABLES = 100  # with intervals, from which a coverage is worth printing
SKEWED_TABLES = 200
SKEWED = [
    ("log-normal", 0),
    ("log-normal", 8),
    ("exponential", 0),
    ("binary", 0),
    ("product", 0),
    ("square", 0),
]


def fit(kind: Kind, method: str, seed: int) -> np.ndarray:
    """Each weight's error, and whether its interval covers the truth. NaN is no interval."""
    logging.disable()
    A, b = draw(kind, np.random.default_rng(seed))
    with threadpool_limits(1):
        table = weight_table(pols.solve(A, b, intercept=True, method=method))
    covers = np.where(np.isnan(table.low), np.nan, (table.low < 1) & (table.high > 1))
    return np.array([table.weight - 1, covers])[:, :-1]


def outcomes(kind: Kind, method: str, tables: int) -> np.ndarray:
    """The errors and the coverings, each as tables × weights."""
    with ProcessPoolExecutor() as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + tables)
        return np.stack(list(pool.map(partial(fit, kind, method), seeds, chunksize=10)), axis=1)


def means(values: np.ndarray, kind: Kind) -> np.ndarray:
    """Each weight's mean. The further columns are all alike, and count as one."""
    own = values.shape[1] - kind.further
    groups = [*values.T[:own], values.T[own:]]
    return np.array([np.nanmean(group) for group in groups if np.isfinite(group).any()])


def least_coverage(covers: np.ndarray, kind: Kind) -> str:
    tables = np.isfinite(covers).any(axis=1).sum()
    return f"{means(covers, kind).min():.1%}" if tables >= FEWEST_TABLES else "–"


def gaussian_rows() -> Iterator[list[str]]:
    for m, n, tables in GAUSSIAN:
        cells = []
        given = []
        for cause in CAUSES:
            kind = Kind("normal", cause, m, n - 2)
            _, covers = outcomes(kind, "auto", tables)
            cells.append(least_coverage(covers, kind))
            given.append(np.isfinite(covers).mean())
        yield [f"{m} × {n}", f"{tables:,}", *cells, f"{np.mean(given):.0%}"]


def skewed_rows() -> Iterator[list[str]]:
    for shape, further in SKEWED:
        for cause in CAUSES:
            kind = Kind(shape, cause, 1000, further)
            cells = []
            for method in ("auto", "em"):
                errors, covers = outcomes(kind, method, SKEWED_TABLES)
                bias = max(means(errors, kind), key=abs)
                cells += [f"{bias:+.3f}", least_coverage(covers, kind)]
            yield [shape + f", {further} further columns" * bool(further), cause, *cells]


def gaussian() -> None:
    print_table(["size", "tables", *CAUSES, "intervals given"], gaussian_rows())


def skewed() -> None:
    print_table(["x", "holes follow", "bias", "coverage", "bias of em", "coverage"], skewed_rows())


if __name__ == "__main__":
    run_parts(gaussian, skewed)
