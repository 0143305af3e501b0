"""`pols.solve` as a scikit-learn estimator."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pols.errors import InputError, PolsError, missing_extra
from pols.fit.solution import UNSOLVED, FrameLayout
from pols.fit.solve import solve
from pols.readers.arrays import as_floats, require_no_categories

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(missing_extra("PolsRegressor", "sklearn")) from error

__all__ = ["PolsRegressor"]

RandomState = int | np.random.RandomState | np.random.Generator | None

_SEEDS = 2**31  # that a generator may give
_WITH_HOLES: dict[str, object] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class PolsRegressor(RegressorMixin, BaseEstimator):
    """Linear regression with NaN in X and y, at fitting and at prediction.

    Parameters
    ----------
    method : str, default="auto"
        As in `pols.solve`.
    fit_intercept : bool, default=True
        Fit a constant too.
    random_state : int, RandomState or None, default=0
        The seed of the method "sgd".
    standard_errors : bool, default=False
        Compute `solution_.standard_errors`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        NaN for a weight that the data do not determine.
    intercept_ : float
    solution_ : pols.Solution
        The status, the method used and any warnings.
    n_features_in_, feature_names_in_ : as for any estimator of scikit-learn

    Examples
    --------
    >>> model = PolsRegressor().fit([[0], [1], [2], [3]], [1, 3, np.nan, 7])
    >>> model.predict([[10]]).round(6)
    array([21.])
    """

    standard_errors = False  # for pickles from release 1.0.0

    def __init__(
        self,
        *,
        method: str = "auto",
        fit_intercept: bool = True,
        random_state: RandomState = 0,
        standard_errors: bool = False,
    ) -> None:
        self.method = method
        self.fit_intercept = fit_intercept
        self.random_state = random_state
        self.standard_errors = standard_errors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the weights to the rows of X and the target y, which may both hold NaN."""
        checks = _WITH_HOLES, _WITH_HOLES | {"ensure_2d": False}
        require_no_categories(X)
        layout = FrameLayout.of(X, None)
        X, y = validate_data(self, _with_nan(X), _with_nan(y), validate_separately=checks)
        solution = solve(
            X,
            column_or_1d(y, warn=True),
            method=self.method,
            intercept=self.fit_intercept,
            seed=_seed(self.random_state),
            standard_errors=self.standard_errors,
            names=getattr(self, "feature_names_in_", None),
        )
        if solution.status in UNSOLVED:
            raise PolsError(solution.warnings[-1])
        if solution.status != "converged":
            warnings.warn(solution.warnings[-1], ConvergenceWarning, stacklevel=2)
        self.solution_ = replace(solution, _layout=layout)
        self.coef_ = solution.x
        self.intercept_ = solution.intercept
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the target, filling any holes as `pols.Solution.predict` does."""
        check_is_fitted(self)
        layout = self.solution_._layout
        if layout and layout.times and hasattr(X, "columns"):
            X = layout.arrange(X)
        X = validate_data(self, _with_nan(X), reset=False, **_WITH_HOLES)
        return self.solution_.predict(X)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R² on the rows that have a target."""
        from sklearn.metrics import r2_score

        targets = column_or_1d(as_floats(y, "y"))
        known = ~np.isnan(targets)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(targets[known], self.predict(X)[known], sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _seed(random_state: RandomState) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(_SEEDS))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(_SEEDS))
    return random_state or 0


def _with_nan(values: Any) -> Any:
    """scikit-learn's validation would use the values under a mask, and read NaT as a number."""
    is_frame = hasattr(values, "iloc") and values.ndim == 2
    types = values.dtypes if is_frame else [getattr(values, "dtype", None)]
    holds_times_or_objects = any(getattr(kind, "kind", "f") in "mMO" for kind in types)
    if holds_times_or_objects or isinstance(values, np.ma.MaskedArray | list | tuple):
        with suppress(InputError):  # which the validation then explains in its own words
            floats = as_floats(values, "the input")
            return type(values)(floats, values.index, values.columns) if is_frame else floats
    return values
