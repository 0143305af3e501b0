"""All that the automatic step knows of a problem: neither its solution nor a hidden entry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pols.choices.masks import Observation, observe
from pols.choices.samplings import BlockChances
from pols.config.settings import Settings
from pols.problem.chunks import Blocks, chunks_of, places_of, scaled, squared, stacked
from pols.problem.model import Matrix, Problem


class ColumnSums(NamedTuple):
    """Each column's sums of a_ij² and a_ij⁴. A gained term is multiplied by its block's gain."""

    squares: np.ndarray
    fourths: np.ndarray
    gained_squares: np.ndarray
    gained_fourths: np.ndarray

    @property
    def large_entries(self) -> np.ndarray:
        """How many entries of equal size would give these sums. It is 0 for an empty column."""
        return self.squares**2 / np.where(self.fourths > 0, self.fourths, np.inf)


@dataclass(frozen=True)
class Observed:
    """A problem as a method observes it.

    The mean step is along (Hx − `b_weight`·Aᵀb)/st, with H = AᵀA + δ diag(AᵀA).
    """

    A: Matrix  # with fresh masks the complete one, and with a fixed mask Â/p
    b: np.ndarray  # likewise b, or b̂/q
    full_rank: bool
    blocks: Blocks
    chances: BlockChances | None
    is_fresh: bool
    p: float
    q: float  # 1 if the rows without a b are skipped
    row_share: float  # of the rows drawn, those that a step uses
    delta: float
    b_weight: float

    @classmethod
    def of(
        cls,
        problem: Problem,
        settings: Settings,
        observation: Observation | None,
        chances: BlockChances | None,
    ) -> Self:
        method = settings.method
        p = settings.p
        factors = method.mean_factors(p, settings.q)
        row_share = method.row_share(settings.q)
        complete = cls(
            A=problem.A,
            b=problem.b,
            full_rank=problem.full_rank,
            blocks=settings.partition(problem.m, problem.n),
            chances=chances,
            is_fresh=True,
            p=p,
            q=settings.q / row_share,
            row_share=row_share,
            delta=factors.gamma / factors.kappa,
            b_weight=factors.kappa_b / factors.kappa,
        )
        if observation is None:
            return complete

        is_used = observation.b_seen | (not method.skips_rows)
        row_factors = is_used / np.sqrt(row_share)
        A_hat = stacked(observe(problem.A, observation), like=problem.A)
        b_hat = np.where(observation.b_seen, problem.b, 0.0)
        rows, _ = places_of(A_hat)
        return replace(
            complete,
            A=scaled(A_hat, row_factors[rows] / p),
            b=b_hat * row_factors / complete.q,
            is_fresh=False,
            row_share=1.0,
            delta=(1 + complete.delta) * p - 1,
        )

    @property
    def v(self) -> float:
        """The variance of a mask's entry over p."""
        return (1 - self.p) / self.p

    @property
    def fresh_v(self) -> float:
        """The variance of masks that are still to be drawn, which is 0 behind a fixed mask."""
        return self.v if self.is_fresh else 0.0

    @property
    def fixed_p(self) -> float:
        """The share of A that is ever seen. On average a_ij² is this times its square in `A`."""
        return 1.0 if self.is_fresh else self.p

    @property
    def fixed_q(self) -> float:
        return 1.0 if self.is_fresh else self.q

    @property
    def signal_share(self) -> float:
        """The share of b² that the seen entries can explain."""
        return self.fixed_p * self.fixed_q

    @cached_property
    def columns(self) -> ColumnSums:
        sums = np.zeros((len(ColumnSums._fields), self.blocks.n))
        for rows, chunk in chunks_of(self.A):
            squares = squared(chunk)
            fourths = squared(squares)
            terms = (
                squares,
                fourths,
                self.with_gains(rows, squares),
                self.with_gains(rows, fourths),
            )
            sums += [term.sum(axis=0) for term in terms]
        return ColumnSums(*sums)

    def in_units(self, column_scale: np.ndarray) -> Self:
        """The problem for y = x/√scale, where a step of α·scale_j in column j becomes one of α."""
        units = np.sqrt(column_scale)
        by_entry = units if isinstance(self.A, np.ndarray) else units[self.A.indices]
        return replace(self, A=scaled(self.A, by_entry))

    def with_gains(self, rows: slice, chunk: Matrix, power: float = 1) -> Matrix:
        """A chunk with each entry multiplied by this power of its block's gain."""
        if self.chances is None:
            return chunk
        i, j = places_of(chunk)
        return scaled(chunk, self.chances.gains_at(rows.start + i, j) ** power)

    def bias_at(self, x: np.ndarray) -> np.ndarray:
        """st times the mean step's direction, if x is the solution. It is 0 for Algorithm 2."""
        unbiased_delta = self.fixed_p - 1
        on_diagonal = (self.delta - self.b_weight * unbiased_delta) * self.columns.squares * x
        return (1 - self.b_weight) * (self.A.T @ (self.A @ x)) + on_diagonal
