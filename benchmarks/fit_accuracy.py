"""`pols.solve` against common practice, on real tables with cells removed at random.

The error is that of the fitted values, ‖A(x − x*)‖² / ‖Ax* − mean‖², where x* is the least-squares
fit to the complete table. With --tuning it runs on the tables that the shrinkage was chosen on.
"""

import logging
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import statsmodels.api as sm
from measure import print_machine, print_table
from scipy.stats import gmean
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from threadpoolctl import threadpool_limits

import pols
from pols.problem.gaussian import gaussian_problem

MASKS = 11
# A data set and its target; None is the package's own choice, or else the last column.
REPORTED = {
    "diabetes": None,
    "wine": None,
    "breast_cancer": None,
    "anes96": None,
    "fair": None,
    "randhie": None,
    "macrodata": "unemp",
    "longley": None,
    "stackloss": None,
}
TUNING = dict.fromkeys(("iris", "statecrime", "ccard", "grunfeld", "scotland", "copper"))
TUNING |= {"modechoice": "gc", "elnino": "DEC"}


def load(name: str, target: str | None) -> np.ndarray:
    """Standardised columns, with the target last."""
    if hasattr(datasets, f"load_{name}"):
        A, b = getattr(datasets, f"load_{name}")(return_X_y=True)
        table = np.column_stack([A, b]) if name == "diabetes" else A
    else:
        dataset = getattr(sm.datasets, name).load_pandas()
        frame, target = dataset.data.select_dtypes("number").dropna(), target or dataset.endog_name
        table = np.column_stack([frame.drop(columns=target), frame[target]]).astype(float)
    return (table - table.mean(axis=0)) / table.std(axis=0)


def design(table: np.ndarray) -> np.ndarray:
    return np.column_stack([table[:, :-1], np.ones(len(table))])


def least_squares(table: np.ndarray) -> np.ndarray:
    rows = table[~np.isnan(table).any(axis=1)]
    if len(rows) < table.shape[1]:
        return np.full(table.shape[1], np.nan)
    return np.linalg.lstsq(design(rows), rows[:, -1])[0]


def filling(fill: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Fill the predictors, and fit on the rows that have a target."""
    return lambda table: least_squares(np.column_stack([fill(table[:, :-1]), table[:, -1]]))


def with_pols(method: str) -> Callable[[np.ndarray], np.ndarray]:
    def fit(table: np.ndarray) -> np.ndarray:
        try:
            solution = pols.solve(
                table[:, :-1], table[:, -1], method=method, intercept=True, standard_errors=False
            )
        except pols.InputError:  # too few rows
            return np.full(table.shape[1], np.nan)
        return np.append(solution.x, solution.intercept)

    return fit


METHODS = {
    "drop rows": least_squares,
    "mean fill": filling(lambda A: np.where(np.isnan(A), np.nanmean(A, axis=0), A)),
    "imputer on A": filling(IterativeImputer(random_state=0).fit_transform),
    "imputer on A, b": lambda t: least_squares(IterativeImputer(random_state=0).fit_transform(t)),
    "debiased": with_pols("debiased"),
    "auto": with_pols("auto"),
}


def compare(table: np.ndarray, removed: float) -> dict[str, np.ndarray]:
    """Each method's error and time, for each mask. No answer counts as an infinite error."""
    rng, fitted = np.random.default_rng(0), design(table) @ least_squares(table)
    results = {name: [] for name in METHODS}
    for _ in range(MASKS):
        holed = np.where(rng.random(table.shape) < removed, np.nan, table)
        for name, method in METHODS.items():
            start = time.perf_counter()
            x = method(holed)
            seconds = time.perf_counter() - start
            error = np.mean((design(table) @ x - fitted) ** 2) / fitted.var()
            results[name].append((np.inf if np.isnan(error) else error, seconds))
    return {name: np.array(pairs).T for name, pairs in results.items()}


def on_the_papers_problem() -> None:
    """1000×200 at p = q = 0.9: the error of `auto` over that of mean filling."""
    rows = []
    for rhs in ("consistent", "inconsistent"):
        problem, rng, ratios = gaussian_problem(0, 1000, 200, rhs), np.random.default_rng(0), []
        table = np.column_stack([problem.A, problem.b])
        for _ in range(MASKS):
            holed = np.where(rng.random(table.shape) < 0.1, np.nan, table)
            ours, theirs = (
                METHODS[name](holed)[:-1] - problem.x_star for name in ("auto", "mean fill")
            )
            ratios.append(ours @ ours / (theirs @ theirs))
        rows.append([rhs, f"{np.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"])
    print_table(["b", "`auto` ÷ mean fill"], rows)


def main() -> None:
    rows, error_ratios, speed_ratios = [], [], []
    for name, target in (TUNING if "--tuning" in sys.argv else REPORTED).items():
        table = load(name, target)
        for removed in (0.1, 0.3):
            results = compare(table, removed)
            errors = {method: np.median(error) for method, (error, _) in results.items()}
            rival = min(("imputer on A", "imputer on A, b"), key=errors.__getitem__)
            error_ratios.append(errors["auto"] / errors[rival])
            speed_ratios.append(np.median(results[rival][1] / results["auto"][1]))
            cells = [f"{e:.2g}" if np.isfinite(e) else "–" for e in errors.values()]
            size = f"{name}, {len(table)}×{table.shape[1] - 1}"
            rows.append(
                [
                    size,
                    f"{removed:.0%}",
                    *cells,
                    f"{error_ratios[-1]:#.3g}",
                    f"{speed_ratios[-1]:.1f}×",
                ]
            )
    for share, part in {
        "10%": slice(0, None, 2),
        "30%": slice(1, None, 2),
        "both": slice(None),
    }.items():
        means = [f"{gmean(error_ratios[part]):.2f}", f"{gmean(speed_ratios[part]):.1f}×"]
        rows.append(["**geometric mean**", share, *[""] * len(METHODS), *means])
    print_table(["table", "removed", *METHODS, "error ratio", "speed"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the imputer seldom meets its own stopping rule
    logging.disable()
    print_machine()
    with threadpool_limits(1):
        main()
        on_the_papers_problem()
