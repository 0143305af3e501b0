"""Generated tables whose holes have a known cause. Every true weight is 1.

About 40% of the first column, x, is missing. The second, z, is complete and correlated with x. A
product or a square is a third column, which is missing with x. Any further column has about 10% of
holes, from the same cause.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

SHAPES = {
    "normal": lambda u, z: [u],
    "log-normal": lambda u, z: [np.exp(u)],
    "exponential": lambda u, z: [-np.log(ndtr(-u))],
    "binary": lambda u, z: [u > 0.5],
    "product": lambda u, z: [u, u * z],
    "square": lambda u, z: [u, u**2],
}
CAUSES = {
    "chance": lambda z, y: 0 * z,
    "a column": lambda z, y: z,
    "the target": lambda z, y: y,
}


class Kind(NamedTuple):
    shape: str
    cause: str
    m: int
    further: int = 0  # columns


def draw(kind, rng):
    z, noise = rng.standard_normal((2, kind.m))
    correlation = rng.uniform(0.3, 0.7)
    x, *derived = SHAPES[kind.shape](correlation * z + np.sqrt(1 - correlation**2) * noise, z)
    further = rng.standard_normal((kind.m, kind.further)) + 0.5 * z[:, None]
    A = np.column_stack([x, z, *derived, further])
    b = A.sum(axis=1) + rng.standard_normal(kind.m)

    pull = rng.uniform(1, 3) * CAUSES[kind.cause](z, (b - np.median(b)) / b.std())
    A[rng.random(kind.m) < expit(pull - rng.uniform(0, 1)), 0] = np.nan
    A[np.isnan(A[:, 0]), 2 : 2 + len(derived)] = np.nan
    A[:, 2 + len(derived) :][rng.random(further.shape) < 0.2 * expit(pull)[:, None]] = np.nan
    return A, b
