"""numba's private parts. If one of these fails after an upgrade, that part has moved."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

import pols
from pols.compilation import numba_internals
from pols.compilation.jit import inlined
from pols.compilation.layout import view
from pols.compilation.numba_internals import read_at, size_of, write_at
from support.common import SMALL, SMALL_YAML, write
from support.own_rules import as_a_rule

MEND = f"numba {numba.__version__} has moved it: mend numba_internals.py or passes.py"


def test_numba_knows_the_options_for_speed():
    options = numba_internals.lean_options(is_helper=True)
    assert set(options) == {"_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"}, MEND


def test_a_helper_gets_machine_code_only_within_its_callers():
    helper = inlined(lambda x: 3 * x + 1)
    assert numba.njit(lambda x: helper(x))(2) == 7
    (compiled,) = helper.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), MEND


def twice(x):
    return 2 * x


def test_machine_code_can_be_loaded_quickly(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = (numba.njit(cache=True)(twice) for _ in range(2))
    assert not numba_internals.load_quickly(first, (numba.int64,))
    first(1)
    assert numba_internals.load_quickly(second, (numba.int64,)), MEND
    second.disable_compile()
    assert second(21) == 42


def test_numba_can_be_switched_off_and_on(monkeypatch):
    def function():
        pass

    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1, raising=False)
    assert numba.njit(function) is function, MEND
    with numba_internals.jit_enabled():
        assert numba.njit(function) is not function, MEND
    assert numba_internals.jit_is_disabled()


def test_a_rule_can_have_views_and_checked_shapes():
    def add_a_row(x, buffer, width):
        x += view(buffer, (2, width))[1]

    x = np.zeros(3)
    try:
        compiled = as_a_rule(add_a_row)
        compiled(x, np.arange(9.0), 3)
    except Exception as error:
        pytest.fail(f"{MEND} ({error})")
    assert x.tolist() == [3, 4, 5]
    with pytest.raises(ValueError, match="broadcast"):
        compiled(x, np.arange(9.0), 2)


def test_a_value_of_any_type_can_be_read_at_an_address():
    text = "".join("text")
    value = (np.arange(6.0)[::2], (True, text, None), np.float32(1.5), np.random.default_rng(1))
    kind = numba.typeof(value)
    room = np.zeros(numba.njit(lambda value: size_of(value))(value), np.uint8)
    references = sys.getrefcount(text)
    numba.njit(lambda address, value: write_at(address, value))(room.ctypes.data, value)
    assert sys.getrefcount(text) > references, MEND

    @numba.njit
    def read(address):
        array, (flag, text, _), number, rng = read_at(address, kind)
        return array[2], flag, text[1:], number, rng.random()

    for draw in np.random.default_rng(1).random(3):
        assert read(room.ctypes.data) == (4, True, "ext", 1.5, draw), MEND


def test_a_rule_checks_the_length_of_a_mask():
    def pick(cube, rows, columns, last):
        return cube[rows].sum() + cube[0, columns].sum() + cube[..., last].sum()

    compiled = as_a_rule(pick)
    cube = np.arange(24.0).reshape(2, 3, 4)
    masks = [np.ones(length, bool) for length in cube.shape]
    assert compiled(cube, *masks) == pick(cube, *masks), MEND
    for axis, mask in enumerate(masks):
        with pytest.raises(IndexError, match="boolean index"):
            compiled(cube, *masks[:axis], mask[1:], *masks[axis + 1 :])


def test_an_inlined_update_needs_one_array():
    @numba.njit(inline="always")
    def update(x, a, b):
        x[1:] -= 2 * a * b + a / b

    compiled = as_a_rule(lambda x, a, b: update(x, a, b))
    x = np.zeros(3)
    compiled(x, np.array([1.0, 6.0]), np.array([1.0, 2.0]))
    assert x.tolist() == [0, -3, -27]
    code = compiled.inspect_llvm(compiled.signatures[0])
    rule = re.search(r"^define .*?^}", code, re.DOTALL | re.MULTILINE)[0]
    assert len(re.findall(r"@NRT_(MemInfo_alloc|Allocate)", rule)) == 1, MEND


@pytest.mark.skipif(numba.version_info.short < (0, 62), reason="its error has no function yet")
def test_the_error_of_an_assignment_is_plain_only_in_a_rule():
    def assign(x, y):
        x[:] = y

    with numba_internals.plain_shape_errors(), pytest.raises(ValueError, match="different size"):
        as_a_rule(assign)(np.zeros(3), np.zeros(2))
    assert numba.np.arrayobj.raise_with_shape_context.__module__.startswith("numba."), MEND


# numba itself still finds its private modules. Only pols does not.
WITH_ALL_MOVED = """
import builtins, re

def moved(name, names=None, *more, real=builtins.__import__, **named):
    is_pols = (names or {}).get("__name__", "").startswith("pols")
    if is_pols and re.match(r"numba\\.(?!extending$)", name):
        raise ModuleNotFoundError(f"No module named {name!r}")
    return real(name, names, *more, **named)

builtins.__import__ = moved
from pols.cli import main
main()
"""


@pytest.mark.slow
def test_without_them_the_methods_still_run_and_rules_run_in_python(cli):
    write("rules.py", "def rule(x, step):\n    x[0] += 1\n")
    curves = "[{method: skip}, {method: rules.py:rule}]"
    write("c.yaml", f"{SMALL_YAML}keep_x: true\ncurves: {curves}")
    command = [sys.executable, "-c", WITH_ALL_MOVED, "run", "c.yaml", "--no-plot"]
    own_cache = os.environ | {"NUMBA_CACHE_DIR": "machine-code"}
    done = subprocess.run(command, env=own_cache, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "runs in Python" in done.stderr
    assert f"numba {numba.__version__}" in done.stderr

    trace = pols.load("results/c.npz")
    usual = pols.run(SMALL | {"method": "skip"})
    np.testing.assert_allclose(trace.error[0, 0], usual.error[0, 0], rtol=1e-10)
    assert (trace.x[0, 1, :, 0] == 400).all()
