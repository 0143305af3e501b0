"""Commands that take `--set`, and show how to write it when a key was set in another way."""

import re
import shlex
from collections.abc import Iterator, Sequence

import click

from pols.errors import InputError

_SET = "--set"
_NAME = r"[^\W\d][\w.-]*"
_BETWEEN_ASSIGNMENTS = re.compile(rf"[,;\s]+(?={_NAME}\s*=)")
_ASSIGNMENT = re.compile(rf"(?P<name>{_NAME}) *(?P<sign>[=: ]) *(?P<value>.*?)[,;]?")
_HAS_FREE_TEXT = re.compile(r"(label|math) *=|[{\[]")  # which may look like further assignments
_CONFIG_SUFFIXES = (".yaml", ".yml", ".npz")

set_option = click.option(
    _SET, "assignments", multiple=True, metavar="KEY=VALUE", help="Override a config key."
)


class ConfigCommand(click.Command):
    """Adds a remedy only once the command has failed, so that it never changes a meaning."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        context.meta[__name__] = given = list(args)
        try:
            return super().parse_args(context, args)
        except click.UsageError as error:
            if remedy := _remedy(given):
                raise InputError(f"{error.message.rstrip('.')}; {remedy}") from None
            raise

    def invoke(self, context: click.Context) -> object:
        try:
            return super().invoke(context)
        except InputError as error:
            if remedy := _remedy(context.meta[__name__]):
                raise InputError(f"{error}; {remedy}") from None
            raise


def _remedy(args: Sequence[str]) -> str | None:
    from pols.config.settings import unit_warning

    found = list(_assignments_in(args))
    if all(is_right for _, is_right in found):
        return None
    words = (word for assignment, _ in found for word in (_SET, assignment))
    return f"to set config keys, write {shlex.join(words)}{unit_warning(' '.join(args))}"


def _assignments_in(args: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """Each KEY=VALUE that these arguments probably mean, and whether it is written as one."""
    from pols.config.settings import key_meant_by

    words = [part for arg in args for part in (arg.split("=", 1) if arg.startswith("-") else [arg])]
    words = [word for word in words if word != "="]
    for previous, word, following in zip(["", *words], words, [*words[1:], "--"], strict=False):
        has_a_value = not (following.startswith("--") or following.endswith(_CONFIG_SUFFIXES))
        is_a_stray = "=" in word and not word.endswith(_CONFIG_SUFFIXES)
        if word.startswith("-") and (key := key_meant_by(word.lstrip("-"))):  # --p 0.5
            yield f"{key}={following if has_a_value else 'true'}", False
        elif previous == _SET and (key := key_meant_by(word)) and has_a_value:  # --set p 0.5
            yield f"{key}={following}", False
        elif previous == _SET or is_a_stray:  # --set p=0.5,q=0.5 or --set p=0.5 q=0.5
            parts = [word] if _HAS_FREE_TEXT.search(word) else _BETWEEN_ASSIGNMENTS.split(word)
            for match in filter(None, map(_ASSIGNMENT.fullmatch, parts)):
                is_right = previous == _SET and len(parts) == 1 and match["sign"] == "="
                if is_right or key_meant_by(match["name"]):
                    yield f"{match['name']}={match['value']}", is_right
