"""A pickler that copies the user's own functions, classes and modules with all that they hold.

cloudpickle alone only names what can be imported, and gives a class back as the very same class.
Copies made that way would share their state, and a worker would need the user's files.
"""

import builtins
import functools
import inspect
import marshal
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import Enum, EnumType
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, Protocol, TypeVar

import cloudpickle
import numpy as np

from pols.usercode import rebuilding
from pols.usercode.bytecode import globals_loaded
from pols.usercode.helpers import is_helper, is_jitted
from pols.usercode.ownership import LibraryObjects, is_own_module
from pols.usercode.rebuilding import Names

Recipe = Any  # as `__reduce__` returns it, or NotImplemented for pickle's own way

_PROTOCOL = 5
_READING_ANY_GLOBAL = {"globals", "eval", "exec"}
_ASKING_FOR_ANY_NAME = {"getattr", "hasattr", "attrgetter", "methodcaller", "getmembers", "vars"}
_ASKING_FOR_ANY_NAME |= {"dir", "__dict__", *_READING_ANY_GLOBAL}
_OF_EVERY_MODULE = {"__path__", "__getattr__"}
_NEEDED_TO_MAKE_A_CLASS = ("__module__", "__slots__", "__orig_bases__")
_MADE_WITH_A_CLASS = {"__dict__", "__weakref__", "__slots__", "__slotnames__", "_abc_impl"}
_MADE_WITH_A_CLASS |= {"__firstlineno__"}  # since Python 3.13; it must not reach the fingerprint
_SET_BY_IMPORT = {"__builtins__", "__cached__", "__file__", "__loader__", "__spec__", "__doc__"}
_CachedFunction = type(functools.cache(abs))


class Writable(Protocol):
    def write(self, content: bytes, /) -> object: ...


class Copier(cloudpickle.Pickler):
    def __init__(
        self,
        file: Writable,
        function: Any,
        names: set[str],
        shared: list[object],
        buffer_callback: Callable[[pickle.PickleBuffer], bool] | None = None,
    ) -> None:
        """`names` are those that the function and its helpers use, and may look up in a module.

        What is in `shared` is only numbered. An object that cannot be pickled is added to it.
        """
        super().__init__(file, _PROTOCOL, buffer_callback)
        self.shared = shared
        self._names = names
        self._numbers = {id(value): number for number, value in enumerate(shared)}
        self._root = inspect.unwrap(function)
        self._stand_ins: dict[int, ModuleType] = {}
        self._library_objects = LibraryObjects()

    def persistent_id(self, value: object) -> object:
        return self._numbers.get(id(value))

    def reducer_override(self, value: Any) -> Recipe:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return _class(value) if _is_own_class(value) else super().reducer_override(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, CodeType):  # cloudpickle drops its file's name, which messages need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, CellType):
            return _cell(value)
        if isinstance(value, _CachedFunction) and is_helper(value.__wrapped__, self._root):
            return rebuilding.cached, (value.__wrapped__, value.cache_parameters())
        if is_jitted(value) and is_helper(value.py_func, self._root):
            options = value.targetoptions | {"locals": value.locals}
            return rebuilding.jitted, (value.py_func, options, uuid.uuid4().hex)
        if isinstance(value, TypeVar):
            return TypeVar, (value.__name__,)
        if isinstance(value, np.ndarray) and _is_a_view(value):
            return _view_of_base(value)
        if place := self._library_objects.place_of(value):
            return rebuilding.global_of, place
        return self._object(value)

    def _function(self, function: FunctionType) -> Recipe:
        namespace = function.__globals__
        is_at_home = namespace is getattr(self._root, "__globals__", None)
        library = None if is_at_home else _library_with(namespace)
        if library and not _is_own(function) and "<" not in function.__qualname__:
            return super().reducer_override(function)

        attributes = ("__defaults__", "__kwdefaults__", "__name__", "__qualname__", "__module__")
        state = {name: getattr(function, name) for name in attributes} | vars(function)
        used = {} if library else globals_used(function)
        module = library or self._stand_in(namespace)
        arguments = function.__code__, module, function.__closure__
        return _with_state(
            rebuilding.new_function, arguments, rebuilding.fill_function, (state, used)
        )

    def _stand_in(self, namespace: Names) -> ModuleType:
        """An empty module for all that share these globals. Each adds the names that it uses."""
        if id(namespace) not in self._stand_ins:
            stand_in = ModuleType(str(namespace.get("__name__")))
            stand_in.__package__ = namespace.get("__package__")
            self._stand_ins[id(namespace)] = stand_in
        return self._stand_ins[id(namespace)]

    def _module(self, module: ModuleType) -> Recipe:
        if any(module is stand_in for stand_in in self._stand_ins.values()):
            return rebuilding.new_module, (module.__name__, module.__package__)
        if not is_own_module(module):
            return NotImplemented
        stand_in = self._stand_in(vars(module))
        used = _used(vars(module), sorted(self._names | _OF_EVERY_MODULE), _ASKING_FOR_ANY_NAME)
        return _with_state(rebuilding.same, (stand_in,), rebuilding.set_all, used)

    def _object(self, value: Any) -> Recipe:
        with suppress(Exception):
            reduce = self.dispatch_table.get(type(value))
            recipe = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
            is_only_named = isinstance(recipe, str)
            if not (is_only_named and _is_own(value)):
                return recipe
        self._numbers[id(value)] = len(self.shared)
        self.shared.append(value)
        return rebuilding.same, (value,)


def globals_used(function: FunctionType) -> Names:
    return _used(function.__globals__, globals_loaded(function.__code__), _READING_ANY_GLOBAL)


def _used(namespace: Names, names: list[str], reaching_all: set[str]) -> Names:
    """The entries with these names; or all, if one of the names is a way to look up any other."""
    if reaching_all.intersection(names):
        names = [*names, *(name for name in namespace if name not in _SET_BY_IMPORT)]
    return {name: namespace[name] for name in names if name in namespace}


def _is_own(named: object) -> bool:
    """Whether the module that it names as its own is the user's, or is nowhere to be found."""
    name = getattr(named, "__module__", None)
    return name is not None and (name not in sys.modules or is_own_module(sys.modules[name]))


def _is_own_class(cls: type) -> bool:
    """One that `exec` has made without a module passes itself off as built in."""
    is_made_in_python = "__module__" in vars(cls)
    if cls.__module__ == "builtins":
        return is_made_in_python and not hasattr(builtins, cls.__name__)
    return _is_own(cls)


def _library_with(namespace: Names) -> ModuleType | None:
    module = sys.modules.get(namespace.get("__name__", ""))
    if module and vars(module) is namespace and not is_own_module(module):
        return module
    return None


def _with_state(
    make: Callable[..., Any], arguments: object, fill: Callable[..., None], state: object
) -> Recipe:
    """The state is filled in afterwards, so that it may refer to the object itself."""
    return make, arguments, state, None, None, fill


def _class(cls: type) -> Recipe:
    names = vars(cls)
    body = {name: names[name] for name in _NEEDED_TO_MAKE_A_CLASS if name in names}
    body["__qualname__"] = cls.__qualname__
    state = {}
    for name, value in names.items():
        is_a_slot = inspect.ismemberdescriptor(value)
        if not is_a_slot and name not in _MADE_WITH_A_CLASS:
            state[name] = value
    if isinstance(cls, EnumType):
        members: Iterable[tuple[str, Enum]] = cls.__members__.items()
        methods = {name: value for name, value in state.items() if _is_method(value)}
        body |= methods | {name: member.value for name, member in members}
        state = {}
    arguments = type(cls), cls.__name__, cls.__bases__, body
    return _with_state(rebuilding.new_class, arguments, rebuilding.set_all, state)


def _is_method(value: object) -> bool:
    function = getattr(value, "fget", None) or getattr(value, "__func__", value)
    return is_helper(function, None)


def _cell(cell: CellType) -> Recipe:
    try:
        state = {"cell_contents": cell.cell_contents}
    except ValueError:  # a variable that is not yet assigned
        state = {}
    return _with_state(rebuilding.new_cell, (), rebuilding.set_all, state)


def _is_a_view(array: np.ndarray) -> bool:
    base = array.base
    if type(array) is not np.ndarray or type(base) is not np.ndarray:
        return False
    return base.flags.forc and not array.dtype.hasobject and array.size > 0


def _view_of_base(view: Any) -> Recipe:
    """So that a write through one name is still seen through the other."""
    offset = view.ctypes.data - view.base.ctypes.data
    return np.ndarray, (view.shape, view.dtype, view.base, offset, view.strides)
