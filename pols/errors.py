"""The errors that pols raises on purpose, and the phrases that their messages share."""

from collections.abc import Iterable


class PolsError(Exception):
    """Work or a check failed. The command line exits with status 1."""


class InputError(PolsError, ValueError):
    """A call, config or file is at fault. The command line exits with status 2."""


def missing_extra(purpose: str, extra: str) -> str:
    return (
        f"{purpose} needs the extra pols[{extra}]; "
        f"in the pols checkout, run: pip install '.[{extra}]'"
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, or a list of the choices."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    return f"choose from {listing(folded.values(), most=25)}"


def listing(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def reason(error: object) -> str:
    """Another library's exception, as one line."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0][:200]
