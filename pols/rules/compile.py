"""A rule and the loop around it as machine code, or the reason why numba cannot make that."""

import builtins
import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload

from pols.compilation.jit import digest_of_compiled, inlined
from pols.compilation.layout import lend, view
from pols.compilation.numba_internals import Options, jit_is_disabled, rule_options
from pols.compilation.store import CodeStore, Signature
from pols.errors import reason
from pols.rules.explain import refusal_of, use_of
from pols.rules.state import StateForm
from pols.rules.step import Buffers, Drawn, draw_step, make_step
from pols.solver.state import Iterate, Records, Sampler, StepSizes, System, add_to_tail, take_record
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
Loop = Callable[..., None]
_UNCHECKED = {"flat", "ctypes"}  # attributes through which numba checks no bounds
_MOST_UNROLLED = 4  # rows: each height up to this is compiled apart, and all larger ones together
_MOST_KEPT = 64  # loops in memory, so that a notebook which edits a rule does not grow for ever
_MOST_STORED = 200  # loops on disk, at about 0.2 MB each
_PREFIX = "loop_"  # of their names there
_DIGEST_LENGTH = 32  # hexadecimal digits in such a name

_kept: dict[tuple[object, ...], Loop | str] = {}
_compiling = threading.Lock()


class LoopArguments(NamedTuple):
    """The arguments of the compiled loop, in their order."""

    system: System
    sampler: Sampler
    iterate: Iterate
    sizes: StepSizes
    buffers: Buffers
    progress: np.ndarray  # its one entry is k, which so outlives an error
    records: Records
    parameters: tuple[object, ...]
    rng: np.random.Generator
    leaves: tuple[object, ...]  # of the rule's state


class BlockShape(NamedTuple):
    """What is known of every block beforehand. Compiling for it speeds up the rule's loops."""

    height: int  # or 0, if it varies or is large
    has_whole_rows: bool


class _Variant(NamedTuple):
    """What the machine code depends on, beside the rule as it was loaded and the types."""

    shape: BlockShape
    state: StateForm
    constants: str | None  # a digest of the rule's globals, if they may have changed since loading


def compile_loop(instance: Instance, arguments: LoopArguments, state: object) -> Loop | str:
    """The compiled loop for these arguments, or a clause that says why there is none."""
    function = instance.function
    if jit_is_disabled():
        return "NUMBA_DISABLE_JIT is set"
    if not isinstance(function, FunctionType):
        return "numba compiles only plain functions"
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return "numba cannot compile a function that takes *args or **kwargs"

    system = arguments.system
    is_unrolled = system.ell <= _MOST_UNROLLED and len(system.b) % system.ell == 0
    shape = BlockShape(system.ell if is_unrolled else 0, system.tau == system.n)
    constants = None
    if state is not None or instance.loaded.runs_again:  # its globals are not those of the load
        plain = Rebuilt(instance, wrap=lambda helper: helper).function
        constants = fingerprint(plain, root=plain)
    variant = _Variant(shape, StateForm.of(state), constants)
    try:
        kinds = type(system.A), *map(type, arguments.parameters), numba.typeof(arguments.leaves)
    except Exception:
        return "numba cannot take one of the values that its setup returns"
    # The clause names lines, so it is kept only for as long as the files are unchanged.
    files = _digest(instance.loaded.texts)
    key = instance.loaded.fingerprint, files, repr(variant), *kinds
    with _compiling:
        if key not in _kept:
            if len(_kept) == _MOST_KEPT:
                oldest = next(iter(_kept))
                del _kept[oldest]
            _kept[key] = _load_or_compile(instance, files, variant, arguments)
        return _kept[key]


def _load_or_compile(
    rule: Instance, files: str, variant: _Variant, arguments: LoopArguments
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
    """Compiles one variant of a rule into its loop, or loads that from the disk."""

    def __init__(
        self, rule: Instance, variant: _Variant, signature: Signature, options: Options
    ) -> None:
        self._function = rule.function
        self._instance = rule
        plain = Rebuilt(rule, wrap=lambda helper: helper)
        self._syntaxes = plain.syntaxes
        self._is_recursive = plain.is_recursive
        self._variant = variant
        self._signature = signature
        self._options = options
        self._digest = _digest(rule.loaded.fingerprint, variant, signature, _software())

    def outcome(self, files: str) -> Loop | str:
        """Try to inline the rule, which is up to three times faster, and else to call it."""
        for inline in ["never"] if self._is_recursive else ["always", "never"]:
            try:
                store = self._store(inline)
            except _Unchecked as error:
                return f"numba would not check the bounds of {use_of(str(error), self._syntaxes)}"
            if clause := store.read_note(files):
                return clause
            try:
                dispatcher = store.compile(self._signature)
            except Exception as error:  # numba raises many kinds for code that it cannot translate
                refusal = error
            else:
                store.keep_only_newest(_PREFIX, _MOST_STORED)
                # Past the dispatcher, which would work out the arguments' types at each call.
                return dispatcher.compile(self._signature)
        clause = refusal_of(refusal, self._syntaxes)
        if not isinstance(refusal, MemoryError | OSError):
            store.write_note(files, clause)
            store.keep_only_newest(_PREFIX, _MOST_STORED)
        return clause

    def _store(self, inline: str) -> CodeStore:
        rule = Rebuilt(self._instance, lambda helper: self._jitted(helper, inline)).function
        state = self._making_the_state()
        loop = loop_around(self._taking_a_tuple(rule), state, self._variant.shape)
        loop.__qualname__ = _PREFIX + self._digest
        # A recursive call that numba has loaded from disk leads nowhere, and ends the process.
        return CodeStore(loop, self._options | {"nogil": True}, is_used=not self._is_recursive)

    def _jitted(self, helper: FunctionType, inline: str) -> Callable[..., Any]:
        code = helper.__code__
        if unchecked := _UNCHECKED.intersection(names_in(code)):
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
        """Write rule(x, step, *values) out, since numba inlines no call with a star."""
        parameters: Any = self._signature[LoopArguments._fields.index("parameters")]
        values = "".join(f", values[{i}]" for i in range(len(parameters)))
        return self._inlined(f"lambda x, step, values: rule(x, step{values})", {"rule": rule})

    def _making_the_state(self) -> Callable[..., Any]:
        form = self._variant.state
        return self._inlined(f"lambda leaves: {form.expression}", {"lend": lend, **form.classes})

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
    return digest_of_compiled(__name__), np.__version__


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


# `loop_around` gives each loop its own values of these, which numba takes for constants. They are
# globals because numba cannot find a closure on disk again.
RULE: Callable[..., Any]
STATE: Callable[..., Any]
HEIGHT: int
HAS_WHOLE_ROWS: bool

_make_step = inlined(make_step)


def unchangeable(parameters: Iterable[Any]) -> tuple[object, ...]:
    """Turn lists and sets into tuples, since numba would silently drop a change to them."""
    return tuple(
        unchangeable(value) if type(value) in (list, set, tuple) else value for value in parameters
    )


def loop_around(
    rule: Callable[..., Any], state: Callable[..., Any], shape: BlockShape
) -> FunctionType:
    """A copy of `_loop` that calls rule(x, step, parameters), on the result of state(leaves)."""
    functions = {"RULE": rule, "STATE": state}
    constants = {"HEIGHT": shape.height, "HAS_WHOLE_ROWS": shape.has_whole_rows}
    return FunctionType(_loop.__code__, globals() | functions | constants)


def _loop(
    system: System,
    sampler: Sampler,
    iterate: Iterate,
    sizes: StepSizes,
    buffers: Buffers,
    progress: np.ndarray,
    records: Records,
    parameters: tuple[object, ...],
    rng: np.random.Generator,
    leaves: tuple[object, ...],
) -> None:
    """Take steps from `progress[0]` on, and a record at each stop.

    The bounds on n, left and right tell the compiler which indices cannot be out of range.
    """
    n = max(system.n, 1)
    generator = lend(rng)
    state = STATE(leaves)  # noqa: F821
    for record, stop in enumerate(records.stops):
        for k in range(progress[0], stop):
            drawn = draw_step(system, sampler, sizes, buffers, k)
            rows = HEIGHT or drawn.rows  # noqa: F821
            left = 0 if HAS_WHOLE_ROWS else max(drawn.left, 0)  # noqa: F821
            right = n if HAS_WHOLE_ROWS else min(drawn.right, n)  # noqa: F821
            bounded = Drawn(row=drawn.row, rows=rows, left=left, right=right, alpha=drawn.alpha)
            step = _make_step(buffers, n, k, bounded, generator, state)
            x = view(iterate.x, (n,))
            if not _is_nothing_or(x, RULE(x, step, parameters)):  # noqa: F821
                raise ValueError("the rule returns a value")
            add_to_tail(iterate, k + 1)
            progress[0] = k + 1
        take_record(iterate, stop, records, record)


def _is_nothing_or(x: np.ndarray, returned: object) -> bool:
    raise NotImplementedError("only compiled code calls this")


@overload(_is_nothing_or, strict=False)
def _by_what_is_returned(x: types.Array, returned: types.Type) -> Callable[..., bool]:
    if isinstance(returned, types.NoneType):
        return lambda x, returned: True
    if isinstance(returned, types.Optional):
        if isinstance(returned.type, types.Array):
            return lambda x, returned: returned is None or returned.ctypes.data == x.ctypes.data
        return lambda x, returned: returned is None
    if isinstance(returned, types.Array):
        return lambda x, returned: returned.ctypes.data == x.ctypes.data
    return lambda x, returned: False
