"""The errors that pols raises on purpose, and the phrases that their messages share."""

from collections.abc import Iterable

NEEDS_COMPLETE_DATA = (
    "an experiment needs complete data (for a table with holes, add `drop_incomplete: true` under "
    "`data`, or use `pols fit`)"
)
QUOTED_LENGTH = 40  # characters of a cell, a word or a row that a message shows
_MOST_LISTED = 6  # names that still fit in a line
_MOST_CHOICES = 25  # listed in a remedy; it covers all keys of a curve
_LONGEST_REASON = 200  # characters: other libraries may quote a whole line of data
_LONGEST_EXCERPT = 60  # characters of a user's value, enough to find it again


class PolsError(Exception):
    """Work or a check has failed. The command line then exits with status 1.

    It is the base of all errors that pols raises on purpose, and its message names the cause.
    """


class InputError(PolsError, ValueError):
    """A call, a config or a file is at fault. The command line then exits with status 2."""


class SettingError(InputError):
    """A config key is at fault, or with no `key` a whole curve. The config adds file and line."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


def missing_extra(purpose: str, extra: str) -> str:
    return (
        f"{purpose} needs the extra pols[{extra}]; "
        f"in the pols checkout, run: pip install '.[{extra}]'"
    )


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word is probably a misspelling of."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, or a list of the choices."""
    distinct = dict.fromkeys(choices)
    if (match := nearest(word, distinct)) is not None:
        return f"did you mean {match!r}?"
    return f"choose from {listing(distinct, most=_MOST_CHOICES)}"


def listing(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    names = list(names)
    shown = ", ".join(names[:most])
    if len(names) <= most:
        return shown
    return f"{shown} and {len(names) - most:,} more"


def one_of(names: Iterable[str]) -> str:
    """The names in quotes, as in "'a', 'b' or 'c'"."""
    *others, last = map(repr, names)
    return f"{', '.join(others)} or {last}"


def clauses(*parts: str | None) -> str:
    """A message from a fault and its remedies, leaving out those that do not apply."""
    return "; ".join(part for part in parts if part)


def excerpt(value: object) -> str:
    return str(value)[:_LONGEST_EXCERPT]


def reason(error: object) -> str:
    """Another library's exception, as one line."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0][:_LONGEST_REASON]


def describe_failure(error: BaseException) -> str:
    return f"{type(error).__name__}: {reason(error)}"
