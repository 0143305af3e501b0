"""Rows that the fit passes through whatever their target is, such as the only one of a level.

Such a row has no residual. The sandwich judges each row's noise by its residual, and so misses it.
"""

import numpy as np

from pols.fit.inference.uncertainty import Regression, Uncertainty, floored_inverse
from pols.fit.standardise import Table
from pols.readers.rows import zero_filled

# The leverage from which a row is alone. Holes are filled with means, which share a little of it.
_ALONE = 0.999
_ALONE_AMONG_HOLES = 0.95


def lone_variance(table: Table, through_origin: bool) -> tuple[Uncertainty, Uncertainty]:
    """The coefficients' covariance under unit noise: the part due to lone rows, and all of it."""
    features = Regression.of(table, np.zeros(table.n + 1), through_origin).features

    def design(piece: np.ndarray) -> np.ndarray:
        return np.column_stack([zero_filled(piece), np.ones(len(piece))]) @ features.T

    gram = np.zeros((len(features), len(features)))
    for rows in map(design, table.target_pieces()):
        gram += rows.T @ rows
    inverse = floored_inverse(gram)

    least_leverage = _ALONE if table.is_complete else _ALONE_AMONG_HOLES
    lone = np.zeros_like(gram)
    for rows in map(design, table.target_pieces()):
        influences = rows @ inverse
        is_alone = np.einsum("ij,ij->i", influences, rows) >= least_leverage
        lone += influences[is_alone].T @ influences[is_alone]
    return Uncertainty(lone), Uncertainty(inverse)
