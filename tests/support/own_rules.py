"""A file of rules, and a config that names one."""

import uuid
from pathlib import Path

import numba

from pols.compilation.numba_internals import rule_options
from pols.usercode.function import Role, UserFunction
from pols.usercode.loading import Loader
from support.common import SMALL, SMALL_YAML, write
from support.enumeration import tiny_problem

A, b, x_star = tiny_problem(23, 11)


RULES = """\
from pathlib import Path
Path("executed").touch()

def pull():
    return 1.0

def drift(x, step, *, speed=1.0, column=0):
    step.A[:] = 1e9
    x[column] += speed * pull()
"""


def with_rule(source, name, more=""):
    write("rules.py", source)
    return write("c.yaml", f"{SMALL_YAML}keep_x: true\nmethod: rules.py:{name}\n{more}")


# A trial of eight steps is over before its rule is compiled.
UNCOMPILED = SMALL | {"iterations": 8, "keep_x": True}


def write_files(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, text)


def new_number():
    """A number that no stored machine code holds."""
    return uuid.uuid4().int % 2**50 / 2**50


def first_entries(trace):
    """The distinct final values of x[0], over all curves and trials."""
    return set(trace.x[..., 0].ravel().tolist())


def cached(trace):
    return trace.meta["timings"]["cached"]


def loaded(function):
    return UserFunction.from_python(function, Role("function", arguments=())).load(Loader())


def as_a_rule(function, **options):
    """The function as it is compiled in a rule, but so that Python can call it."""
    for_python = rule_options() | {"no_cpython_wrapper": False}
    return numba.njit(**for_python, **options)(function)
