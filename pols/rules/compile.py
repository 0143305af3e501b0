"""A rule as machine code, or the reason why numba cannot make that."""

import builtins
import hashlib
import inspect
import re
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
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
from pols.compilation.passes import unassigned_variables
from pols.compilation.store import CodeStore, Signature
from pols.errors import reason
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
from pols.usercode.bytecode import globals_of, instructions_of, names_in
from pols.usercode.copying import fingerprint, is_helper, is_own_module, uncompiled
from pols.usercode.loading import Instance

_OPTIONS: Options = {"boundscheck": True, "error_model": "numpy", "fastmath": {"contract"}}
Announce = Callable[[], object]  # tells the user that numba starts to compile
_MOST_KEPT = 64  # rules in memory, so that a notebook which edits one does not grow for ever
_MOST_STORED = 200  # functions on disk, at about 0.1 MB each
_PREFIX = "rule_"  # of their names there
_DIGEST_LENGTH = 32  # hexadecimal digits in such a name

_kept: dict[tuple[object, ...], MachineCode | str] = {}
_compiling = threading.Lock()


class _Variant(NamedTuple):
    """All that the machine code depends on."""

    shape: BlockShape
    nesting: Nesting  # of the state and the parameters
    frame: types.Type
    fingerprint: str  # of the rule with its globals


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

    plain = Rebuilt(function)
    opnames = {item.opname for code in plain.codes for item in instructions_of(code)}
    if "PUSH_EXC_INFO" in opnames:
        return "a `try` or `with` would catch other errors in machine code"
    digest = instance.loaded.fingerprint
    if hasattr(function, "setup") or instance.loaded.name_in_script:  # the globals may have changed
        try:
            digest += fingerprint(plain.function, root=plain.function)
        except Exception:  # an object's own way of pickling may fail in any manner
            return "it holds an object that cannot be copied"
    variant = _Variant(stepper.shape, stepper.nesting, frame, digest)
    try:
        code = _machine_code(plain, variant, announce)
        return code if isinstance(code, str) else stepper.loop_with(code)
    except Exception as error:  # whatever a change in numba's private parts leads to
        return f"pols does not know the inside of numba {numba.__version__} ({reason(error)})"


def _machine_code(rule: "Rebuilt", variant: _Variant, announce: Announce) -> MachineCode | str:
    # A clause names a line, so it is kept only for as long as no line has moved.
    lines = _digest([(code.co_filename, [*code.co_lines()]) for code in rule.codes])
    key = lines, repr(variant)
    with _compiling:
        if key not in _kept:
            if len(_kept) == _MOST_KEPT:
                oldest = next(iter(_kept))
                del _kept[oldest]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                _kept[key] = _Compilation(rule, variant, announce).outcome(lines)
        return _kept[key]


class _Compilation:
    """Compiles one variant of a rule, or loads that from the disk."""

    def __init__(self, rule: "Rebuilt", variant: _Variant, announce: Announce) -> None:
        self._rule = rule
        self._variant = variant
        self._options = _OPTIONS | rule_options()
        self._announce = announce
        self._digest = _digest(variant, _software())

    def outcome(self, lines: str) -> MachineCode | str:
        """Inline the rule and its helpers, which is up to three times faster, or else call them."""
        for inlines in [False] if self._rule.is_recursive else [True, False]:
            store = self._store(inlines)
            if clause := store.read_note(lines):
                return clause
            try:
                step = self._from(store, STEP_SIGNATURE)
            except Exception as error:  # numba raises many kinds for code that it cannot translate
                refusal = error
            else:
                return MachineCode(address_of(step), self._frame_writer(), step)
        clause = _refusal_of(refusal, self._rule.codes)
        if not isinstance(refusal, MemoryError | OSError | ImportError):
            store.write_note(lines, clause)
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

    def _store(self, inlines: bool) -> CodeStore:
        rule = Rebuilt(self._rule.original, lambda helper: self._jitted(helper, inlines)).function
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
        return CodeStore(step, self._options, is_used=not self._rule.is_recursive)

    def _jitted(self, helper: FunctionType, inlines: bool) -> Callable[..., Any]:
        code = helper.__code__
        self._name_apart(helper)
        is_the_rule = code is self._rule.codes[0]
        if is_the_rule and code.co_kwonlyargcount:  # it is given every parameter by position
            count = code.co_argcount + code.co_kwonlyargcount
            helper.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
            helper.__defaults__ = None
            helper.__kwdefaults__ = None

        def may_inline(call: object, caller: object, callee: object) -> bool:
            """An inlined helper would find its variables as its last call left them."""
            return inlines and (is_the_rule or not unassigned_variables(callee))

        return numba.njit(**self._options | {"inline": may_inline})(helper)

    def _inlined(self, source: str, names: dict[str, Any]) -> Callable[..., Any]:
        function = eval(source, names)
        self._name_apart(function)
        return numba.njit(inline="always")(function)

    def _name_apart(self, function: FunctionType) -> None:
        """Give the function a name of its own: numba links by name, across processes too."""
        function.__module__ = __name__
        function.__qualname__ += "_" + self._digest


def _refusal_of(error: Exception, codes: list[CodeType]) -> str:
    """The first sentence of numba's pages of error, with the first of the user's lines in them."""
    message = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # colours
    words = re.sub(r"Failed in .*|- Resolution failure.*| at 0x\w+| Raised from .*", "", message)
    words = reason(re.sub(r":\s+>>>", ":", words))
    files = {Path(code.co_filename).name for code in codes}
    for file, line in re.findall(r'(?:File "|\bat |from )(.+?)(?:", line | \()(\d+)', message):
        if Path(file).name in files:
            return f"numba cannot compile line {line} of {Path(file).name}: {words}"
    return f"numba cannot compile it: {words}"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGEST_LENGTH]


@cache
def _software() -> tuple[str, ...]:
    """The versions behind the machine code, apart from those that numba itself tells apart."""
    return digest_of_compiled(__name__), digest_of_compiled(step_around.__module__), np.__version__


class Rebuilt:
    """A rule and the user's functions that it calls, made anew, with `wrap` applied to each."""

    def __init__(self, rule: Any, wrap: Callable[[FunctionType], Any] = lambda f: f) -> None:
        self.codes: list[CodeType] = []
        self.is_recursive = False
        self.original = rule
        self._wrap = wrap
        self._made: dict[object, Any] = {}
        self._unfinished: set[FunctionType] = set()
        self.function = self._function(rule)

    def _function(self, original: FunctionType) -> Any:
        self.is_recursive |= original in self._unfinished
        if original in self._made:
            return self._made[original]
        self.codes.append(original.__code__)
        old_cells = original.__closure__ or ()
        cells = tuple(CellType() for _ in old_cells)
        namespace: dict[str, object] = {"__name__": original.__module__, "__builtins__": builtins}
        new = FunctionType(original.__code__, namespace, None, original.__defaults__, cells)
        new.__kwdefaults__ = original.__kwdefaults__
        self._made[original] = self._wrap(new)  # before its globals are filled: it may call itself

        self._unfinished.add(original)
        names = names_in(original)
        namespace |= {name: self._value(item, names) for name, item in globals_of(original).items()}
        for cell, old in zip(cells, old_cells, strict=True):
            with suppress(ValueError):  # a variable that is not yet assigned
                cell.cell_contents = self._value(old.cell_contents, names)
        self._unfinished.remove(original)
        return self._made[original]

    def _value(self, value: Any, attributes: set[str]) -> Any:
        """`attributes` are the names that the calling function may look up in a module."""
        if is_helper(uncompiled(value), self.original):
            return self._function(uncompiled(value))
        if not is_own_module(value):
            return value
        key = id(vars(value)), *sorted(attributes)
        if key not in self._made:
            self._made[key] = module = ModuleType(value.__name__)
            for name in sorted(attributes & vars(value).keys()):
                setattr(module, name, self._value(vars(value)[name], attributes))
        return self._made[key]
