"""The sums over the rows of A that the model needs, in one pass."""

from typing import NamedTuple

import numpy as np

from pols.problem.pieces import row_ranges, squared
from pols.solver.auto.bands import Bands, shares
from pols.solver.auto.pilot import Pilot
from pols.solver.auto.seen import Seen


class RowSums(NamedTuple):
    """A row a reads the error in band k with the weight r_k = aᵀP_k a.

    It writes to band k with a weight w_k, which differs by its gain, and because a step keeps one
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


def row_sums(seen: Seen, bands: Bands, pilot: Pilot, kept: float) -> RowSums:
    """`kept` is the share φ of a row's products that a block of columns keeps."""
    m = seen.blocks.m
    row_length = max(seen.A.size // m, bands.vectors.shape[1])
    pieces = (_sums_of(rows, seen, bands, pilot, kept) for rows in row_ranges(m, row_length))
    totals = next(pieces)
    for sums in pieces:
        totals = RowSums(*map(np.add, totals, sums))
    return totals


def _sums_of(rows: slice, seen: Seen, bands: Bands, pilot: Pilot, kept: float) -> RowSums:
    piece = seen.A[rows]
    squares = squared(piece)
    gained = seen.with_gains(rows, squares)

    # A row lies in the bands as a whole. What a mask changes lies there entry by entry.
    row_shares = shares(np.square(piece @ bands.vectors) @ bands.members)
    reads = squares.sum(axis=1)[:, None] * row_shares
    entries_read = squares @ bands.column_shares
    entries_write = entries_read if gained is squares else gained @ bands.column_shares
    row_writes = gained.sum(axis=1)[:, None] * row_shares
    writes = kept * row_writes + (1 - kept) * entries_write
    masked_reads = reads + seen.fresh_v * entries_read
    masked_writes = writes + seen.fresh_v * entries_write

    rho = pilot.squared_residuals[rows]
    v_b = (1 - seen.q) / seen.q
    omega = seen.v * seen.fixed_p * (squares @ pilot.x**2) + v_b * seen.fixed_q * seen.b[rows] ** 2
    first_error = bands.first_error.sum(axis=1)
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
