"""What runs when a copy is made from a pickle of `copying.py`."""

import builtins
import functools
import pickle
import types
from collections.abc import Callable, Iterable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

Names = dict[str, Any]

_MOST_JITTED = 256  # kept in memory, so that a notebook does not grow for ever


class Restorer(pickle.Unpickler):
    def __init__(self, file: Any, shared: list[object], buffers: Iterable[Any]) -> None:
        super().__init__(file, buffers=buffers)
        self._shared = shared

    def persistent_load(self, number: int) -> object:
        return self._shared[number]


def same(value: object) -> object:
    return value


def global_of(module: ModuleType, name: str) -> object:
    return vars(module)[name]


def set_all(target: object, attributes: Names) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def new_module(name: str, package: str | None) -> ModuleType:
    module = ModuleType(name)
    module.__package__ = package
    vars(module)["__builtins__"] = builtins  # C code that imports looks for them there
    return module


def new_cell() -> CellType:
    return CellType()


def new_function(
    code: CodeType, module: ModuleType, closure: tuple[CellType, ...] | None
) -> FunctionType:
    return FunctionType(code, vars(module), closure=closure)


def fill_function(function: FunctionType, state: tuple[Names, Names]) -> None:
    attributes, used = state
    set_all(function, attributes)
    function.__globals__.update(used)


def new_class(metaclass: type, name: str, bases: tuple[type, ...], body: Names) -> type:
    def fill(namespace: Names) -> None:
        for key, value in body.items():  # one by one, as an enumeration needs it
            namespace[key] = value

    return types.new_class(name, bases, {"metaclass": metaclass}, fill)


def cached(function: Callable[..., Any], options: Names) -> Callable[..., Any]:
    return functools.lru_cache(**options)(function)


def jitted(function: FunctionType, options: Names, token: str) -> Callable[..., Any]:
    """All copies share one, since it has no state. numba's own cache would miss changed globals."""
    import numba

    return _by_token(token).setdefault("jitted", numba.jit(**options)(function))


@functools.lru_cache(_MOST_JITTED)
def _by_token(token: str) -> Names:
    return {}
