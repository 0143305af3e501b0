"""The methods. Every built-in one steps along

    g(x) = Âᵀ (weight_A · Âx − weight_b · b̂) − correction · diag(ÂᵀÂ) x,

and they differ only in those three weights and in the rows that they use. Algorithm 2 is from
Du and Sun, "Stochastic gradient descent for linear least squares problems with partially
observed data".
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from pols.usercode.function import Role, UserFunction

_SETUP = Role("setup", arguments=("data",), generator="data.rng")
RULE = Role("rule", arguments=("x", "step"), generator="step.rng", setup=_SETUP)


class Weights(NamedTuple):
    A: float
    b: float
    correction: float


class MeanFactors(NamedTuple):
    """On average over masks, a row (a, b) adds  (κ a·x − κ_b b) a + γ a²∘x  to g."""

    kappa: float
    kappa_b: float
    gamma: float


@dataclass(frozen=True)
class Method(ABC):
    """A way of stepping, given by the shares p and q that it corrects for."""

    name: ClassVar[str]  # in a config
    title: ClassVar[str]  # in a sentence
    corrects_for_holes: ClassVar[bool] = True
    skips_rows: ClassVar[bool] = False  # it passes over the rows whose b is missing
    has_exact_theory: ClassVar[bool] = True  # the mean error, the horizon and the limit point
    has_papers_constants: ClassVar[bool] = False  # ρ and C are worth printing beside it

    @abstractmethod
    def assumed_shares(self, p: float, q: float) -> tuple[float, float]:
        """The p and q that the step corrects for."""

    def is_algorithm_2(self, p: float, q: float) -> bool:
        """Whether it takes the steps that Theorem 3 is about."""
        return self.has_papers_constants and self.assumed_shares(p, q) == (p, q)

    def row_share(self, q: float) -> float:
        """The share of the rows drawn that it uses. The step is divided by it."""
        return q if self.skips_rows else 1.0

    def weights(self, p: float, q: float) -> Weights:
        share = self.row_share(q)
        p, q = self.assumed_shares(p, q)
        return Weights(A=1 / p**2 / share, b=1 / (p * q), correction=(1 - p) / p**2 / share)

    def mean_factors(self, p: float, q: float) -> MeanFactors:
        assumed_p, assumed_q = self.assumed_shares(p, q)
        return MeanFactors(
            kappa=p * p / (assumed_p * assumed_p),
            kappa_b=p * q / (assumed_p * assumed_q),
            gamma=(p * assumed_p - p * p) / (assumed_p * assumed_p),
        )

    def target_variance(self, q: float) -> float:
        """The variance of b̂/q over b², in the rows that it uses."""
        return 0.0 if self.skips_rows else (1 - q) / q


class Debiased(Method):
    name = "debiased"
    title = "Algorithm 2"
    has_papers_constants = True

    def assumed_shares(self, p: float, q: float) -> tuple[float, float]:
        return p, q


class Naive(Method):
    """The update that treats Â and b̂ as complete data, which is biased."""

    name = "naive"
    title = "the naive update"
    corrects_for_holes = False
    has_papers_constants = True

    def assumed_shares(self, p: float, q: float) -> tuple[float, float]:
        return 1.0, 1.0


class Skip(Debiased):
    """Algorithm 2 on the rows that have their b, which avoids the noise of a zero in its place."""

    name = "skip"
    title = "the method skip"
    skips_rows = True
    has_papers_constants = False


@dataclass(frozen=True)
class OwnRule(Debiased):
    """The user's function takes the steps. `alpha: auto` gives it those that suit Algorithm 2."""

    name = "rule"
    title = "your own rule"
    has_exact_theory = False
    has_papers_constants = False

    function: UserFunction | None  # None stands for any rule


METHODS: dict[str, Method] = {method.name: method for method in (Debiased(), Naive(), Skip())}
