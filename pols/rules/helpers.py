"""A rule together with the user's other functions that it calls: to copy it, or to identify it."""

import hashlib
import site
import sysconfig
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (bool, int, float, complex, str, bytes, range, slice, type(None), np.generic, np.dtype)


@cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to pols."""
    homes = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return file.startswith("<frozen") or any(map(Path(file).is_relative_to, homes))


def plain(function: Any) -> Any:
    """The Python function behind one that the user has compiled with numba."""
    return getattr(function, "py_func", function) if callable(function) else function


def copy_with_helpers(function: FunctionType, wrap: Callable[[FunctionType], Any]) -> Any:
    """A copy that is detached from its module. It, and each helper, has gone through `wrap`."""
    copies: dict[FunctionType, Any] = {}

    def copied(value: Any) -> Any:
        if not _is_helper(original := plain(value), function):
            return value
        if original not in copies:
            names: dict[str, Any] = {"__name__": original.__module__}
            cells = tuple(CellType() for _ in original.__closure__ or ())
            copy = FunctionType(original.__code__, names, None, original.__defaults__, cells)
            copy.__kwdefaults__ = original.__kwdefaults__
            copies[original] = wrap(copy)
            names |= {name: copied(used) for name, used in _globals_used(original).items()}
            for cell, old in zip(cells, original.__closure__ or (), strict=True):
                with suppress(ValueError):  # a variable that is not yet assigned
                    cell.cell_contents = copied(old.cell_contents)
        return copies[original]

    return copied(function)


def fingerprint(function: Any) -> str:
    """A digest of the code and of every value that it refers to.

    An object whose state cannot be read gives a new digest each time, so that nothing is cached.
    """
    visited: set[int] = set()

    def describe(value: Any, names: frozenset[str]) -> Any:
        if isinstance(value := plain(value), _PLAIN) or value is Ellipsis:
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [describe(item, names) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(describe(item, names)) for item in value)
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return value.co_code, value.co_names, arguments, describe(value.co_consts, names)
        if isinstance(value, ModuleType):
            if is_library_file(getattr(value, "__file__", None) or "<frozen>"):
                return value.__name__
            used = sorted(name for name in names if name in vars(value))
            if (key := hash((id(value), *used))) in visited:
                return value.__name__
            visited.add(key)
            return [(name, describe(vars(value)[name], names)) for name in used]
        if id(value) in visited:
            return getattr(value, "__qualname__", "again")
        if isinstance(value, list | dict):
            visited.add(id(value))
            return describe(tuple(value.items() if isinstance(value, dict) else value), names)
        if _is_helper(value, plain(function)):
            visited.add(id(value))
            names = frozenset(names_used(value.__code__))
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            named = (*(value.__kwdefaults__ or {}).items(), *_globals_used(value).items())
            return describe((value.__code__, value.__defaults__, named, *enclosed), names)
        if _is_from_a_library(value):
            return getattr(value, "__module__", None), value.__name__
        return uuid.uuid4().hex

    return hashlib.sha256(repr(describe(function, frozenset())).encode()).hexdigest()


def _is_helper(value: Any, rule: Any) -> bool:
    if not isinstance(value, FunctionType):
        return False
    same_module = value.__globals__ is getattr(rule, "__globals__", None)
    return same_module or not is_library_file(value.__code__.co_filename)


def _is_from_a_library(value: Any) -> bool:
    if isinstance(value, BuiltinFunctionType):
        return isinstance(value.__self__, ModuleType | None)  # and not a method of some object
    if isinstance(value, FunctionType):
        return not value.__closure__
    is_numpy = str(getattr(value, "__module__", "")).partition(".")[0] in ("numpy", "builtins")
    return isinstance(value, np.ufunc) or (
        is_numpy and hasattr(value, "__qualname__") and not hasattr(value, "__self__")
    )


def names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)


def _globals_used(function: FunctionType) -> dict[str, Any]:
    known = function.__globals__
    return {name: known[name] for name in names_used(function.__code__) if name in known}
