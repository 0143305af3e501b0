"""What can be asked of a fit: its options, and each method with its assumptions and limits."""

from typing import Literal, NamedTuple

from pols.errors import InputError

MAX_RESAMPLES = 100_000  # a hundred times what is plenty, so that a slip is refused at once

MAX_INFORMATION_COLUMNS = 60  # for EM's standard errors, whose matrices have n⁴/4 entries

_AT_RANDOM = (
    "whether a value is missing may depend on the row's observed values, "
    "but not on the value itself"
)
_BY_CHANCE = "each cell is missing by pure chance, independently of all values and other cells"

Errors = Literal["usual", "HC0", "HC3"]  # the last two are sandwiches


class Options(NamedTuple):
    """The options of a fit, which `pols.solve` describes."""

    method: str = "auto"
    intercept: bool = False
    bootstrap: int = 0
    seed: int = 0
    standard_errors: bool = True
    robust: bool = False
    has_threads: bool = True  # for a large table; a trial's clock sees only its own thread

    @property
    def errors(self) -> Errors:
        if self.method in ("auto", MIXTURE.name):
            return "HC3"
        return "HC0" if self.robust else "usual"

    def fell_back_on(self, method: "FitMethod", used: str) -> bool:
        """Whether this method was used, although another or `auto` was asked for."""
        return used == method.name and self.method != method.name


class FitMethod(NamedTuple):
    name: str
    assumes: str
    max_columns: int  # beyond which its matrices take too long or too much memory
    source_of_errors: str | None = None  # in words, if it has standard errors
    models_holes: bool = False  # by EM, so that it also learns from rows without a target
    needs_independent_holes: bool = False


OLS = FitMethod(
    name="ols",
    assumes="whether a target is missing may depend on the predictors, but not on the target",
    max_columns=5000,
    source_of_errors="the usual ones",
)
EM = FitMethod(
    name="em",
    assumes=f"{_AT_RANDOM}; columns are jointly Gaussian",
    max_columns=500,
    source_of_errors="from the observed information",
    models_holes=True,
)
EM_SHRUNK = EM._replace(
    name="em-shrunk", assumes=f"{_AT_RANDOM}; columns depend on each other roughly linearly"
)
MIXTURE = EM._replace(
    name="mixture",
    assumes=f"{_AT_RANDOM}; rows are a mixture of Gaussians, also where few of them are complete",
    max_columns=MAX_INFORMATION_COLUMNS,
    source_of_errors="from refitting the best mixtures to resampled rows",
)
DEBIASED = FitMethod(
    name="debiased", assumes=_BY_CHANCE, max_columns=5000, needs_independent_holes=True
)
SGD = DEBIASED._replace(name="sgd", max_columns=20_000)

FIT_METHODS = {method.name: method for method in (OLS, EM, EM_SHRUNK, MIXTURE, DEBIASED, SGD)}
METHOD_NAMES = ("auto", *FIT_METHODS)


def require_width(name: str, columns: int) -> None:
    limit = FIT_METHODS.get(name, SGD).max_columns
    if columns > limit:
        remedy = "use the method sgd, or" if columns <= SGD.max_columns else "please"
        raise InputError(
            f"{columns:,} columns, and the method {name} takes at most {limit:,}; "
            f"{remedy} choose fewer columns"
        )
