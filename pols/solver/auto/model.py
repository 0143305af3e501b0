"""How a step moves the squared error between the bands, and what noise it adds to each.

This is the recursion of `theory/`, for an error that is spread evenly within each band. With E
the vector of the bands' squared errors, a step of size α gives

    E ← (1 − α·rate)² E + α² (coupling · E + noise).

Masks make noise in proportion to x², which is taken as the squared solution plus E.
"""

from typing import NamedTuple

import numpy as np

from pols.solver.auto.bands import Bands, shares
from pols.solver.auto.block_norms import kept_share
from pols.solver.auto.pilot import Pilot
from pols.solver.auto.row_sums import RowSums, row_sums
from pols.solver.auto.seen import Seen

_RARE_HOLES = 0.3  # expected among the large entries of a column
_FAINT = 1e-30  # the weight of a column at which no noise arrives


class Model(NamedTuple):
    rate: np.ndarray
    start: np.ndarray  # E at first
    coupling: np.ndarray
    noise: np.ndarray
    # A fixed mask or a biased method also pushes every step the same way.
    squared_push: np.ndarray
    push_along_start: np.ndarray  # its product with the first error
    units: np.ndarray  # turn E into the squared error of x, when columns are scaled


def model_of(seen: Seen, bands: Bands, pilot: Pilot, scale: np.ndarray, coherence: float) -> Model:
    st = seen.blocks.st
    step = _StepMoments(seen, bands, pilot, coherence)
    frozen = step.frozen_noise()
    start = np.square(bands.first_error).sum(axis=0)
    if not seen.is_fresh:  # the pilot has shrunk what the holes leave unknown
        prior = pilot.prior_variances @ bands.column_shares
        _, unknown = shares(np.column_stack([bands.values**2 * prior, frozen])).T
        # The shortest solution has no part in a null space, which the correction makes negative.
        may_hold_weight = (bands.values > 0) | seen.full_rank
        start += unknown * prior * may_hold_weight
    return Model(
        rate=bands.values / st,
        start=start,
        coupling=step.coupling(),
        noise=step.noise(),
        squared_push=(frozen + np.square(bands.bias).sum(axis=0)) / st**2,
        push_along_start=(bands.bias * bands.first_error).sum(axis=0) / st,
        units=_units(bands, step.sums, scale),
    )


class _StepMoments:
    """The second moments of a step's direction g.

    `RowSums` treats the two factors of a row as if they had masks of their own. An entry that
    stands in both has one mask, and is corrected on the diagonal, so its terms are set right
    here. They are most of the sum if each row has one large entry.
    """

    def __init__(self, seen: Seen, bands: Bands, pilot: Pilot, coherence: float) -> None:
        self._seen = seen
        self._bands = bands
        self._x = pilot.x
        self._f = coherence
        self._kept = kept_share(seen)
        self.sums = row_sums(seen, bands, pilot, self._kept)

        # The shares of the bands in the unit vector of column j, and in the rows that cross it.
        self._in_column = bands.column_shares
        gram_values = bands.values - seen.delta * seen.columns.squares[:, None]
        self._in_rows = shares(self._in_column * np.maximum(gram_values, 0))
        self._in_steps = self._kept * self._in_rows + (1 - self._kept) * self._in_column

    def coupling(self) -> np.ndarray:
        """The variance of g in one band, for a unit of squared error in another."""
        seen = self._seen
        masked_rows = self.sums.masked_products + self._same_entry_products(seen.fresh_v)
        mean_rows = self.sums.products + self._same_entry_products(v=0.0)
        between_rows = self._f * (self._whole_matrix_products() - mean_rows)
        moments = masked_rows / seen.row_share + between_rows
        st = seen.blocks.st
        squared_means = np.diag(np.square(self._bands.values / st))
        return np.maximum(moments / st / self._bands.counts - squared_means, 0)

    def noise(self) -> np.ndarray:
        """The variance of g in each band, at the solution."""
        seen = self._seen
        sums = self.sums
        same_entry = self._same_entry_noise(seen.columns.gained_fourths, self._in_steps)
        of_masks = np.maximum(sums.mask_noise + same_entry, 0)
        # What stays the same in every pass adds up to 0, so it cancels within a coherent block.
        of_masks *= 1 / seen.row_share if seen.is_fresh else 1 - self._f
        of_residuals = sums.masked_residual_noise / seen.row_share - self._f * sums.residual_noise
        return (of_masks + np.maximum(of_residuals, 0)) / seen.blocks.st

    def frozen_noise(self) -> np.ndarray:
        """The expected square of st times the mean step at the solution, from a fixed mask."""
        seen = self._seen
        if seen.is_fresh:
            return np.zeros(len(self._bands.values))
        # Most columns have no hole if holes are rare, and nothing pushes along such a column.
        holes = (1 - seen.p) * seen.columns.large_entries
        pushed = np.minimum(holes / _RARE_HOLES, 1)[:, None]
        same_entry = self._same_entry_noise(seen.columns.fourths, self._in_rows, pushed)
        of_masks = np.maximum(self.sums.frozen_mask_noise + same_entry, 0)
        return of_masks + (1 - seen.p) * self.sums.frozen_residual_noise

    def _same_entry_products(self, v: float) -> np.ndarray:
        delta = self._seen.delta
        fourths = self._seen.columns.gained_fourths[:, None]
        by_step = (fourths * self._in_steps).T
        by_column = (fourths * self._in_column).T
        along_rows = by_step @ self._in_rows
        along_columns = by_column @ self._in_column
        mixed = by_step @ self._in_column + by_column @ self._in_rows
        of_delta = 2 * delta * along_rows + delta**2 * along_columns
        of_masks = 2 * along_rows + 2 * (delta - 1) * mixed + ((delta - 1) ** 2 - v) * along_columns
        return of_delta + v * of_masks

    def _same_entry_noise(
        self, fourths: np.ndarray, in_rows: np.ndarray, pushed: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The mask of entry j makes no noise along its row, but along its column."""
        seen = self._seen
        counted = seen.fixed_p * (in_rows + seen.fresh_v * self._in_column)
        true = pushed * seen.fixed_p**3 * (self._in_column - in_rows)
        return (seen.v * fourths * self._x**2) @ (true - counted)

    def _whole_matrix_products(self) -> np.ndarray:
        """As `RowSums.products`, if all rows were one block."""
        columns = self._seen.columns
        mean_gains = columns.gained_squares / np.where(columns.squares > 0, columns.squares, 1.0)
        gained = mean_gains[:, None] * self._in_column
        within_bands = np.diag(gained.sum(axis=0))
        through_columns = gained.T @ self._in_column
        spread = self._kept * within_bands + (1 - self._kept) * through_columns
        # Where the bands are estimates, their shares of the columns miss their counts a little.
        to_counts = self._bands.counts / self._in_column.sum(axis=0)
        return spread * to_counts * self._bands.values**2


def _units(bands: Bands, sums: RowSums, scale: np.ndarray) -> np.ndarray:
    """The mean scale of the columns where a band has its noise or, if larger, its first error."""
    weights = shares(sums.arrivals).sum(axis=0) + _FAINT
    of_noise = (weights * scale) @ bands.column_shares / (weights @ bands.column_shares)
    of_start = shares(np.square(bands.first_error).T) @ scale
    return np.maximum(of_noise, of_start)
