"""Generated columns without codes for missing, and what pols says of a column."""

import numpy as np

from pols.readers.codes import code_doubts
from pols.readers.request import Request
from pols.readers.rows import ArrayRows, ColumnTotals


def to_digits(values, digits):
    unit = 10 ** (np.floor(np.log10(values)) - digits + 1)
    return np.round(values / unit) * unit


def scale(levels, evenness):
    return lambda rng, m: 1 + rng.choice(levels, m, p=rng.dirichlet([evenness] * levels))


FAMILIES = {
    "counts": {
        "Poisson": lambda rng, m: rng.poisson(rng.choice([0.1, 0.5, 2, 10, 50]), m),
        "negative binomial": lambda rng, m: rng.negative_binomial(
            rng.choice([0.2, 0.5, 1]), rng.choice([0.02, 0.1, 0.4]), m
        ),
        "half of them 0": lambda rng, m: (
            rng.poisson(rng.choice([2, 6, 15]), m) * rng.integers(2, size=m)
        ),
        "Zipf": lambda rng, m: rng.zipf(2, m),
        "with a sign": lambda rng, m: (rng.choice([3, 10, 50]) * rng.normal(2, 1, m)).round(),
    },
    "skewed amounts": {
        "log-normal": lambda rng, m: rng.lognormal(8, rng.choice([0.5, 1, 2]), m).round(),
        "Pareto": lambda rng, m: (1000 * (1 + rng.pareto(1.2, m))).round(),
        "rounded": lambda rng, m: to_digits(rng.lognormal(8, 1, m), rng.choice([1, 2])),
        "half of them 0": lambda rng, m: rng.lognormal(8, 0.6, m).round() * rng.integers(2, size=m),
        "capped": lambda rng, m: rng.lognormal(8, 1, m).round().clip(max=25_000),
    },
    "rating scales": {
        "5 levels": scale(5, evenness=1),
        "7 levels": scale(7, evenness=2),
        "10 levels": scale(10, evenness=1),
        "bell": lambda rng, m: rng.normal(rng.uniform(2, 6), 1.2, m).round().clip(1, 7),
        "polarised": lambda rng, m: (10 * rng.beta(0.5, 0.4, m)).round(),
    },
}


def named_codes(column):
    """The values that `pols fit` would ask about."""
    rows = ArrayRows(np.array(column, float)[:, None], np.zeros(len(column)))
    doubts = code_doubts(rows, "ab", ColumnTotals.of(rows), Request("b"), ".")
    return [float(flag.partition("=")[2]) for doubt in doubts for flag in doubt.first.flags]


def with_codes(column, codes, rows_each):
    return np.concatenate([np.repeat(codes, rows_each), column[len(codes) * rows_each :]])
