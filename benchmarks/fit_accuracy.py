"""`pols.solve` against common practice, on real tables with holes cut into them.

The error is that of the fitted values, ‖A(x − x*)‖² / ‖Ax* − mean‖², where x* is the least-squares
fit to the complete table. Name `errors`, `coverage` or `papers_problem` to run one part.
"""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import statsmodels.api as sm
from measure import print_table, run_parts
from scipy.special import expit
from scipy.stats import gmean
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from threadpoolctl import threadpool_limits

import pols
from pols.fit.report import weight_table
from pols.problem.gaussian import gaussian_problem

MASKS = 11
DRAWS = 40
MOST_DRAWN_ROWS = 1000
# A data set and its target; None is the package's own choice, or else the last column.
TABLES = {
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


def chances(table: np.ndarray) -> dict[str, np.ndarray]:
    """For each way of cutting holes, the chance that each cell is removed."""
    rising = expit(2 * table[:, -1:])
    columns = np.arange(table.shape[1])
    strongest = abs(table[:, -1] @ table[:, :-1]).argmax()
    return {
        "10% by chance": np.full(table.shape, 0.1),
        "30% by chance": np.full(table.shape, 0.3),
        "all columns by the target": 0.4 * rising * (columns < columns[-1]),
        "one column by the target": 0.8 * rising * (columns == strongest),
    }


def cut(table: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(table.shape) < chance, np.nan, table)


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
    "imputer on A": filling(IterativeImputer(random_state=0).fit_transform),
    "imputer on A, b": lambda t: least_squares(IterativeImputer(random_state=0).fit_transform(t)),
    "em": with_pols("em"),
    "auto": with_pols("auto"),
}


def compare(table: np.ndarray, chance: np.ndarray) -> dict[str, np.ndarray]:
    """Each method's median error and time. No answer counts as an infinite error."""
    rng = np.random.default_rng(0)
    fitted = design(table) @ least_squares(table)
    results = {name: [] for name in METHODS}
    for _ in range(MASKS):
        holed = cut(table, chance, rng)
        for name, method in METHODS.items():
            start = time.perf_counter()
            x = method(holed)
            seconds = time.perf_counter() - start
            error = np.mean((design(table) @ x - fitted) ** 2) / fitted.var()
            results[name].append((np.inf if np.isnan(error) else error, seconds))
    return {name: np.median(pairs, axis=0) for name, pairs in results.items()}


def tables() -> Iterator[tuple[str, np.ndarray]]:
    for name, target in TABLES.items():
        table = load(name, target)
        yield f"{name}, {len(table)}×{table.shape[1] - 1}", table


def errors() -> None:
    """The error of `auto` over that of `em`, and over that of the better imputer."""
    ratios = {}
    for label, table in tables():
        ratios[label] = []
        for chance in chances(table).values():
            results = compare(table, chance)
            imputer = min(results["imputer on A"], results["imputer on A, b"], key=tuple)
            over_em, _ = results["auto"] / results["em"]
            over_imputer, slowness = results["auto"] / imputer
            ratios[label].append([over_em, over_imputer, 1 / slowness])
    means = gmean(list(ratios.values()))
    ratios["**geometric mean**"] = means
    rows = [[label, *(f"{a:.2f}, {b:.2g}" for a, b, _ in row)] for label, row in ratios.items()]
    rows.append(["speed ÷ the imputer's", *(f"{speed:.1f}×" for speed in means[:, 2])])
    print_table(["table", *chances(table)], rows)


def share_covered(table: np.ndarray, chance: np.ndarray) -> float:
    """Take the table as a population, and count the intervals that hold its weights."""
    rng = np.random.default_rng(0)
    truth = least_squares(table)
    covers = []
    for _ in range(DRAWS):
        drawn = rng.integers(len(table), size=min(len(table), MOST_DRAWN_ROWS))
        holed = cut(table[drawn], chance[drawn], rng)
        with suppress(pols.InputError):  # too few rows
            found = weight_table(pols.solve(holed[:, :-1], holed[:, -1], intercept=True))
            covers.extend(((found.low < truth) & (truth < found.high))[~np.isnan(found.low)])
    return np.mean(covers) if len(covers) >= DRAWS else np.nan


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{share:.0%}"


def coverage() -> None:
    shares = {}
    for label, table in tables():
        shares[label] = [share_covered(table, chance) for chance in chances(table).values()]
    shares["**mean**"] = np.nanmean(list(shares.values()), axis=0)
    rows = [[label, *map(percent, row)] for label, row in shares.items()]
    print_table(["table", *chances(table)], rows)


def papers_problem() -> None:
    """1000×200 at p = q = 0.9: the error of `auto` over that of mean filling."""
    mean_fill = filling(lambda A: np.where(np.isnan(A), np.nanmean(A, axis=0), A))
    rows = []
    for rhs in ("consistent", "inconsistent"):
        problem = gaussian_problem(0, 1000, 200, rhs)
        rng = np.random.default_rng(0)
        ratios = []
        for _ in range(MASKS):
            holed = cut(np.column_stack([problem.A, problem.b]), np.array(0.1), rng)
            ours = METHODS["auto"](holed)[:-1] - problem.x_star
            theirs = mean_fill(holed)[:-1] - problem.x_star
            ratios.append(ours @ ours / (theirs @ theirs))
        rows.append([rhs, f"{np.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"])
    print_table(["b", "`auto` ÷ mean fill"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the imputer seldom meets its own stopping rule
    logging.disable()
    with threadpool_limits(1):
        run_parts(errors, coverage, papers_problem)
