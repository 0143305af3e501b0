"""A rule and the loop around it as machine code, or the reason why numba cannot make that."""

import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np

from pols.compilation.jit import digest_of_compiled
from pols.compilation.layout import lend
from pols.compilation.numba_internals import Options, jit_is_disabled, rule_options
from pols.compilation.store import CodeStore, Signature
from pols.errors import reason
from pols.host.files import PACKAGE, source_digest
from pols.rules.complaints import complaint_of, use_of
from pols.rules.loop import BlockShape, Loop, LoopArguments, loop_around
from pols.rules.state import StateForm
from pols.usercode.bytecode import names_used
from pols.usercode.helpers import has_recursion, wrap_with_helpers
from pols.usercode.loading import Instance
from pols.usercode.survey import digest_of_constants

# Sums may be reordered and divisions become products, which changes only the rounding and lets
# loops use vectors. Infinities and NaN keep their meaning.
_OPTIONS: Options = {
    "boundscheck": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}
_UNCHECKED = {"flat", "ctypes"}  # attributes through which numba checks no bounds
_MOST_UNROLLED = 4  # rows: each height up to this is compiled apart, and all larger ones together
_MOST_KEPT = 64  # loops in memory, so that a notebook which edits a rule does not grow for ever
_MOST_STORED = 200  # loops on disk, at about 0.2 MB each
_PREFIX = "loop_"  # of their names there
_DIGEST_LENGTH = 32  # hexadecimal digits in such a name

_kept: dict[tuple[object, ...], Loop | str] = {}
_compiling = threading.Lock()


class _Variant(NamedTuple):
    """What the machine code depends on, beside the rule as it was loaded and the types."""

    shape: BlockShape
    state: StateForm
    constants: str | None  # a digest of the globals that the rule reads, if a setup may set them


def compile_loop(
    rule: Instance, files: str | None, arguments: LoopArguments, state: object
) -> Loop | str:
    """The compiled loop for these arguments, or a clause that says why there is none.

    The clause is kept on disk too, if the rule has `files`: a text that changes with their content.
    """
    function = rule.function
    if jit_is_disabled():
        return "NUMBA_DISABLE_JIT is set"
    if not isinstance(function, FunctionType):
        return "numba compiles only plain functions"
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return "numba cannot compile a function that takes *args or **kwargs"

    system = arguments.system
    is_unrolled = system.ell <= _MOST_UNROLLED and len(system.b) % system.ell == 0
    shape = BlockShape(system.ell if is_unrolled else 0, system.tau == system.n)
    constants = None if state is None else digest_of_constants(function)
    variant = _Variant(shape, StateForm.of(state), constants)
    try:
        kinds = type(system.A), *map(type, arguments.parameters), numba.typeof(arguments.leaves)
    except Exception:
        return "numba cannot take one of the values that its setup returns"
    snapshot = rule.snapshot
    key = snapshot.fingerprint, files, *snapshot.excerpts, repr(variant), *kinds
    with _compiling:
        if key not in _kept:
            if len(_kept) == _MOST_KEPT:
                oldest = next(iter(_kept))
                del _kept[oldest]
            _kept[key] = _load_or_compile(rule, files, variant, arguments)
        return _kept[key]


def _load_or_compile(
    rule: Instance, files: str | None, variant: _Variant, arguments: LoopArguments
) -> Loop | str:
    try:
        options = _OPTIONS | rule_options()
    except Exception as error:  # whatever a change in numba's private parts leads to
        return f"pols does not know the inside of numba {numba.__version__} ({reason(error)})"
    try:
        signature = tuple(map(numba.typeof, arguments))
    except Exception:
        return "numba cannot take the default value of one of its parameters"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return _Compilation(rule, variant, signature, options).outcome(files)


class _Compilation:
    def __init__(
        self, rule: Instance, variant: _Variant, signature: Signature, options: Options
    ) -> None:
        self._function = rule.function
        self._excerpts = rule.snapshot.excerpts
        self._is_recursive = has_recursion(rule.function)
        self._variant = variant
        self._signature = signature
        self._options = options
        self._digest = _digest(rule.snapshot.fingerprint, variant, signature, _software())

    def outcome(self, files: str | None) -> Loop | str:
        """Merged into the loop, a rule is up to three times faster. numba cannot merge each one."""
        label = _digest(files)
        for inline in ["never"] if self._is_recursive else ["always", "never"]:
            try:
                store = self._store(inline)
            except _Unchecked as error:
                return f"numba would not check the bounds of {use_of(str(error), self._excerpts)}"
            if complaint := store.read_note(label):
                return complaint
            try:
                dispatcher = store.compile(self._signature)
            except Exception as error:  # numba raises many kinds for code that it cannot translate
                refusal = error
            else:
                store.keep_only_newest(_PREFIX, _MOST_STORED)
                # Past the dispatcher, which would work out the arguments' types at each call.
                return dispatcher.compile(self._signature)
        complaint = complaint_of(refusal, self._excerpts)
        if files and not isinstance(refusal, MemoryError | OSError):
            store.write_note(label, complaint)
            store.keep_only_newest(_PREFIX, _MOST_STORED)
        return complaint

    def _store(self, inline: str) -> CodeStore:
        rule = wrap_with_helpers(self._function, lambda helper: self._jitted(helper, inline))
        state = self._making_the_state()
        loop = loop_around(self._taking_a_tuple(rule), state, self._variant.shape)
        loop.__qualname__ = _PREFIX + self._digest
        # A recursive call that numba has loaded from disk leads nowhere, and ends the process.
        return CodeStore(loop, self._options | {"nogil": True}, is_used=not self._is_recursive)

    def _jitted(self, helper: FunctionType, inline: str) -> Callable[..., Any]:
        code = helper.__code__
        if unchecked := _UNCHECKED.intersection(names_used(code)):
            raise _Unchecked(min(unchecked))
        self._name_apart(helper)
        if code is not self._function.__code__:
            return numba.njit(**self._options)(helper)
        if code.co_kwonlyargcount:  # the loop passes every parameter by position
            count = code.co_argcount + code.co_kwonlyargcount
            helper.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
            helper.__defaults__ = None
            helper.__kwdefaults__ = None
        return numba.njit(**self._options | {"inline": inline})(helper)

    def _taking_a_tuple(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        """rule(x, step, *values) with the star written out, since numba merges no starred call."""
        parameters: Any = self._signature[LoopArguments._fields.index("parameters")]
        values = "".join(f", values[{i}]" for i in range(len(parameters)))
        return self._merged(f"lambda x, step, values: rule(x, step{values})", {"rule": rule})

    def _making_the_state(self) -> Callable[..., Any]:
        form = self._variant.state
        return self._merged(f"lambda leaves: {form.expression}", {"lend": lend, **form.classes})

    def _merged(self, source: str, names: dict[str, Any]) -> Callable[..., Any]:
        function = eval(source, names)
        self._name_apart(function)
        return numba.njit(inline="always")(function)

    def _name_apart(self, function: FunctionType) -> None:
        """numba links by name, also code that different processes have compiled."""
        function.__module__ = __name__
        function.__qualname__ += "_" + self._digest


class _Unchecked(Exception):
    """Its text is the attribute."""


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGEST_LENGTH]


@cache
def _software() -> tuple[str, ...]:
    """numba itself tells its own versions apart, and those of Python and the processor."""
    preparing_the_rule = source_digest([PACKAGE / "usercode"])
    return digest_of_compiled("pols.rules.loop"), preparing_the_rule, np.__version__
