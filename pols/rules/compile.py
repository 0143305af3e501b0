"""A rule as machine code, or the reason why numba cannot make that."""

import builtins
import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from pols.compilation.jit import digest_of_compiled
from pols.compilation.numba_internals import (
    Options,
    address_of,
    jit_is_disabled,
    plain_shape_errors,
    rule_options,
)
from pols.compilation.store import CodeStore, Signature
from pols.errors import reason
from pols.rules.explain import refusal_of, use_of
from pols.rules.loop import (
    STEP_SIGNATURE,
    BlockShape,
    Loop,
    MachineCode,
    step_around,
    write_frame,
)
from pols.rules.state import Nesting
from pols.rules.stepper import Stepper
from pols.usercode.copying import fingerprint, is_helper, is_own_module
from pols.usercode.function import uncompiled
from pols.usercode.loading import Instance
from pols.usercode.syntax import Syntax, names_in

# Sums may be reordered and divisions become products, which changes only the rounding and lets
# loops use vectors. Infinities and NaN keep their meaning.
_OPTIONS: Options = {
    "boundscheck": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}
Announce = Callable[[], object]  # tells the user that numba starts to compile
_UNCHECKED = {"flat", "ctypes"}  # attributes through which numba checks no bounds
_MOST_KEPT = 64  # rules in memory, so that a notebook which edits one does not grow for ever
_MOST_STORED = 200  # functions on disk, at about 0.1 MB each
_PREFIX = "rule_"  # of their names there
_DIGEST_LENGTH = 32  # hexadecimal digits in such a name

_kept: dict[tuple[object, ...], MachineCode | str] = {}
_compiling = threading.Lock()


class _Variant(NamedTuple):
    """What the machine code depends on, beside the rule as it was loaded."""

    shape: BlockShape
    nesting: Nesting  # of the state and the parameters
    frame: types.Type
    constants: str | None  # a digest of the rule's globals, if they may have changed since loading


def compile_loop(instance: Instance, stepper: Stepper, announce: Announce) -> Loop | str:
    """A loop that takes the stepper's steps as machine code, or a clause that says why not."""
    function = instance.function
    if jit_is_disabled():
        return "NUMBA_DISABLE_JIT is set"
    if not isinstance(function, FunctionType):
        return "numba compiles only plain functions"
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return "numba cannot compile a function that takes *args or **kwargs"
    try:
        frame = numba.typeof(stepper.frame)
    except Exception:
        return "numba cannot take the default value of a parameter, or a value from its setup"

    constants = None
    if hasattr(function, "setup") or instance.loaded.runs_again:  # either may change the globals
        plain = Rebuilt(instance, wrap=lambda helper: helper).function
        constants = fingerprint(plain, root=plain)
    variant = _Variant(stepper.shape, stepper.nesting, frame, constants)
    try:
        code = _machine_code(instance, variant, announce)
        return code if isinstance(code, str) else stepper.loop_with(code)
    except Exception as error:  # whatever a change in numba's private parts leads to
        return f"pols does not know the inside of numba {numba.__version__} ({reason(error)})"


def _machine_code(instance: Instance, variant: _Variant, announce: Announce) -> MachineCode | str:
    # A clause names lines, so it is kept only for as long as the files are unchanged.
    files = instance.loaded.text_digest()[:_DIGEST_LENGTH]
    key = instance.loaded.fingerprint, files, repr(variant)
    with _compiling:
        if key not in _kept:
            if len(_kept) == _MOST_KEPT:
                oldest = next(iter(_kept))
                del _kept[oldest]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                _kept[key] = _Compilation(instance, variant, announce).outcome(files)
        return _kept[key]


class _Compilation:
    """Compiles one variant of a rule, or loads that from the disk."""

    def __init__(self, rule: Instance, variant: _Variant, announce: Announce) -> None:
        self._function = rule.function
        self._instance = rule
        plain = Rebuilt(rule, wrap=lambda helper: helper)
        self._syntaxes = plain.syntaxes
        self._is_recursive = plain.is_recursive
        self._variant = variant
        self._options = _OPTIONS | rule_options()
        self._announce = announce
        self._digest = _digest(rule.loaded.fingerprint, variant, _software())

    def outcome(self, files: str) -> MachineCode | str:
        """Inline the rule and its helpers, which is up to three times faster, or else call them."""
        for inline in ["never"] if self._is_recursive else ["always", "never"]:
            try:
                store = self._store(inline)
            except _Unchecked as error:
                return f"numba would not check the bounds of {use_of(str(error), self._syntaxes)}"
            if clause := store.read_note(files):
                return clause
            try:
                step = self._from(store, STEP_SIGNATURE)
            except Exception as error:  # numba raises many kinds for code that it cannot translate
                refusal = error
            else:
                return MachineCode(address_of(step), self._frame_writer(), step)
        clause = refusal_of(refusal, self._syntaxes)
        if not isinstance(refusal, MemoryError | OSError):
            store.write_note(files, clause)
            store.keep_only_newest(_PREFIX, _MOST_STORED)
        return clause

    def _from(self, store: CodeStore, signature: Signature) -> Any:
        if dispatcher := store.load(signature):
            return dispatcher
        self._announce()
        with plain_shape_errors():
            dispatcher = store.compile(signature)
        store.keep_only_newest(_PREFIX, _MOST_STORED)
        return dispatcher

    def _frame_writer(self) -> Callable[..., int]:
        """It depends on the types alone, so most edits find it on the disk."""
        signature = self._variant.frame, types.uint8[::1]
        writer = FunctionType(write_frame.__code__, write_frame.__globals__)
        writer.__qualname__ = _PREFIX + _digest(signature, _software())
        dispatcher = self._from(CodeStore(writer, {}), signature)
        return dispatcher.compile(signature)  # past the dispatcher, which would check the types

    def _store(self, inline: str) -> CodeStore:
        rule = Rebuilt(self._instance, lambda helper: self._jitted(helper, inline)).function
        variant = self._variant
        state, *parameters = variant.nesting.expressions
        names = {"rule": rule, **variant.nesting.classes}
        # The parameters are written out, since numba inlines no call with a star.
        call = f"lambda x, step, leaves: rule({', '.join(['x', 'step', *parameters])})"
        step = step_around(
            rule=self._inlined(call, names),
            state=self._inlined(f"lambda leaves: {state}", names),
            shape=variant.shape,
            frame=variant.frame,
        )
        step.__qualname__ = _PREFIX + self._digest
        # A recursive call that numba has loaded from disk leads nowhere, and ends the process.
        return CodeStore(step, self._options, is_used=not self._is_recursive)

    def _jitted(self, helper: FunctionType, inline: str) -> Callable[..., Any]:
        code = helper.__code__
        if unchecked := _UNCHECKED.intersection(names_in(code)):
            raise _Unchecked(min(unchecked))
        self._name_apart(helper)
        is_the_rule = code is self._function.__code__
        if is_the_rule and code.co_kwonlyargcount:  # it is given every parameter by position
            count = code.co_argcount + code.co_kwonlyargcount
            helper.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
            helper.__defaults__ = None
            helper.__kwdefaults__ = None
        return numba.njit(**self._options | {"inline": inline})(helper)

    def _inlined(self, source: str, names: dict[str, Any]) -> Callable[..., Any]:
        function = eval(source, names)
        self._name_apart(function)
        return numba.njit(inline="always")(function)

    def _name_apart(self, function: FunctionType) -> None:
        """Give the function a name of its own: numba links by name, across processes too."""
        function.__module__ = __name__
        function.__qualname__ += "_" + self._digest


class _Unchecked(Exception):
    """The rule uses this attribute, through which numba checks no bounds."""


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGEST_LENGTH]


@cache
def _software() -> tuple[str, ...]:
    """The versions behind the machine code, apart from those that numba itself tells apart."""
    return digest_of_compiled(__name__), digest_of_compiled(step_around.__module__), np.__version__


class Rebuilt:
    """A rule and the user's functions that it calls, made anew, with `wrap` applied to each."""

    def __init__(self, instance: Instance, wrap: Callable[[FunctionType], Any]) -> None:
        self.syntaxes: list[Syntax] = []
        self.is_recursive = False
        self._root = instance.function
        self._texts = instance.loaded.texts
        self._wrap = wrap
        self._made: dict[object, Any] = {}
        self._unfinished: set[FunctionType] = set()
        self.function = self._function(instance.function)

    def _function(self, original: FunctionType) -> Callable[..., Any]:
        self.is_recursive |= original in self._unfinished
        if original in self._made:
            return self._made[original]
        syntax = Syntax(original, self._texts)
        self.syntaxes.append(syntax)
        old_cells = original.__closure__ or ()
        cells = tuple(CellType() for _ in old_cells)
        namespace: dict[str, object] = {"__name__": original.__module__, "__builtins__": builtins}
        new = FunctionType(original.__code__, namespace, None, original.__defaults__, cells)
        new.__kwdefaults__ = original.__kwdefaults__
        self._made[original] = self._wrap(new)  # before its globals are filled: it may call itself

        self._unfinished.add(original)
        namespace |= self._values(syntax.globals(), syntax.names)
        for cell, old in zip(cells, old_cells, strict=True):
            with suppress(ValueError):  # a variable that is not yet assigned
                cell.cell_contents = self._value(old.cell_contents, syntax.names)
        self._unfinished.remove(original)
        return self._made[original]

    def _value(self, value: Any, attributes: set[str]) -> Any:
        """`attributes` are the names that the calling function may look up in a module."""
        if is_helper(uncompiled(value), self._root):
            return self._function(uncompiled(value))
        if not is_own_module(value):
            return value
        key = id(vars(value)), *sorted(attributes)
        if key not in self._made:
            self._made[key] = ModuleType(value.__name__)
            used = {name: vars(value)[name] for name in sorted(attributes & vars(value).keys())}
            vars(self._made[key]).update(self._values(used, attributes))
        return self._made[key]

    def _values(self, values: Mapping[str, object], attributes: set[str]) -> dict[str, object]:
        return {name: self._value(value, attributes) for name, value in values.items()}
