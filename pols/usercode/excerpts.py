"""The source of the functions that a user's function reaches, for messages and for the record."""

import ast
import inspect
import io
import linecache
import tokenize
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import NamedTuple


class Excerpt(NamedTuple):
    file: str
    line: int  # its first
    text: str

    def nodes(self) -> Iterator[ast.AST]:
        """With the line numbers of the file. A lambda's line may not parse, and has none."""
        opening = "if True:\n" if self.text[0].isspace() else ""
        with suppress(SyntaxError):
            tree = ast.parse(opening + self.text)
            yield from ast.walk(ast.increment_lineno(tree, self.line - 1 - opening.count("\n")))

    def line_at(self, line: int) -> str | None:
        lines = self.text.split("\n")
        position = line - self.line
        return lines[position].strip() if 0 <= position < len(lines) else None

    def place(self, line: int) -> str:
        return f"line {line} of {Path(self.file).name}"


def excerpts_of(functions: Iterable[FunctionType], texts: Mapping[str, str]) -> list[Excerpt]:
    """`texts` are those of files that are known. A function typed at a prompt has no excerpt."""
    found = []
    for function in functions:
        file = function.__code__.co_filename
        first = function.__code__.co_firstlineno
        with suppress(SyntaxError, tokenize.TokenError):  # the file has been edited since
            if lines := _lines(file, texts)[first - 1 :]:
                found.append(Excerpt(file, first, "".join(inspect.getblock(lines))))
    return list(dict.fromkeys(found))


def _lines(file: str, texts: Mapping[str, str]) -> list[str]:
    if file in texts:
        return io.StringIO(texts[file], newline=None).readlines()
    linecache.checkcache(file)
    return linecache.getlines(file)
