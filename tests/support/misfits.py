"""Generated tables on which EM's model of the holes is right, and others on which it is wrong.

The first column has the holes, and is correlated with the second. Every true weight is 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

import pols
from pols.fit.report import weight_table

WARNING = "complete rows give other weights"
SHAPES = {
    "normal": lambda u: u,
    "log-normal": np.exp,
    "exponential": lambda u: -np.log(ndtr(-u)),
    "binary": lambda u: (u > 0.5).astype(float),
}
CAUSES = {
    "chance": lambda z, y: 0 * z,
    "a column": lambda z, y: z,
    "the target": lambda z, y: y,
    "both": lambda z, y: (z + y) / 2,
    "extreme targets": lambda z, y: abs(y) - 0.8,
}


class Kind(NamedTuple):
    shape: str
    cause: str
    m: int
    n: int = 2
    other_holes: float = 0.0  # their share in the other columns, by chance


class Shares(NamedTuple):
    covered: float
    warned: float
    either: float


def draw(kind, rng):
    A = rng.standard_normal((kind.m, kind.n))
    A[:, 2:] += 0.5 * A[:, 1:2]
    z = A[:, 1]
    correlation = rng.uniform(0.3, 0.7)
    A[:, 0] = SHAPES[kind.shape](correlation * z + np.sqrt(1 - correlation**2) * A[:, 0])
    b = A.sum(axis=1) + rng.standard_normal(kind.m)
    cause = CAUSES[kind.cause](z, (b - np.median(b)) / b.std())
    chance = expit(rng.uniform(1, 3) * cause - rng.uniform(0, 1))
    A[rng.random(kind.m) < chance, 0] = np.nan
    A[:, 1:][rng.random((kind.m, kind.n - 1)) < kind.other_holes] = np.nan
    return A, b


def shares(kind, tables, seed, **options):
    """How often the first weight's interval covers 1, the warning is given, or either holds."""
    rng = np.random.default_rng(seed)
    outcomes = []
    for _ in range(tables):
        solution = pols.solve(*draw(kind, rng), intercept=True, **options)
        weights = weight_table(solution)
        covered = weights.low[0] < 1 < weights.high[0]
        warned = any(WARNING in warning for warning in solution.warnings)
        outcomes.append((covered, warned, covered or warned))
    return Shares(*np.mean(outcomes, axis=0))
