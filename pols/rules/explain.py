"""Why numba cannot compile a rule, or why its machine code differs, in the user's own lines."""

import ast
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pols.errors import excerpt
from pols.usercode.syntax import Syntax, name_of

# Each finds a name that numba stumbled over.
_NAMING_A_NAME = (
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

_MOST_NAMED = 2  # causes in one notice
_SORTING = {"argsort", "argpartition", "partition"}
_NARROW = {"float32", "float16", "int8", "int16", "int32", "uint8", "uint16", "uint32"}


def refusal_of(error: Exception, syntaxes: list[Syntax]) -> str:
    """Turn numba's pages of error into a clause that names the user's line and call."""
    message = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # colours
    names = _names_blamed(message)
    for line, syntax in _own_lines(message, syntaxes):
        uses = (_smallest_use(name, syntax, line) for name in names)
        quoted = next(filter(None, uses), syntax.lines()[line].strip())
        return f"numba cannot compile `{_short(quoted)}` in {syntax.place(line)}"
    return f"numba cannot compile {use_of(names[0], syntaxes) if names else 'it'}"


def use_of(name: str, syntaxes: list[Syntax]) -> str:
    """Quote the first use of a name with its place, or the bare name if there is no source."""
    for syntax in syntaxes:
        for line in syntax.lines():
            if quoted := _smallest_use(name, syntax, line):
                return f"`{_short(quoted)}` in {syntax.place(line)}"
    return f"`{name}`"


def _names_blamed(message: str) -> list[str]:
    """The names that numba's message stumbles over, the innermost first."""
    matches = [match for pattern in _NAMING_A_NAME for match in re.finditer(pattern, message)]
    matches.sort(key=lambda match: match.start())
    return [match[1].rpartition(".")[2] for match in matches]


def _own_lines(message: str, syntaxes: list[Syntax]) -> Iterator[tuple[int, Syntax]]:
    for match in re.finditer(_NAMING_A_LINE, message):
        file = match[1] or match[3]
        line = int(match[2] or match[4])
        for syntax in syntaxes:
            if Path(syntax.file).name == Path(file).name and line in syntax.lines():
                yield line, syntax


def _smallest_use(name: str, syntax: Syntax, line: int) -> str | None:
    """The shortest call, product, subscript or attribute on this line that has the name."""
    nodes = [node for node in syntax.nodes if isinstance(node, ast.expr)]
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
    start = excerpt(code)
    return start if start == code else start + "…"


class _Cause(NamedTuple):
    """A known way in which numba differs from Python, and how the source shows it."""

    is_shown_by: Callable[[ast.AST], bool]
    explanation: str


def likely_cause(syntaxes: list[Syntax]) -> str:
    """Name the lines that may mean one thing in Python and another as machine code."""
    suspects = []
    for cause in _CAUSES:
        places = (
            syntax.place(node.lineno)
            for syntax in syntaxes
            for node in syntax.nodes
            if isinstance(node, ast.expr | ast.stmt) and cause.is_shown_by(node)
        )
        if place := next(places, None):
            suspects.append(f"{place}, {cause.explanation}")
    if not suspects:
        return _USUAL
    return "the likely cause is " + ", or ".join(suspects[:_MOST_NAMED])


def _is_a_power_of_whole_numbers(node: ast.AST) -> bool:
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift)):
        return False
    if _is_surely_a_float(node.left) or _is_surely_a_float(node.right):
        return False
    is_a_square = isinstance(node.right, ast.Constant) and node.right.value == 2
    return not is_a_square


def _is_surely_a_float(node: ast.expr) -> bool:
    for part in ast.walk(node):
        if isinstance(part, ast.Div) or getattr(part, "attr", "") in ("alpha", "p", "q", "A", "b"):
            return True
        if isinstance(part, ast.Constant) and isinstance(part.value, float):
            return True
    return False


def _adds_truth_values(node: ast.AST) -> bool:
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)):
        return False
    return _is_a_truth_value(node.left) and _is_a_truth_value(node.right)


def _is_a_truth_value(node: ast.expr) -> bool:
    while isinstance(node, ast.Subscript):
        node = node.value

    return isinstance(node, ast.Compare) or "seen" in name_of(node)


def _writes_over_its_operand(node: ast.AST) -> bool:
    if isinstance(node, ast.AugAssign):
        target: ast.expr = node.target
    elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
        target = node.targets[0]
    else:
        return False
    if not isinstance(node.value, ast.Subscript):
        return False
    has_a_slice = any(isinstance(part, ast.Slice) for part in ast.walk(node.value.slice))
    return has_a_slice and _array_of(target) == _array_of(node.value)


def _array_of(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript):
        node = node.value
    return ast.unparse(node)


def _names_one_of(names: set[str]) -> Callable[[ast.AST], bool]:
    return lambda node: name_of(node) in names


_CAUSES = (
    _Cause(
        _writes_over_its_operand,
        "where overlapping slices need a .copy() in machine code",
    ),
    _Cause(
        _adds_truth_values,
        "where True + True is 2 in machine code and True in NumPy (use int() or |)",
    ),
    _Cause(
        _is_a_power_of_whole_numbers,
        "where machine code gives a power of whole numbers 64 bits and no fraction "
        "(write 2.0 for 2)",
    ),
    _Cause(
        _names_one_of(_SORTING),
        "where machine code sorts ties in another order (use argsort with kind='mergesort')",
    ),
    _Cause(
        _names_one_of({"random", "rng"}),
        "where numba may draw other random numbers than NumPy",
    ),
    _Cause(
        _names_one_of(_NARROW),
        "where numba widens a short type of number that NumPy keeps",
    ),
)
_USUAL = (
    "the usual causes are whole numbers that pass 64 bits or have a negative power, "
    "sums of True and False, overlapping slices, and ties in a sort"
)
