"""What to say of a word among numbers. No hint, if followed, may erase real data."""

import re
import shlex

from pols.readers.request import Request

_MEANS_MISSING = re.compile(
    r"\W+|x+|n\W?[adkr]\W*|k\W*a\W*|dk|na[nt]_?|nil|void|blank|empty|unk|skip(ped)?|refus\w+|"
    r"declined|withheld|suppressed|(un|not |don.?t |no )(known?|avail\w*|applic\w*|answer\w*|"
    r"recorded|stated|data|response|value)|miss(ing)?( \w+)?|prefer not.*",
    re.IGNORECASE,
)


def code_option(column: str, code: str) -> str:
    return f"--na-in {shlex.quote(f'{column}={code}')}"


def may_mean_missing(word: str) -> bool:
    return bool(_MEANS_MISSING.fullmatch(word.strip()))


def remedy(word: str, column: str, is_target: bool, request: Request) -> str:
    if request.purpose == "experiment":
        return "an experiment needs a number in every cell"
    if may_mean_missing(word):
        return f"correct it, or pass {code_option(column, word.strip())} if it means missing"
    if is_target or request.purpose == "prediction":
        return "correct it"
    name = shlex.quote(column)
    if request.columns is not None:
        return f"correct it, or pass --categorical {name} if the column holds categories"
    return f"correct it, or leave the column out with --exclude {name}"
