"""What can be read in two ways in a table, and the one error that asks about all of it."""

import shlex
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from pols.errors import InputError, listing

_MOST_SHOWN = 50  # doubts; the command lines settle all of them
_AS_IS_IN_A_CONFIG = "if the data are right as they stand, add `as_is: true` under `data`"


class Reading(NamedTuple):
    advice: str  # the words that lead up to the flags
    flags: Sequence[str]  # of `pols fit`, each with its value


class Doubt(NamedTuple):
    """Something that would change the weights, with the flags for each way to read it."""

    finding: str
    remedy: str  # how to mend the file
    first: Reading | None = None  # the likelier or safer one
    second: Reading | None = None
    may_stand: bool = True  # `as_is` settles it


def flag(name: str, value: str) -> str:
    return f"{name} {shlex.quote(value)}"


def column_flag(name: str, column: str) -> str:
    """A flag that takes names between commas, so that a name with a comma needs double quotes."""
    if "," in column or '"' in column:
        column = '"' + column.replace('"', '""') + '"'
    return flag(name, column)


def missing_flag(column: str, value: str) -> str:
    return flag("--na-in", f"{column}={value}")


def as_is(condition: str) -> Reading:
    return Reading(f"{condition}, pass", ["--as-is"])


def refusal(doubts: Sequence[Doubt], command: Sequence[str] = ()) -> InputError:
    """The error for these doubts. Without a command line, it speaks to a config's author."""
    if not command:
        parts = [f"{doubt.finding}; {doubt.remedy}" for doubt in doubts]
        ending = [_AS_IS_IN_A_CONFIG] if any(doubt.may_stand for doubt in doubts) else []
    else:
        parts = list(map(_with_readings, doubts))
        ending = _commands(doubts, shlex.join(command))
    if len(parts) > 1:
        heading = f"{len(parts):,} things are in doubt"
        if len(parts) > _MOST_SHOWN:
            heading += f", and these are the first {_MOST_SHOWN}"
        parts = [heading, *(f"- {part}" for part in parts[:_MOST_SHOWN])]
    return InputError("\n".join([*parts, *ending]))


def which_sheet(titles: Sequence[str], file: str, command: Sequence[str]) -> InputError:
    """The error for several worksheets that would do. The other doubts depend on the answer."""
    fault = f"the sheets {listing(map(repr, titles))} would all do; name one after a colon"
    if not command:
        return InputError(f"{fault}, as in `FILE:{titles[0]}`")
    lines = [f"{fault}:"]
    for title in titles:
        named = (f"{word}:{title}" if word == file else word for word in command)
        lines.append(f"    {shlex.join(named)}")
    return InputError("\n".join(lines))


def _with_readings(doubt: Doubt) -> str:
    first = _worded(doubt.first) if doubt.first else doubt.remedy
    if doubt.second is None:
        return f"{doubt.finding}; {first}"
    return f"{doubt.finding}\n    (a) {first}\n    (b) {_worded(doubt.second)}"


def _worded(reading: Reading) -> str:
    return " ".join([reading.advice, *reading.flags])


def _commands(doubts: Sequence[Doubt], command: str) -> list[str]:
    """The command line with all first readings, and with all second ones."""
    firsts = [doubt.first for doubt in doubts]
    seconds = [doubt.second or doubt.first for doubt in doubts]
    has_letters = any(doubt.second for doubt in doubts)
    lines = []
    for letter, readings in {"a": firsts, "b": seconds}.items():
        flags = dict.fromkeys(chain.from_iterable(reading.flags for reading in readings if reading))
        line = " ".join(["   ", command, *flags])
        if flags and line not in lines:
            lines += [f"With ({letter}):" if has_letters else "With that:", line]
    return lines
