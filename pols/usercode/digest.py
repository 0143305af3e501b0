"""The digest of a Python file's code, which comments, docstrings and blank lines leave as it is.

A function's fingerprint misses what its file does to a library as it loads, such as setting a
precision. This digest covers that.
"""

import ast
import hashlib
from pathlib import Path

from pols.host.files import file_digest
from pols.usercode.syntax import name_of

READING_ANY_GLOBAL = {"globals", "eval", "exec"}
_REACHING_ANY_FUNCTION = {"locals", "vars", "modules", *READING_ANY_GLOBAL}


def code_digest(source: str | bytes, function: str | None = None) -> str:
    """The digest of all the code, or of that which loading and this function may run."""
    try:
        tree = _WithoutDocstrings().visit(ast.parse(source))
        if function:
            tree.body = _needed_by(function, tree.body)
        described = ast.dump(tree)
    except (SyntaxError, ValueError, RecursionError):
        described = repr(source)
    return hashlib.sha256(described.encode(errors="surrogatepass")).hexdigest()


def content_digest(file: str) -> str:
    """The digest of a Python file's code, or of any other file's bytes."""
    path = Path(file)
    return code_digest(path.read_bytes()) if path.suffix == ".py" else file_digest(path)


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _needed_by(function: str, statements: list[ast.stmt]) -> list[ast.stmt]:
    """Leave out the definitions that neither this function nor any other statement leads to."""
    statements = [statement for statement in statements if not _is_never_run(statement)]
    functions = {item.name for item in statements if isinstance(item, ast.FunctionDef)}
    defined = [_function_defined_by(statement, functions) for statement in statements]
    names = {function}
    while True:
        pairs = zip(statements, defined, strict=True)
        needed = [statement for statement, name in pairs if name is None or name in names]
        used = {name_of(node) for statement in needed for node in ast.walk(statement)}
        if used & _REACHING_ANY_FUNCTION:
            return statements
        if used <= names:
            return needed
        names |= used


def _is_never_run(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"


def _function_defined_by(statement: ast.stmt, functions: set[str]) -> str | None:
    """The function that a statement defines or gives a setup, if it does nothing else."""
    match statement:
        case ast.FunctionDef(name, parameters, decorator_list=[]):
            pass
        case ast.Assign([ast.Attribute(ast.Name(name), "setup")], ast.Lambda(parameters)):
            pass
        case ast.Assign([ast.Attribute(ast.Name(name), "setup")], ast.Name()):
            return name if name in functions else None
        case _:
            return None
    has_a_call = any(isinstance(node, ast.Call) for node in ast.walk(parameters))
    return name if name in functions and not has_a_call else None
