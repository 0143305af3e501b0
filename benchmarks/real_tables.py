"""The problems, masks and peers of `fit_accuracy.yaml`.

A table is standardised. The last column of its A holds ones, for the intercept, and has no holes.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

Pair = tuple[np.ndarray, np.ndarray]


def _load(name: str, target: str | None) -> np.ndarray:
    """The target comes last. By default it is the package's own, or else the last column."""
    if hasattr(datasets, f"load_{name}"):
        A, b = getattr(datasets, f"load_{name}")(return_X_y=True)
        return np.column_stack([A, b]) if name == "diabetes" else A
    import statsmodels.api as sm

    dataset = getattr(sm.datasets, name).load_pandas()
    frame = dataset.data.select_dtypes("number").dropna()
    target = target or dataset.endog_name
    return np.column_stack([frame.drop(columns=target), frame[target]]).astype(float)


def _problem(name: str, target: str | None = None) -> Callable[..., Pair]:
    def problem(rng: np.random.Generator, m: int, n: int) -> Pair:
        table = _load(name, target)
        table = (table - table.mean(axis=0)) / table.std(axis=0)
        return np.column_stack([table[:, :-1], np.ones(m)]), table[:, -1]

    return problem


diabetes = _problem("diabetes")
wine = _problem("wine")
breast_cancer = _problem("breast_cancer")
anes96 = _problem("anes96")
fair = _problem("fair")
randhie = _problem("randhie")
macrodata = _problem("macrodata", target="unemp")
longley = _problem("longley")
stackloss = _problem("stackloss")


def _seen(rng: np.random.Generator, A: np.ndarray, of_A: ArrayLike, of_b: float = 0) -> Pair:
    """Remove each cell with these chances."""
    A_seen = rng.random(A.shape) >= of_A
    A_seen[:, -1] = True
    return A_seen, rng.random(len(A)) >= of_b


def by_chance(rng: np.random.Generator, A: np.ndarray, b: np.ndarray, p: float, q: float) -> Pair:
    return _seen(rng, A, 1 - p, 1 - p)


def all_by_the_target(rng: np.random.Generator, A: np.ndarray, b: np.ndarray, *_: float) -> Pair:
    return _seen(rng, A, 0.4 * expit(2 * b[:, None]))


def one_by_the_target(rng: np.random.Generator, A: np.ndarray, b: np.ndarray, *_: float) -> Pair:
    is_strongest = np.arange(A.shape[1]) == abs(b @ A).argmax()
    return _seen(rng, A, 0.8 * expit(2 * b[:, None]) * is_strongest)


def _imputed(columns: np.ndarray) -> np.ndarray:
    return IterativeImputer(random_state=0, keep_empty_features=True).fit_transform(columns)


def imputer_on_A(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    has_b = ~np.isnan(b)
    filled = np.column_stack([_imputed(A[:, :-1]), A[:, -1]])
    return np.linalg.lstsq(filled[has_b], b[has_b])[0]


def imputer_on_both(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    table = _imputed(np.column_stack([A[:, :-1], b]))
    return np.linalg.lstsq(np.column_stack([table[:, :-1], A[:, -1]]), table[:, -1])[0]
