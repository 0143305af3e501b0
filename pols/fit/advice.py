"""The remedies that `pols fit` offers for a table's faults, in terms of its flags."""

import re
import shlex

from pols.readers.request import Advice

_MEANS_MISSING = re.compile(
    r"\W+|x+|n\W?[adkr]\W*|k\W*a\W*|dk|na[nt]_?|nil|void|blank|empty|unk|skip(ped)?|refus\w+|"
    r"declined|withheld|suppressed|(un|not |don.?t |no )(known?|avail\w*|applic\w*|answer\w*|"
    r"recorded|stated|data|response|value)|miss(ing)?( \w+)?|prefer not.*",
    re.IGNORECASE,
)


def code_option(column: str, code: str) -> str:
    return f"--na-in {shlex.quote(f'{column}={code}')}"


def fill_option(column: str, value: str) -> str:
    return f"--fill {shlex.quote(f'{column}={value}')}"


def _may_mean_missing(word: str) -> bool:
    return bool(_MEANS_MISSING.fullmatch(word.strip()))


class PredictionAdvice(Advice):
    """The remedies for a file of new rows, whose columns the fit has settled."""

    decimal_options = "--decimal . or --decimal ,"
    encoding_option = "--encoding {}"

    def for_word(self, word: str, column: str, is_target: bool) -> str:
        if _may_mean_missing(word):
            return f"correct it, or pass {code_option(column, word.strip())} if it means missing"
        return "correct it"

    def for_missing_level(self, word: str) -> str:
        return f"if it is a level, pass --not-na {shlex.quote(word)}"


class FitAdvice(PredictionAdvice):
    """The remedies for the table that is fitted, whose columns the user may still choose."""

    for_infinity = "correct it, or empty the cell"
    for_listed_choices = "if it lists choices, pass --exclude"
    for_summary = "to keep every row, pass --all-rows"
    for_index_column = "to use it, name it in --columns"

    def __init__(self, columns_are_named: bool) -> None:
        self._columns_are_named = columns_are_named

    def for_word(self, word: str, column: str, is_target: bool) -> str:
        if is_target or _may_mean_missing(word):
            return super().for_word(word, column, is_target)
        name = shlex.quote(column)
        if self._columns_are_named:
            return f"correct it, or pass --categorical {name} if the column holds categories"
        return f"correct it, or leave the column out with --exclude {name}"

    def for_text_target(self, word: str, column: str) -> str:
        if _may_mean_missing(word):
            return super().for_text_target(word, column)
        return (
            "pols fits a number, and has no logistic regression; if the target has two answers, "
            "such as yes and no, write them as 1 and 0: each weight is then a change in the "
            "probability of a 1"
        )

    def for_text_column(self, word: str, column: str, has_numbers: bool) -> str:
        if has_numbers and _may_mean_missing(word):
            return f"if that means missing, pass {code_option(column, word)}"
        return f"to use it as categories, pass --categorical {shlex.quote(column)}"
