"""The covariance of the fitted weights, and which of them the data do not determine.

All is in standardised units. The coefficients are the slopes and then, unless the fit goes
through the origin, the fitted value at the columns' centres.

The sandwich is from White, "A heteroskedasticity-consistent covariance matrix estimator and a
direct test for heteroskedasticity", 1980, https://doi.org/10.2307/1912934
That is HC0. HC3 divides each row's score by 1 − its leverage, as if the fit had left the row out.
MacKinnon and White, "Some heteroskedasticity-consistent covariance matrix estimators with improved
finite sample properties", 1985, https://doi.org/10.1016/0304-4076(85)90158-7
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from pols.arithmetic import EPS
from pols.choices.fitting import Errors
from pols.fit.methods.estimate import Estimate
from pols.fit.methods.ols import extend_triangle
from pols.fit.table import Table, with_target
from pols.readers.rows import has_holes

if TYPE_CHECKING:
    from pols.fit.methods.em import EmFit

_SINGULAR = 5e-8  # with a smaller eigenvalue of the covariance, the information is all rounding
_FLAT = 1e-9  # the least share of the complete data's information that is told from none
# A weight is loose if the holes multiply its variance by this much, and its interval is
# wider than the effect of a column that explains the whole target.
_INFLATION = 8.0
_WIDE = 0.25  # a standard error
_MOST_LEVERAGE = 0.99  # by which a score is inflated; a lone row has none to inflate
_LEAST_SHARE = 0.2  # of the complete data's information, in the leverage of a row with holes
_OPEN = 1e-12  # of a Gram matrix's largest eigenvalue: a smaller one is mostly rounding
_CONSTANT_TARGET = 1e-20  # a variance that is only rounding
_SHARE_ROUNDING = 1e-9  # by which R² may leave [0, 1]; debiased moments can put it further out

# How far each row of a chunk moves the coefficients, and each row's leverage.
_Influences = tuple[np.ndarray, np.ndarray]


class Uncertainty(NamedTuple):
    covariance: np.ndarray
    degrees_of_freedom: float = np.inf  # inf for a normal distribution
    loose: tuple[int, ...] = ()  # among the table's predictors
    leverage: float = 0.0  # the largest of a row, if this is a sandwich

    def standard_errors(self, table: Table, width: int, ones: np.ndarray | None) -> np.ndarray:
        """The standard errors of all `width` columns and of the intercept, in raw units.

        `ones` is as in `Screening`.
        """
        units = 1 / table.scale[:-1]
        errors = np.zeros(width + 1)
        variances = np.maximum(np.diag(self.covariance), 0)  # which an exact fit rounds below 0
        errors[table.predictors] = np.sqrt(variances[: table.n]) * units
        has_offset = len(self.covariance) > table.n
        if has_offset:
            offset = np.append(table.origin, 1)
            errors[-1] = self._error_of(offset)
        if has_offset and ones is not None:
            for j in np.flatnonzero(ones):  # these columns carry the intercept
                own_slope = np.append(np.where(table.predictors == j, units, 0.0), 0)
                errors[j] = self._error_of(ones[j] * offset + own_slope)
        return errors * table.scale[-1]

    def _error_of(self, form: np.ndarray) -> float:
        """The standard error of a linear form in the coefficients."""
        return np.sqrt(max(form @ self.covariance @ form, 0))


class Regression(NamedTuple):
    """The regressors and the target, as linear forms in the centred (predictors, target, 1)."""

    features: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, table: Table, centre: np.ndarray, through_origin: bool) -> Self:
        forms = np.eye(table.n + 2)
        forms[:-1, -1] = centre
        if through_origin:
            forms[:-1, -1] += table.centre / table.scale
            return cls(features=forms[: table.n], target=forms[table.n])
        return cls(features=np.delete(forms, table.n, axis=0), target=forms[table.n])

    def residual(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual's form, and P such that the coefficients are P · moments · target."""
        P, *_ = np.linalg.lstsq(self.features @ moments @ self.features.T, self.features)
        return self.target - (P @ moments @ self.target) @ self.features, P

    def coefficients(self, moments: np.ndarray) -> np.ndarray:
        _, P = self.residual(moments)
        return P @ moments @ self.target


def floored_inverse(gram: np.ndarray) -> np.ndarray:
    """Invert a Gram matrix, with a huge variance where a pseudoinverse would give 0."""
    values, V = np.linalg.eigh(gram)
    return (V / np.maximum(values, _OPEN * values.max(initial=1))) @ V.T


def r_squared(
    table: Table, estimate: Estimate, slopes: np.ndarray, through_origin: bool
) -> float | None:
    """The explained share of the target's variance or, through the origin, of its square."""
    if estimate.scatter is None:
        return None
    residual = np.append(-slopes, 1)
    unexplained = residual @ estimate.scatter @ residual
    total = estimate.scatter[-1, -1]
    if through_origin:
        raw_mean = estimate.mean + table.centre / table.scale
        unexplained += (residual @ raw_mean) ** 2
        total += raw_mean[-1] ** 2
    if total > _CONSTANT_TARGET and -_SHARE_ROUNDING < unexplained / total < 1 + _SHARE_ROUNDING:
        return float(np.clip(1 - unexplained / total, 0, 1))
    return None


def adjusted(share: float | None, table: Table, through_origin: bool) -> float | None:
    """Adjust R² for the number of weights. With holes, nothing says how many rows to count."""
    freedom_of_total = table.m if through_origin else table.m - 1
    freedom_of_residual = freedom_of_total - table.n
    if share is None or freedom_of_residual < 1 or not table.is_complete:
        return None
    return 1 - (1 - share) * freedom_of_total / freedom_of_residual


def of_least_squares(
    table: Table, R: np.ndarray, through_origin: bool, errors: Errors
) -> Uncertainty | None:
    """The textbook covariance, or a sandwich. R is `ols.triangle`."""
    from scipy.linalg import solve_triangular

    regression = Regression.of(table, np.zeros(table.n + 1), through_origin)
    size = len(regression.features)
    freedom = table.m - size
    if size == 0 or freedom < 1:
        return None
    forms = np.vstack([regression.features, regression.target])
    ones_last = np.roll(R, -1, axis=1)
    R = extend_triangle(ones_last @ forms.T)
    inverse = solve_triangular(R[:size, :size], np.eye(size))
    if errors == "usual":
        return Uncertainty(R[-1, -1] ** 2 / freedom * inverse @ inverse.T, freedom)

    residual = np.append(-inverse @ R[:size, -1], 1) @ forms
    whitening = regression.features.T @ inverse

    def influences(chunk: np.ndarray) -> _Influences:
        chunk = with_target(chunk)
        rows = np.column_stack([chunk, np.ones(len(chunk))])
        white = rows @ whitening
        moves = white @ inverse.T * (rows @ residual / table.m)[:, None]
        return moves, np.vecdot(white, white) / table.m

    covariance, leverage = _sandwich(table, influences, errors)
    return Uncertainty(covariance, freedom, leverage=leverage)


def _sandwich(
    table: Table, influences: Callable[[np.ndarray], _Influences], errors: Errors
) -> tuple[np.ndarray, float]:
    """Sum the squares of the rows' influences, and find the largest leverage."""

    def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, float]:
        moves, leverages = influences(chunk)
        if errors == "HC3":
            moves /= 1 - leverages.clip(0, _MOST_LEVERAGE)[:, None]
        return moves.T @ moves, leverages.max(initial=0)

    covariance = np.zeros(())
    largest = 0.0
    for squares, leverage in table.map_chunks(of_chunk):
        covariance = covariance + squares
        largest = max(largest, leverage)
    return covariance, largest


def of_likelihood(
    table: Table, fit: "EmFit", through_origin: bool, errors: Errors
) -> Uncertainty | None:
    """The covariance with complete data, plus what the holes add to it.

    Without shrinkage this is the inverse of the observed information, or the sandwich around it.
    """
    from scipy.linalg import eigh

    from pols.fit.information import Information

    m = fit.estimate.rows
    regression = Regression.of(table, fit.model.mean, through_origin)
    freedom = table.m - len(regression.features)
    if fit.model.smallest < _SINGULAR or freedom < 1:
        return None
    moments = _second_moments(fit.estimate, fit.model.mean)
    residual, P = regression.residual(moments)
    noise = residual @ moments @ residual
    complete = noise * (P @ moments @ P.T) / m

    information = Information(table, fit.model, fit.shrinkage, m)
    J = information.form_of(P, residual).T[:-1] / m  # how the coefficients move with the sum of t
    # With nearly collinear columns, rounding can make the complete information indefinite.
    without_holes = m * information.complete_row
    rounding = EPS * np.trace(without_holes) * np.eye(len(J))
    with_holes = information.observed + information.penalty
    shares, V = eigh(with_holes + rounding, without_holes + rounding)
    pull = V.T @ (information.missing @ J)
    # A correlation that no row shows is still within ±1, which is worth about one row.
    flat = 1 / m if errors == "HC3" else _FLAT
    # EM stops just short of the maximum, where a flat direction may come out slightly negative.
    response = pull / np.maximum(abs(shares), flat)[:, None]
    without_model = complete + J.T @ information.missing @ J
    covariance = without_model + pull.T @ response

    is_loose = np.diag(covariance) > np.maximum(_INFLATION * np.diag(complete), _WIDE**2)
    loose = tuple(np.flatnonzero(is_loose[: table.n]).tolist())

    directions = J + V @ response
    mean_move = moments[information.a, information.b] @ directions  # not 0 with shrinkage
    forms = np.column_stack(
        [np.vstack([directions, -mean_move]), information.form_of(residual, residual)]
    )
    # In a row with holes, the filling makes up for a weight of which the data say nearly nothing.
    bounded = without_model + pull.T @ (pull / np.maximum(shares, _LEAST_SHARE)[:, None])
    features = regression.features
    of_complete_rows = features.T @ covariance @ features
    of_other_rows = features.T @ bounded @ features

    def influences(chunk: np.ndarray) -> _Influences:
        e, values = information.linear_forms(chunk, forms)
        fitted_variance = np.vecdot(e @ of_other_rows, e)
        is_complete = ~has_holes(chunk)
        fitted_variance[is_complete] = np.vecdot(e[is_complete] @ of_complete_rows, e[is_complete])
        unseen_noise = values[:, -1] - (e @ residual) ** 2  # holes hide that much of the residual
        precision = (1 - unseen_noise / noise) / noise  # of the target, given the row's predictors
        return values[:, :-1], precision * fitted_variance

    leverage = 0.0
    if errors != "usual":
        covariance, leverage = _sandwich(table, influences, errors)
    if fit.is_shrunk:
        return Uncertainty(table.m / freedom * covariance, freedom, loose, leverage)
    return Uncertainty(covariance, freedom if errors == "HC3" else np.inf, loose, leverage)


def _second_moments(estimate: Estimate, centre: np.ndarray) -> np.ndarray:
    assert estimate.scatter is not None
    mean = np.append(estimate.mean - centre, 1)
    return np.pad(estimate.scatter, (0, 1)) + np.outer(mean, mean)
