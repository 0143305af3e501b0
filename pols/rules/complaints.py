"""numba's pages of error, as a clause in the user's own words: their line, and their call."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from pols.errors import excerpt as shortened
from pols.usercode.excerpts import Excerpt

# Each finds a name that numba stumbled over.
_NAMING_A_CULPRIT = (
    r"unsupported NumPy function '([\w.]+)'",
    r"Unknown attribute '(\w+)'",
    r"Untyped global name '(\w+)'",
    r"assigned to variable '(\w+)' in globals",
    r"Function\(<(?:built-in )?\w+ '?([\w.]+)",
    r"BoundFunction\(([\w.]+) for",
    r"BoundFunction\(\(<class [^>]*>, '(\w+)'",
    r"'(@)'",
)
_NAMING_A_LINE = r'File "([^"]+)", line (\d+)|\b(?:at|from) (.+?) \((\d+)\)'


def complaint_of(error: Exception, excerpts: list[Excerpt]) -> str:
    message = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # colours
    names = _culprits(message)
    for line, excerpt in _own_lines(message, excerpts):
        uses = (_smallest_use(name, excerpt, line) for name in names)
        quoted = next(filter(None, uses), excerpt.line_at(line))
        return f"numba cannot compile `{_short(quoted)}` in {excerpt.place(line)}"
    return f"numba cannot compile {use_of(names[0], excerpts) if names else 'it'}"


def use_of(name: str, excerpts: list[Excerpt]) -> str:
    """Its first use, with the place; or the bare name, if there is no source."""
    for excerpt in excerpts:
        for line in range(excerpt.line, excerpt.line + excerpt.text.count("\n") + 1):
            if quoted := _smallest_use(name, excerpt, line):
                return f"`{_short(quoted)}` in {excerpt.place(line)}"
    return f"`{name}`"


def _culprits(message: str) -> list[str]:
    """In numba's order, which begins with the innermost."""
    matches = [match for pattern in _NAMING_A_CULPRIT for match in re.finditer(pattern, message)]
    matches.sort(key=lambda match: match.start())
    return [match[1].rpartition(".")[2] for match in matches]


def _own_lines(message: str, excerpts: list[Excerpt]) -> Iterator[tuple[int, Excerpt]]:
    for match in re.finditer(_NAMING_A_LINE, message):
        file = match[1] or match[3]
        line = int(match[2] or match[4])
        for excerpt in excerpts:
            if Path(excerpt.file).name == Path(file).name and excerpt.line_at(line):
                yield line, excerpt


def _smallest_use(name: str, excerpt: Excerpt, line: int) -> str | None:
    """The call, product or subscript on this line that has the name; or else the attribute."""
    nodes = [node for node in excerpt.nodes() if isinstance(node, ast.expr)]
    on_the_line = [node for node in nodes if node.lineno <= line <= (node.end_lineno or line)]
    uses = [node for node in on_the_line if _is_a_use(name, node)]
    attributes = [node for node in on_the_line if getattr(node, "attr", "") == name]
    return min(map(ast.unparse, uses or attributes), key=len, default=None)


def _is_a_use(name: str, node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return name == "@" and isinstance(node.op, ast.MatMult)
    if isinstance(node, ast.Subscript):
        return _has(name, node.value)
    return isinstance(node, ast.Call) and _has(name, node.func)


def _has(name: str, dotted: ast.expr) -> bool:
    """Whether the name is a part of one such as scipy.linalg.solve."""
    if isinstance(dotted, ast.Attribute):
        return dotted.attr == name or _has(name, dotted.value)
    return isinstance(dotted, ast.Name) and dotted.id == name


def _short(code: str | None) -> str:
    start = shortened(code)
    return start if start == code else start + "…"
