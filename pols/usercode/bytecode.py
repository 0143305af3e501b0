"""What a function's bytecode names. Unlike its source, that is there for every function."""

import dis
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType

_MOST_KEPT = 256  # functions that are remembered, since each trial may ask again
_READING_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_ENDING_A_CHANGE = ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR", "POP_TOP")


@lru_cache(_MOST_KEPT)
def instructions_of(code: CodeType) -> list[dis.Instruction]:
    """Its instructions, and then those of each function that it defines."""
    own = [item for item in dis.get_instructions(code) if item.opname != "EXTENDED_ARG"]
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return own + [item for part in inner for item in instructions_of(part)]


def names_in(function: FunctionType) -> set[str]:
    """The globals, attributes and imported modules that it names."""
    instructions = instructions_of(function.__code__)
    return {item.argval for item in instructions if item.opcode in dis.hasname}


def globals_of(function: FunctionType) -> dict[str, object]:
    """The globals that it uses. `step.k` is no use of a global k."""
    instructions = instructions_of(function.__code__)
    names = {item.argval for item in instructions if item.opname.endswith(("_GLOBAL", "_NAME"))}
    namespace = function.__globals__
    return {name: namespace[name] for name in sorted(names & namespace.keys())}


def variables_of(function: FunctionType) -> dict[str, object]:
    """The globals and the variables of enclosing functions that it uses."""
    found = globals_of(function)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not yet assigned
            found[name] = cell.cell_contents
    return found


def reads_of(function: FunctionType) -> Iterator[tuple[str, str | None]]:
    """Each variable or attribute that it reads, with the attribute that it takes of that, if any.

    So `step.A.T` gives ("step", "A"), ("A", "T") and ("T", None). A value without a name, such as
    the result of a call, has the name "".
    """
    for first, second in pairwise(instructions_of(function.__code__)):
        # From Python 3.13 on, one instruction may have two variables, and loads the last.
        name = first.argval[-1] if first.opname.count("FAST") == 2 else first.argval
        if "LOAD" not in first.opname or first.opcode in dis.hasconst:
            name = ""
        yield name, second.argval if second.opname in _READING_AN_ATTRIBUTE else None


def _changed_by(function: FunctionType) -> set[str]:
    """The outer variables in `x = y`, in `x[0] = y`, and in statements such as `x.fill(y)`."""
    instructions = instructions_of(function.__code__)
    starts = {_start_of(item) for item in instructions if item.opname in _ENDING_A_CHANGE}
    outer = (item for item in instructions if item.opname.endswith(("_GLOBAL", "_DEREF")))
    return {item.argval for item in outer if "STORE" in item.opname or _start_of(item) in starts}


def _start_of(instruction: dis.Instruction) -> object:
    """The line and the column at which its expression begins."""
    place = instruction.positions
    return place and (place.lineno, place.col_offset)


def imports_of(function: FunctionType) -> Iterator[tuple[str, tuple[str, ...] | None, int]]:
    """The module, the names and the number of leading dots of each of its import statements."""
    instructions = instructions_of(function.__code__)
    for level, names, module in zip(instructions, instructions[1:], instructions[2:], strict=False):
        if module.opname == "IMPORT_NAME":
            yield module.argval, names.argval, level.argval


class Usage:
    """What a function and its helpers use."""

    def __init__(self, functions: list[FunctionType]) -> None:
        self.attributes: set[str] = set()  # of any value that may be an argument under another name
        self.attributes_of_parameters: set[str] = set()
        self.read_variables: set[str] = set()  # outer ones that hold data
        self.changed_variables: set[str] = set()
        for function in functions:
            self._add(function)

    def _add(self, function: FunctionType) -> None:
        variables = variables_of(function)
        data = {name for name, value in variables.items() if not inspect.ismodule(value)}
        changed = {name for name in data & _changed_by(function) if not callable(variables[name])}
        self.read_variables |= data
        self.changed_variables |= changed

        parameters = set(inspect.getargs(function.__code__).args) - {"self"}
        not_arguments = {"self", "state", *(variables.keys() - changed)} - parameters
        for owner, attribute in reads_of(function):
            if attribute and owner not in not_arguments:
                self.attributes.add(attribute)
                if owner in parameters:
                    self.attributes_of_parameters.add(attribute)
