"""Copying a function with all that it can reach, and taking its fingerprint.

cloudpickle does the work. It is made for another process, so its copies would still share classes
with the original, and would no longer share closures, modules and views among themselves.
`Copier` mends those cases.
"""

import dis
import functools
import hashlib
import inspect
import io
import marshal
import mmap
import pickle
import sys
import tempfile
import uuid
import weakref
from collections.abc import Callable, Set
from contextlib import ExitStack, suppress
from importlib import import_module
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeGuard, TypeVar

import cloudpickle
import numpy as np

from pols.usercode.bytecode import globals_of
from pols.usercode.imports import is_library, is_library_file, own_modules

Recipe = Any  # as `__reduce__` returns it, or NotImplemented for pickle's own way

_SET_BY_IMPORT = {"__builtins__", "__cached__", "__file__", "__loader__", "__spec__", "__path__"}
_SORTABLE = (str, bytes, int, float, tuple, type(None))
_NOT_CODE = {"__doc__", "__firstlineno__"}  # of a class or a module
_HAS_A_DOCSTRING = getattr(inspect, "CO_HAS_DOCSTRING", 0)  # a flag from Python 3.14 on
_LARGE_ARRAY = 2**24  # bytes: a smaller one is copied in a few milliseconds
_MOST_KEPT = 256  # functions in memory, so that a notebook does not grow for ever
_NO_CODE = (lambda: None).__code__
_CachedFunction = type(functools.cache(abs))


class ModuleCopy:
    """Stands for a module of the user's. Its attributes are the globals of this function."""

    __spec__ = None

    def __init__(self, function: FunctionType) -> None:
        self.__dict__ = function.__globals__

    def __getattr__(self, name: str) -> object:
        if "__getattr__" not in vars(self):
            raise AttributeError(f"module {vars(self).get('__name__')!r} has no attribute {name!r}")
        return vars(self)["__getattr__"](name)


def is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType | ModuleCopy) and not is_library(value)


def is_helper(value: object, of: Any) -> TypeGuard[FunctionType]:
    """Whether the value is a function of the user who wrote `of`."""
    if not isinstance(value, FunctionType) or value.__code__ is _NO_CODE:
        return False
    same_module = value.__globals__ is _namespace_of(of)
    return same_module or not is_library_file(value.__code__.co_filename)


def _namespace_of(function: Any) -> dict[str, Any]:
    """The globals of the function itself, behind any decorators."""
    return getattr(inspect.unwrap(function), "__globals__", {})


def uncompiled(function: Any) -> Any:
    """The Python function behind one that the user has compiled with numba, or else the same."""
    is_numbas = type(function).__module__.startswith("numba.")
    return getattr(function, "py_func", function) if is_numbas else function


class LargeArray:
    """Its bytes lie in a temporary file, so that copies share their memory until they write."""

    def __init__(self, content: bytes | memoryview) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as this object)
        weakref.finalize(self, self._file.close)
        self.nbytes = self._file.write(content)
        self._file.flush()

    def copy(self) -> mmap.mmap:
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY)

    def __reduce__(self) -> Recipe:
        return LargeArray, (self.copy()[:],)


class Copier(cloudpickle.Pickler):
    """Pickles the user's functions, classes and modules by value, and notes what it meets."""

    def __init__(self, write: Callable[[bytes], object], root: Any, names: Set[str] | None) -> None:
        """Of a module, only the attributes in `names` are copied, or with None all of them."""
        self.large: list[LargeArray] = []  # which the pickle leaves out
        super().__init__(SimpleNamespace(write=write), pickle.HIGHEST_PROTOCOL, self._is_small)
        self.met: list[Any] = []  # all but numbers, texts and plain containers
        self.shared: dict[int, object] = {}  # what cannot be pickled, by identity
        self._root = root  # the user's function
        self._names = names

    def dump_by_value(self, contents: object) -> None:
        """Also copy what the user's modules define. That setting holds for the whole process."""
        home = _namespace_of(self._root).get("__name__", "")
        names = {home, *own_modules()} - cloudpickle.list_registry_pickle_by_value()
        with ExitStack() as stack:
            for module in map(sys.modules.get, names):
                if isinstance(module, ModuleType) and module.__name__ in names:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            self.dump(contents)

    def _is_small(self, buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_ARRAY:
            return True
        self.large.append(LargeArray(buffer.raw()))
        return False

    def persistent_id(self, value: object) -> object:
        return list(self.shared).index(id(value)) if id(value) in self.shared else None

    def reducer_override(self, value: Any) -> Recipe:
        self.met.append(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType | ModuleCopy):
            return (_library, (value.__name__,)) if is_library(value) else self._module(value)
        if isinstance(value, CellType):
            return _cell(value)
        if isinstance(value, CodeType):  # cloudpickle drops its file's name, which messages need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, TypeVar):  # cloudpickle gives it a random name
            return TypeVar, (value.__name__,)
        if isinstance(value, _CachedFunction) and is_helper(value.__wrapped__, self._root):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if hasattr(type(value), "recompile") and is_helper(uncompiled(value), self._root):
            options = value.targetoptions | {"locals": value.locals}
            return _jitted, (value.py_func, options, uuid.uuid4().hex)
        if type(value) is np.ndarray and _is_a_view(value):
            offset = value.ctypes.data - value.base.ctypes.data  # type: ignore[union-attr]
            return np.ndarray, (value.shape, value.dtype, value.base, offset, value.strides)
        return self._object(value)

    def _function(self, function: FunctionType) -> Recipe:
        """Keep its own cells, so that the closures of one function still share their variables."""
        recipe = super().reducer_override(function)
        if recipe is NotImplemented:
            return recipe
        make, (*arguments, _empty_cells), (attributes, slots), *rest = recipe
        # cloudpickle takes `rng.random()` for a use of np.random, which NumPy imports by itself.
        with suppress(KeyError, ValueError):
            slots["_cloudpickle_submodules"].remove(np.random)
        return make, (*arguments, function.__closure__), (attributes, slots), *rest

    def _class(self, cls: type) -> Recipe:
        """Drop the identifier by which cloudpickle would give back the very same class."""
        recipe = super().reducer_override(cls)
        is_by_value = recipe is not NotImplemented and len(recipe) > 2
        if not is_by_value:
            return recipe
        make, (*arguments, _identifier, extra), *state = recipe
        return make, (*arguments, None, extra), *state

    def _module(self, module: ModuleType | ModuleCopy) -> Recipe:
        """Functions that share their globals still do as copies, so an empty one leads to them."""
        namespace = vars(module)
        names = namespace.keys() if self._names is None else namespace.keys() & self._names
        used = {name: namespace[name] for name in sorted(names - _SET_BY_IMPORT)}
        return ModuleCopy, (FunctionType(_NO_CODE, namespace),), used, None, None, _set_attributes

    def _object(self, value: Any) -> Recipe:
        if place := _place_in_a_library(value):
            return _global_of, place
        with suppress(Exception):
            reduce = self.dispatch_table.get(type(value))
            recipe = reduce(value) if reduce else value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            home = getattr(value, "__module__", None)
            is_only_named = isinstance(recipe, str) and home is not None
            if not is_only_named or is_library(sys.modules.get(str(home))):
                return recipe
        self.shared[id(value)] = value
        return _same, (value,)


def unpickled(pickled: bytes, large: list[LargeArray], shared: list[object]) -> Any:
    """A new copy of what a `Copier` has written."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return shared[number]

    return Unpickler(io.BytesIO(pickled), buffers=[array.copy() for array in large]).load()


def fingerprint(contents: object, root: object) -> str:
    """A digest of the code and the values in a copy, which is the same in every process."""
    digest = hashlib.sha256()
    _Describer(digest.update, root, names=None).dump(contents)
    return digest.hexdigest()


class _Describer(Copier):
    """Writes a pickle that is only hashed, without places, docstrings and random order."""

    def _is_small(self, buffer: pickle.PickleBuffer) -> bool:
        return True

    def persistent_id(self, value: Any) -> object:
        if type(value) is str:  # equal strings may or may not be one object
            return value.encode(errors="surrogatepass")
        if isinstance(value, CodeType):
            return _described(value).encode()
        if type(value) in (set, frozenset) and all(isinstance(item, _SORTABLE) for item in value):
            return [type(value).__name__, *sorted(value, key=repr)]
        if type(value) is dict and not _NOT_CODE.isdisjoint(value):
            return [item for item in value.items() if item[0] not in _NOT_CODE]
        if type(value) is property:
            return [value.fget, value.fset, value.fdel]
        return super().persistent_id(value)

    def reducer_override(self, value: Any) -> Recipe:
        if uncompiled(value) is not value:  # numba gives each of its functions a random name
            return tuple, (), (uncompiled(value), repr(getattr(value, "targetoptions", None)))
        return super().reducer_override(value)

    def _function(self, function: FunctionType) -> Recipe:
        if super()._function(function) is NotImplemented:
            return NotImplemented
        values = function.__defaults__, function.__kwdefaults__, function.__closure__
        return tuple, (function.__code__,), (values, vars(function), globals_of(function))


@functools.lru_cache(_MOST_KEPT)
def _described(code: CodeType) -> str:
    """Constants stand where they are used, so that a docstring neither counts nor moves them."""

    def argument_of(instruction: dis.Instruction) -> object:
        if instruction.opcode not in dis.hasconst or instruction.arg is None:
            return instruction.arg
        constant = code.co_consts[instruction.arg]
        if isinstance(constant, frozenset):
            return sorted(map(repr, constant))
        return _described(constant) if isinstance(constant, CodeType) else constant

    instructions = [(item.opcode, argument_of(item)) for item in dis.get_instructions(code)]
    flags = code.co_flags & ~_HAS_A_DOCSTRING
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return repr((instructions, code.co_exceptiontable, arguments, names))


def _place_in_a_library(value: object) -> tuple[object, str] | None:
    """The module and the name of a sentinel or of np.random's generator, known by its identity."""
    home = [sys.modules.get(type(value).__module__)]
    for module in list(sys.modules.values()) if type(value) is object else home:
        for name, other in list(getattr(module, "__dict__", {}).items()):
            if other is value and name != "_" and is_library(module):  # _ is a prompt's last result
                return module, name
    return None


def _is_a_view(array: np.ndarray) -> bool:
    base = array.base
    has_values = array.size > 0 and not array.dtype.hasobject
    return type(base) is np.ndarray and base.flags.forc and has_values


def _cell(cell: CellType) -> Recipe:
    """Its contents are filled in afterwards, so that they may refer to the cell itself."""
    contents = {}
    with suppress(ValueError):  # a variable that is not yet assigned
        contents["cell_contents"] = cell.cell_contents
    return CellType, (), contents, None, None, _set_attributes


def _set_attributes(target: object, attributes: dict[str, object]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def _same(value: object) -> object:
    return value


def _library(name: str) -> ModuleType:
    """With `import_module` itself in its pickle, a function would seem to use importlib."""
    return import_module(name)


def _global_of(module: ModuleType, name: str) -> object:
    return vars(module)[name]


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**options)(function)


def _jitted(function: FunctionType, options: dict[str, Any], token: str) -> Callable[..., Any]:
    """All copies share one, since it has no state. numba's own cache would miss changed globals."""
    import numba

    return _jitted_by_token(token).setdefault("function", numba.jit(**options)(function))


@functools.lru_cache(_MOST_KEPT)
def _jitted_by_token(token: str) -> dict[str, Callable[..., Any]]:
    return {}
