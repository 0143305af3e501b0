"""How far the method em-shrunk pulls partial correlations toward 0.

A covariance Σ = K⁻¹ is penalised by (κ/2)(Σ_j log K_jj − log det K), which has the weight of κ rows
of independent columns. The joint covariance gets a light κ. As far as the predictors' correlations
look like noise, it gives way to a heavy κ on their covariance alone, which leaves the regression of
the target on them unshrunk.

The share of noise is the weight of Ledoit and Wolf, "A well-conditioned estimator for
large-dimensional covariance matrices", 2004, https://doi.org/10.1016/S0047-259X(03)00096-4
"""

from typing import NamedTuple

import numpy as np

from pols.fit.table import Table
from pols.readers.rows import zero_filled

# Rows a column, of which either is enough to do without shrinkage.
_PAIRED_ROWS = 8
_COMPLETE_ROWS = 2

_SMALL_TABLE = 10  # rows a column, beyond which the light shrinkage fades
# With fewer rows or predictors, the share of noise is itself too noisy to act on.
_FEWEST_ROWS = 100
_FEWEST_PREDICTORS = 5
_LEAST_NOISE = 0.25  # a smaller share is ignored; docs/benchmarks.md names the tuning tables
_MOST_NOISE = 0.99  # at 1 the heavy κ would be infinite
# With under about one row of joint shrinkage, a few complete rows could be fitted exactly, and the
# penalised likelihood would have no maximum.
_LEAST_JOINT = 2.0
_TINY = 1e-300  # keeps 0/0 from columns that never meet


class Shrinkage(NamedTuple):
    """The penalty's weights κ on the joint covariance and on the predictors', counted in rows."""

    joint: float = 0.0
    predictors: float = 0.0


def needs_shrinkage(table: Table) -> bool:
    """Whether the table has too few rows for maximum likelihood and its intervals."""
    d = table.n + 1
    paired_rows = table.m * table.p.min() * table.p.mean()  # for the sparsest column, with another
    return paired_rows < _PAIRED_ROWS * d and table.complete_rows < _COMPLETE_ROWS * d


def choose_shrinkage(table: Table) -> Shrinkage:
    d = table.n + 1
    m = table.rows.count
    noise = _noise_share(table) if m >= _FEWEST_ROWS and table.n >= _FEWEST_PREDICTORS else 0.0
    share = max(noise - _LEAST_NOISE, 0) / (1 - _LEAST_NOISE)
    light = d * min(1, _SMALL_TABLE * d / m)
    return Shrinkage(
        joint=max((1 - share) ** 2 * light, min(light, _LEAST_JOINT)),
        predictors=m * share / (1 - share),
    )


def _noise_share(table: Table) -> float:
    """Estimate how much of the predictors' squared correlations is sampling noise."""
    counts, products, squares = np.asarray(sum(table.map_chunks(_sums_of_pairs)))
    above = np.triu_indices(table.n, 1)
    pairs = np.maximum(counts, 1)[above]
    correlation = products[above] / pairs
    variance = squares[above] / pairs**2

    noise = variance.sum()
    signal = max(np.sum(correlation**2) - noise, 0.0)
    share = noise / (signal + noise + _TINY)
    # One strong correlation among many that are noise is still worth keeping.
    return float(min(share, 1 - np.max(correlation**2), _MOST_NOISE))


def _sums_of_pairs(chunk: np.ndarray) -> np.ndarray:
    """For each pair of predictors, sum 1, their product and its square where both are seen."""
    seen = (~np.isnan(chunk[:, :-1])).astype(float)
    filled = zero_filled(chunk[:, :-1])
    return np.array([Z.T @ Z for Z in (seen, filled, filled**2)])
