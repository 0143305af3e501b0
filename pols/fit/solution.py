"""The result of a fit. Users' pickles name these classes, so they cannot move."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pols.errors import InputError, listing
from pols.readers.arrays import as_floats
from pols.readers.rows import has_holes

if TYPE_CHECKING:
    from pandas import DataFrame

Status = Literal["converged", "not converged", "indefinite", "diverged"]
UNSOLVED = ("indefinite", "diverged")

_ROUNDING = 1e-4  # in standard deviations


class ColumnModel(NamedTuple):
    """What is known of the predictors that were used, for filling holes in new rows."""

    columns: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    covariance: np.ndarray | None  # standardised


class BlindSpot(NamedTuple):
    """Rows of a kind that the fit has never seen, and cannot predict.

    They have all the `columns`, and one of the `forms` is not 0 for them.
    """

    columns: np.ndarray
    forms: np.ndarray  # each column is a linear form in those columns and 1

    def holds(self, A: np.ndarray) -> np.ndarray:
        """Flag the rows of A that are of this kind."""
        rows = A[:, self.columns]
        values = rows @ self.forms[:-1] + self.forms[-1]
        return ~has_holes(rows) & (abs(values) > _ROUNDING).any(axis=1)


class FrameLayout(NamedTuple):
    """The names of the fitted columns, and the types of those that hold times."""

    names: tuple[str, ...]
    times: dict[str, str]

    @classmethod
    def of(cls, A: object, names: Sequence[str] | None) -> Self | None:
        if not hasattr(A, "columns"):
            return None if names is None else cls(tuple(map(str, names)), times={})
        own_names = tuple(map(str, A.columns))
        types = zip(own_names, getattr(A, "dtypes", ()), strict=False)
        times = {name: str(kind) for name, kind in types if getattr(kind, "kind", "f") in "mM"}
        return cls(own_names, times)

    def arrange(self, frame: "DataFrame") -> "DataFrame":
        """The fitted columns of the frame, in their order and their units of time."""
        given = tuple(map(str, frame.columns))
        if given != self.names:
            positions = tuple(map(str, range(len(self.names))))
            if given == positions and set(given).isdisjoint(self.names):
                return frame  # its columns have no names
            self._require_each_once(given)
            frame = frame[[frame.columns[given.index(name)] for name in self.names]]
        units = {
            label: self.times[str(label)] for label in frame.columns if str(label) in self.times
        }
        return frame.astype(units) if units else frame

    def _require_each_once(self, given: tuple[str, ...]) -> None:
        fitted = self.names
        if wrong := [name for name in fitted if given.count(name) != 1 or fitted.count(name) != 1]:
            raise InputError(
                f"A needs one column each called {listing(map(repr, wrong))}, as in the fit; "
                "to go by position, pass A.to_numpy()"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The result of `pols.solve`: the weights, how they were found, and how far they hold.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The weights: 0 for a column that was left out, NaN for one that the data do not determine,
        and all NaN if there is no solution.
    intercept : float
        The fitted constant: 0 if none was asked for, and NaN if the data do not determine it.
    status : str
        "converged", "not converged", or with no solution "indefinite" or "diverged".
    method : str
        The method that was used; never "auto".
    steps : int
        Steps of sgd, or passes of EM; 0 for a direct solve.
    p : ndarray of shape (n,)
        The share observed of each column of A.
    q : float
        The share observed of b.
    rows : int
        How many rows the method used.
    means : ndarray of shape (n + 1,)
        The estimated mean of each column of A, and last of b.
    left_out : tuple of int
        The columns that are empty, constant or collinear, or have too few values.
    warnings : tuple of str
        What speaks against trusting the fit.
    intervals : ndarray of shape (n + 1, 2), or None
        After a bootstrap, the 95% interval of each weight, and last of the intercept.
    standard_errors : ndarray of shape (n + 1,), or None
        Those of the weights, and last of the intercept; NaN for one that has none.
    r_squared : float or None
        The share of b's variance that complete rows of A explain; without an intercept, of b².
    adjusted_r_squared : float or None
        The same, less the share that so many weights would explain by chance. None if A has holes.

    Examples
    --------
    >>> solution = pols.solve([[1, 1], [2, 0], [3, 4]], [5, 4, 18])
    >>> solution.x.round(6), solution.method
    (array([2., 3.]), 'ols')
    """

    x: np.ndarray
    intercept: float
    status: Status
    method: str
    steps: int
    p: np.ndarray
    q: float
    rows: int
    means: np.ndarray
    left_out: tuple[int, ...]
    warnings: tuple[str, ...]
    intervals: np.ndarray | None = None
    # Pickles from release 1.0.0 lack the fields below, and find these defaults on the class.
    standard_errors: np.ndarray | None = None
    r_squared: float | None = None
    adjusted_r_squared: float | None = None
    _degrees_of_freedom: float = field(default=np.inf, repr=False)
    _undetermined: tuple[int, ...] = field(default=(), repr=False)  # the intercept is len(x)
    _guess: np.ndarray | None = field(default=None, repr=False)  # x and the intercept, without NaN
    _blind_spots: tuple[BlindSpot, ...] = field(default=(), repr=False)
    _layout: FrameLayout | None = field(default=None, repr=False)
    _model: ColumnModel = field(repr=False)

    def predict(self, A: ArrayLike) -> np.ndarray:
        """Predict b for rows that may have holes.

        A hole takes its conditional mean given the rest of its row. After sgd, which learns no
        covariance, it takes the column's mean. A DataFrame's columns are matched by name. A
        prediction is NaN if it depends on what the data do not determine.

        Parameters
        ----------
        A : array_like of shape (rows, n)
            The new rows, with NaN for missing.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> solution = pols.solve([[1, 1], [2, 0], [3, 4]], [5, 4, 18])
        >>> solution.predict([[10, 1]]).round(6)
        array([23.])
        """
        if self._layout and hasattr(A, "columns"):
            A = self._layout.arrange(A)
        A = as_floats(A, "A")
        if A.ndim != 2 or A.shape[1] != len(self.x) or np.isinf(A).any():
            raise InputError(f"A must have {len(self.x)} columns and no infinities")
        filled = np.where(np.isnan(A), np.nan_to_num(self.means[:-1]), A)
        model = self._model
        holed = np.flatnonzero(np.isnan(A[:, model.columns]).any(axis=1))
        if model.covariance is not None and len(holed):
            from pols.fit.methods.imputation import Gaussian, complete

            cells = np.ix_(holed, model.columns)
            gaussian = Gaussian.of(np.zeros(len(model.columns)), model.covariance)
            completion = complete((A[cells] - model.mean) / model.scale, gaussian)
            filled[cells] = model.mean + model.scale * completion.deviations
        weights = np.append(self.x, self.intercept) if self._guess is None else self._guess
        predicted = np.ascontiguousarray(filled) @ weights[:-1] + weights[-1]
        for blind_spot in self._blind_spots:
            predicted[blind_spot.holds(A)] = np.nan
        return predicted
