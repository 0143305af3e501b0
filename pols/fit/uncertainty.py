"""The covariance of the fitted weights, and which of them the data do not determine.

All is in standardised units. The coefficients are the slopes and then, unless the fit goes
through the origin, the fitted value at the columns' centres.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pols.fit.ols import extend_triangle
from pols.fit.standardise import Estimate, Table

if TYPE_CHECKING:
    from pols.fit.em import EmFit

_SINGULAR = 5e-8  # with a smaller eigenvalue of the covariance, the information is all rounding
_FLAT = 1e-9  # the least share of the complete data's information that is told from none
# A weight is not determined if the holes multiply its variance by this much, and its interval is
# wider than the effect of a column that explains the whole target.
_INFLATION, _WIDE = 8.0, 0.25


class Uncertainty(NamedTuple):
    covariance: np.ndarray
    degrees_of_freedom: float  # inf for a normal distribution
    undetermined: tuple[int, ...] = ()  # among the table's predictors


class Regression(NamedTuple):
    """Linear forms in (predictors, target, 1), each less its entry of `centre`."""

    features: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, table: Table, centre: np.ndarray, through_origin: bool) -> "Regression":
        forms = np.eye(table.n + 2)
        forms[:-1, -1] = centre + through_origin * table.centre / table.scale
        features = forms[: table.n] if through_origin else np.delete(forms, table.n, axis=0)
        return cls(features, forms[table.n])

    def residual(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual's form, and P such that the coefficients are P · moments · target."""
        P = np.linalg.lstsq(self.features @ moments @ self.features.T, self.features)[0]
        return self.target - (P @ moments @ self.target) @ self.features, P


def second_moments(estimate: Estimate, centre: np.ndarray) -> np.ndarray:
    assert estimate.scatter is not None
    mean = np.append(estimate.mean - centre, 1)
    return np.pad(estimate.scatter, (0, 1)) + np.outer(mean, mean)


def r_squared(
    table: Table, estimate: Estimate, slopes: np.ndarray, through_origin: bool
) -> float | None:
    """The explained share of the target's variance or, through the origin, of its square."""
    if estimate.scatter is None:
        return None
    residual, raw_mean = np.append(-slopes, 1), estimate.mean + table.centre / table.scale
    unexplained = (
        residual @ estimate.scatter @ residual + through_origin * (residual @ raw_mean) ** 2
    )
    total = estimate.scatter[-1, -1] + through_origin * raw_mean[-1] ** 2
    is_share = total > 1e-20 and -1e-9 < unexplained / total < 1 + 1e-9
    return float(np.clip(1 - unexplained / total, 0, 1)) if is_share else None


def of_least_squares(
    table: Table, R: np.ndarray, through_origin: bool, robust: bool
) -> Uncertainty | None:
    """The textbook covariance, or White's. R is `ols.triangle`."""
    from scipy.linalg import solve_triangular

    regression = Regression.of(table, np.zeros(table.n + 1), through_origin)
    forms, size = np.vstack([regression.features, regression.target]), len(regression.features)
    if not (size and (freedom := table.m - size) > 0):
        return None
    R = extend_triangle(np.roll(R, -1, axis=1) @ forms.T)
    inverse = solve_triangular(R[:size, :size], np.eye(size))
    if not robust:
        return Uncertainty(R[-1, -1] ** 2 / freedom * inverse @ inverse.T, freedom)
    residual = np.append(-inverse @ R[:size, -1], 1) @ forms
    whitening, meat = regression.features.T @ inverse, np.zeros((size, size))
    for piece in table.target_pieces():
        rows = np.column_stack([piece, np.ones(len(piece))])
        scores = rows @ whitening * (rows @ residual)[:, None]
        meat += scores.T @ scores
    return Uncertainty(inverse @ meat @ inverse.T / table.m**2, freedom)


def of_likelihood(
    table: Table, fit: "EmFit", through_origin: bool, robust: bool
) -> Uncertainty | None:
    """The covariance with complete data, plus what the holes add to it.

    Without shrinkage this is the inverse of the observed information, or the sandwich around it.
    """
    from scipy.linalg import eigh

    from pols.fit.information import Information

    estimate, model, shrinkage = fit
    m, regression = estimate.rows, Regression.of(table, model.mean, through_origin)
    freedom = table.m - len(regression.features)
    if model.smallest < _SINGULAR or freedom < 1:
        return None
    moments = second_moments(estimate, model.mean)
    residual, P = regression.residual(moments)
    complete = (residual @ moments @ residual) * (P @ moments @ P.T) / m

    information = Information(table, model, shrinkage, m)
    a, b = information.a, information.b
    # How the coefficients move with the sum of the statistics t.
    J = (P[:, a] * residual[b] + P[:, b] * residual[a]).T / (m * (1 + (a == b))[:, None])
    shares, V = eigh(information.observed + information.penalty, m * information.complete_row)
    pull = V.T @ (information.missing @ J)
    # EM stops just short of the maximum, where a flat direction may come out slightly negative.
    response = pull / np.maximum(abs(shares), _FLAT)[:, None]
    covariance = complete + J.T @ information.missing @ J + pull.T @ response

    is_loose = np.diag(covariance) > np.maximum(_INFLATION * np.diag(complete), _WIDE**2)
    undetermined = np.flatnonzero(is_loose[: table.n])
    if robust:
        covariance = information.score_products(J + V @ response)
    if not any(shrinkage):
        return Uncertainty(covariance, np.inf, tuple(undetermined.tolist()))
    return Uncertainty(covariance * table.m / freedom, freedom, tuple(undetermined.tolist()))
