"""What one run of the method is: blocks, masks, steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

DIVERGED = 1e100  # a relative error past this is reported as inf
_ROW_OVERHEAD = 100  # a row's fixed cost, in entries


def rows_cost(rows: int, row_length: int) -> int:
    """The time of stepping on these rows, counted in entries of A."""
    return rows * (row_length + _ROW_OVERHEAD)


class Stage(NamedTuple):
    """Step size `alpha` for `iterations` steps."""

    alpha: float
    iterations: int


class Decay(NamedTuple):
    """Step k is multiplied by (1 + k / after) ** -power."""

    after: float
    power: float


@dataclass(frozen=True)
class Start:
    """A starting point. Its digest stands for it in comparisons and in the cache's keys."""

    digest: str
    x: np.ndarray = field(repr=False, compare=False)


@dataclass(frozen=True)
class Recipe:
    ell: int
    tau: int
    p: float
    q: float
    iterations: int
    stages: tuple[Stage, ...] | None  # they add up to `iterations`; None is the automatic rule
    mask: Literal["fresh", "fixed"] = "fresh"
    method: Literal["debiased", "naive", "skip", "rule"] = "debiased"  # "rule" is the user's own
    average: bool = False
    sampling: Literal["uniform", "norm"] = "uniform"
    decay: Decay | None = None
    start: Start | None = None  # None is x = 0

    def blocks(self, m: int, n: int) -> tuple[int, int]:
        """The paper's s and t."""
        return -(-m // self.ell), -(-n // self.tau)

    def x0(self, n: int) -> np.ndarray:
        return np.zeros(n) if self.start is None else self.start.x

    def first_error(self, x_star: np.ndarray) -> float:
        """The relative squared error at step 0, which is exactly 1 from x = 0."""
        return float(np.square(self.x0(len(x_star)) - x_star).sum() / np.square(x_star).sum())

    @property
    def row_share(self) -> float:
        """The share of the rows drawn that are used. `skip` divides its step by it."""
        return self.q if self.method == "skip" else 1.0

    @property
    def weights(self) -> tuple[float, float, float]:
        """In g(x), the factors of Âx, of b̂ and of the diagonal correction."""
        p, q = (1.0, 1.0) if self.method == "naive" else (self.p, self.q)
        return 1 / p**2 / self.row_share, 1 / (p * q), (1 - p) / p**2 / self.row_share

    @property
    def complete(self) -> bool:
        """Nothing is missing, so that `mask` does not matter and the built-in methods agree."""
        return self.p == self.q == 1

    @property
    def has_fixed_holes(self) -> bool:
        return self.mask == "fixed" and not self.complete

    @property
    def tail_start(self) -> int:
        """With given step sizes, the average runs over the iterates after this step."""
        return self.iterations // 10 if self.average else self.iterations


def fit_stages(stages: Iterable[Stage], iterations: int) -> tuple[Stage, ...]:
    """Cut a schedule short, or let its last stage run on, so that it lasts `iterations` steps."""
    fitted, left = [], iterations
    for alpha, length in stages:
        if left > 0:
            fitted.append(Stage(alpha, min(length, left)))
            left -= fitted[-1].iterations
    return (*fitted[:-1], Stage(fitted[-1].alpha, fitted[-1].iterations + left))
