"""The fitting methods, what each assumes, and the sizes that each takes."""

from typing import NamedTuple

from pols.errors import InputError

_AT_RANDOM = (
    "whether a value is missing may depend on the row's observed values, "
    "but not on the value itself"
)
_BY_CHANCE = "each cell is missing by pure chance, independently of all values and other cells"
ASSUMPTIONS = {
    "ols": "whether a target is missing may depend on the predictors, but not on the target",
    "em": _AT_RANDOM + "; columns are jointly Gaussian",
    "em-shrunk": _AT_RANDOM + "; columns depend on each other roughly linearly",
    "debiased": _BY_CHANCE,
    "sgd": _BY_CHANCE,
}
MAX_COLUMNS = {"ols": 5000, "em": 500, "em-shrunk": 500, "debiased": 5000, "sgd": 20_000}
MAX_INFORMATION_COLUMNS = 60  # for the standard errors of em and em-shrunk
MAX_RESAMPLES = 100_000
METHODS = ("auto", *MAX_COLUMNS)


class Options(NamedTuple):
    """As in `pols.solve`."""

    method: str = "auto"
    intercept: bool = False
    bootstrap: int = 0
    seed: int = 0
    standard_errors: bool = True
    robust: bool = False


def require_width(method: str, columns: int) -> None:
    limit = MAX_COLUMNS.get(method, MAX_COLUMNS["sgd"])
    if columns > limit:
        remedy = "use the method sgd, or" if columns <= MAX_COLUMNS["sgd"] else "please"
        raise InputError(
            f"{columns:,} columns, and the method {method} takes at most {limit:,}; "
            f"{remedy} choose fewer columns"
        )
