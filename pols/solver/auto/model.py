"""How a step moves the squared error between the bins, and what noise it adds to each.

This is the recursion of `theory/`, for an error that is spread evenly within each bin. With E
the vector of the bins' squared errors, a step of size α gives

    E ← (1 − α·rate)² E + α² (coupling · E + noise).

Masks make noise in proportion to x², which is taken as the squared solution plus E.
"""

from typing import NamedTuple

import numpy as np

from pols.problem.chunks import row_ranges, squared
from pols.solver.auto.block_norms import kept_share
from pols.solver.auto.observed import Observed
from pols.solver.auto.pilot import Pilot
from pols.solver.auto.spectrum import Bins, shares

_RARE_HOLES = 0.3  # expected among the large entries of a column
_FAINT = 1e-30  # the weight of a column at which no noise arrives


class Model(NamedTuple):
    """The terms of the recursion above, with an entry for each bin."""

    rate: np.ndarray
    start: np.ndarray  # E at first
    coupling: np.ndarray
    noise: np.ndarray
    # A fixed mask or a biased method also adds the same bias to every step.
    squared_bias: np.ndarray
    bias_along_start: np.ndarray  # its product with the first error
    units: np.ndarray  # turn E into the squared error of x, when columns are scaled


class RowSums(NamedTuple):
    """A row a reads the error in bin k with the weight r_k = aᵀP_k a.

    It writes to bin k with a weight w_k, which differs by its gain, and because a step keeps one
    block of columns. Masks that are drawn afresh add to both. The row's residual at the solution
    has the square ρ, and masks give it the variance ω.
    """

    products: np.ndarray  # Σ w rᵀ, without masks
    masked_products: np.ndarray
    residual_noise: np.ndarray  # Σ ρ w, without masks
    masked_residual_noise: np.ndarray
    mask_noise: np.ndarray  # Σ ω w
    frozen_mask_noise: np.ndarray  # Σ ω r, which a fixed mask repeats in every pass
    frozen_residual_noise: np.ndarray  # Σ ρ r
    arrivals: np.ndarray  # in each column, the noise that the solution and the first error cause


def model_of(
    observed: Observed, bins: Bins, pilot: Pilot, scale: np.ndarray, coherence: float
) -> Model:
    st = observed.blocks.st
    step = _StepMoments(observed, bins, pilot, coherence)
    frozen = step.frozen_noise()
    start = np.square(bins.first_error).sum(axis=0)
    if not observed.is_fresh:  # the pilot has shrunk what the holes leave unknown
        prior = pilot.prior_variances @ bins.column_shares
        _, unknown = shares(np.column_stack([bins.values**2 * prior, frozen])).T
        # The shortest solution has no part in a null space, which the correction makes negative.
        may_hold_weight = (bins.values > 0) | observed.full_rank
        start += unknown * prior * may_hold_weight
    return Model(
        rate=bins.values / st,
        start=start,
        coupling=step.coupling(),
        noise=step.noise(),
        squared_bias=(frozen + np.square(bins.bias).sum(axis=0)) / st**2,
        bias_along_start=(bins.bias * bins.first_error).sum(axis=0) / st,
        units=_units(bins, step.sums, scale),
    )


class _StepMoments:
    """The second moments of a step's direction g.

    `RowSums` treats the two factors of a row as if they had masks of their own. An entry that
    stands in both has one mask, and is corrected on the diagonal, so its terms are set right
    here. They are most of the sum if each row has one large entry.
    """

    def __init__(self, observed: Observed, bins: Bins, pilot: Pilot, coherence: float) -> None:
        self._observed = observed
        self._bins = bins
        self._x = pilot.x
        self._f = coherence
        # Rows that are drawn one by one may repeat, so that nothing cancels within their block.
        self._cancelled = 0.0 if observed.blocks.is_random else coherence
        self._kept = kept_share(observed)
        self.sums = _row_sums(observed, bins, pilot, self._kept)

        # The shares of the bins in the unit vector of column j, and in the rows that cross it.
        self._in_column = bins.column_shares
        gram_values = bins.values - observed.delta * observed.columns.squares[:, None]
        self._in_rows = shares(self._in_column * np.maximum(gram_values, 0))
        self._in_steps = self._kept * self._in_rows + (1 - self._kept) * self._in_column

    def coupling(self) -> np.ndarray:
        """The variance of g in one bin, for a unit of squared error in another."""
        observed = self._observed
        masked_rows = self.sums.masked_products + self._same_entry_products(observed.fresh_v)
        mean_rows = self.sums.products + self._same_entry_products(v=0.0)
        between_rows = self._f * self._whole_matrix_products() - self._cancelled * mean_rows
        moments = masked_rows / observed.row_share + between_rows
        st = observed.blocks.st
        squared_means = np.diag(np.square(self._bins.values / st))
        return np.maximum(moments / st / self._bins.counts - squared_means, 0)

    def noise(self) -> np.ndarray:
        """The variance of g in each bin, at the solution."""
        observed = self._observed
        sums = self.sums
        same_entry = self._same_entry_noise(observed.columns.gained_fourths, self._in_steps)
        of_masks = np.maximum(sums.mask_noise + same_entry, 0)
        # What stays the same in every pass adds up to 0, so it cancels within a coherent block.
        of_masks *= 1 / observed.row_share if observed.is_fresh else 1 - self._cancelled
        of_residuals = (
            sums.masked_residual_noise / observed.row_share - self._cancelled * sums.residual_noise
        )
        return (of_masks + np.maximum(of_residuals, 0)) / observed.blocks.st

    def frozen_noise(self) -> np.ndarray:
        """The expected square of st times the mean step at the solution, from a fixed mask."""
        observed = self._observed
        if observed.is_fresh:
            return np.zeros(len(self._bins.values))
        # Most columns have no hole if holes are rare, and such a column gets no bias.
        holes = (1 - observed.p) * observed.columns.large_entries
        bias_share = np.minimum(holes / _RARE_HOLES, 1)[:, None]
        same_entry = self._same_entry_noise(observed.columns.fourths, self._in_rows, bias_share)
        of_masks = np.maximum(self.sums.frozen_mask_noise + same_entry, 0)
        return of_masks + (1 - observed.p) * self.sums.frozen_residual_noise

    def _same_entry_products(self, v: float) -> np.ndarray:
        delta = self._observed.delta
        fourths = self._observed.columns.gained_fourths[:, None]
        by_step = (fourths * self._in_steps).T
        by_column = (fourths * self._in_column).T
        along_rows = by_step @ self._in_rows
        along_columns = by_column @ self._in_column
        mixed = by_step @ self._in_column + by_column @ self._in_rows
        of_delta = 2 * delta * along_rows + delta**2 * along_columns
        of_masks = 2 * along_rows + 2 * (delta - 1) * mixed + ((delta - 1) ** 2 - v) * along_columns
        return of_delta + v * of_masks

    def _same_entry_noise(
        self, fourths: np.ndarray, in_rows: np.ndarray, bias_share: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The mask of entry j makes no noise along its row, but along its column."""
        observed = self._observed
        counted = observed.fixed_p * (in_rows + observed.fresh_v * self._in_column)
        true = bias_share * observed.fixed_p**3 * (self._in_column - in_rows)
        return (observed.v * fourths * self._x**2) @ (true - counted)

    def _whole_matrix_products(self) -> np.ndarray:
        """What `RowSums.products` would be if all rows were one block."""
        columns = self._observed.columns
        mean_gains = columns.gained_squares / np.where(columns.squares > 0, columns.squares, 1.0)
        if self._observed.blocks.is_random:  # the gains of two rows are independent
            mean_gains[:] = 1
        gained = mean_gains[:, None] * self._in_column
        within_bins = np.diag(gained.sum(axis=0))
        through_columns = gained.T @ self._in_column
        spread = self._kept * within_bins + (1 - self._kept) * through_columns
        # Where the bins are estimates, their shares of the columns miss their counts a little.
        to_counts = self._bins.counts / self._in_column.sum(axis=0)
        return spread * to_counts * self._bins.values**2


def _units(bins: Bins, sums: RowSums, scale: np.ndarray) -> np.ndarray:
    """The mean scale of the columns where a bin has its noise or, if larger, its first error."""
    weights = shares(sums.arrivals).sum(axis=0) + _FAINT
    of_noise = (weights * scale) @ bins.column_shares / (weights @ bins.column_shares)
    of_start = shares(np.square(bins.first_error).T) @ scale
    return np.maximum(of_noise, of_start)


def _row_sums(observed: Observed, bins: Bins, pilot: Pilot, kept: float) -> RowSums:
    """Form the sums in one pass. `kept` is the share φ of products that a column block keeps."""
    m = observed.blocks.m
    row_length = max(observed.A.size // m, bins.vectors.shape[1])
    chunks = (_sums_of(rows, observed, bins, pilot, kept) for rows in row_ranges(m, row_length))
    totals = next(chunks)
    for sums in chunks:
        totals = RowSums(*map(np.add, totals, sums))
    return totals


def _sums_of(rows: slice, observed: Observed, bins: Bins, pilot: Pilot, kept: float) -> RowSums:
    chunk = observed.A[rows]
    squares = squared(chunk)
    gained = observed.with_gains(rows, squares)

    # A row lies in the bins as a whole. What a mask changes lies there entry by entry.
    row_shares = shares(np.square(chunk @ bins.vectors) @ bins.members)
    reads = squares.sum(axis=1)[:, None] * row_shares
    entries_read = squares @ bins.column_shares
    entries_write = entries_read if gained is squares else gained @ bins.column_shares
    row_writes = gained.sum(axis=1)[:, None] * row_shares
    writes = kept * row_writes + (1 - kept) * entries_write
    masked_reads = reads + observed.fresh_v * entries_read
    masked_writes = writes + observed.fresh_v * entries_write

    rho = pilot.squared_residuals[rows]
    v_b = (1 - observed.q) / observed.q
    omega = (
        observed.v * observed.fixed_p * (squares @ pilot.x**2)
        + v_b * observed.fixed_q * observed.b[rows] ** 2
    )
    first_error = bins.first_error.sum(axis=1)
    return RowSums(
        products=writes.T @ reads,
        masked_products=masked_writes.T @ masked_reads,
        residual_noise=rho @ writes,
        masked_residual_noise=rho @ masked_writes,
        mask_noise=omega @ masked_writes,
        frozen_mask_noise=omega @ reads,
        frozen_residual_noise=rho @ reads,
        arrivals=np.stack([omega + rho, squares @ first_error**2]) @ gained,
    )
