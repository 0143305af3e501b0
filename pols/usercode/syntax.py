"""What can be learnt from a file of Python without running it."""

import ast
from collections.abc import Iterator

from pols.errors import InputError


def parse(source: str, file: str) -> ast.Module:
    try:
        return ast.parse(source, file)
    except (SyntaxError, ValueError, RecursionError) as error:
        line = getattr(error, "lineno", None) or 1
        fault = getattr(error, "msg", error)
        raise InputError(f"{file}:{line}: {type(error).__name__}: {fault}") from None


def definitions(tree: ast.Module) -> Iterator[tuple[str, int]]:
    """Each name that the file binds, with its line. `from … import *` binds the name "*"."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node.lineno
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, node.lineno
        elif isinstance(node, ast.alias):
            yield node.asname or node.name, node.lineno


def function_names(tree: ast.Module) -> list[str]:
    return [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
