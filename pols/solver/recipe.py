"""What one run of the method is: blocks, masks, steps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

DIVERGED = 1e100  # a relative error past this is reported as inf


class Stage(NamedTuple):
    """Step size `alpha` for `iterations` steps."""

    alpha: float
    iterations: int


@dataclass(frozen=True)
class Recipe:
    ell: int
    tau: int
    p: float
    q: float
    iterations: int
    stages: tuple[Stage, ...] | None  # they add up to `iterations`; None is the automatic rule
    mask: Literal["fresh", "fixed"] = "fresh"
    method: Literal["debiased", "naive"] = "debiased"
    average: bool = False

    def blocks(self, m: int, n: int) -> tuple[int, int]:
        """The paper's s and t."""
        return -(-m // self.ell), -(-n // self.tau)

    @property
    def weights(self) -> tuple[float, float, float]:
        """In g(x), the factors of Âx, of b̂ and of the diagonal correction."""
        p, q = (self.p, self.q) if self.method == "debiased" else (1.0, 1.0)
        return 1 / p**2, 1 / (p * q), (1 - p) / p**2

    @property
    def complete(self) -> bool:
        """Nothing is missing, so that neither `mask` nor `method` matters."""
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
