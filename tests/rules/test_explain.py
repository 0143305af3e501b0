"""The notice of a rule that numba cannot compile."""

from pathlib import Path

import pytest

import pols
from support.common import SMALL

ABOVE = "import numpy as np, helper\nSIZES = {'a': 1.0}\ndef rule(x, step):\n    x[0] += 1e-3\n    "


@pytest.mark.parametrize(
    ("line", "word", "place"),
    [
        ("x[0] = np.median(step.A, axis=0)[0]", "median", "5 of rules.py"),
        ("x[0] = abs(step.A.max(axis=0)[0])", "max", "5 of rules.py"),
        ("x[0] = (step.A_seen @ x)[0]", "matmul", "5 of rules.py"),
        ("x[0] = SIZES['a']", "SIZES", "5 of rules.py"),
        ("import math", "IMPORT", "5 of rules.py"),
        ("x[0] = np.random.normal()", "step.rng", "5 of rules.py"),
        ("x[0] = helper.square(x)", "einsum", "4 of helper.py"),
    ],
)
def test_it_names_the_line_and_the_call(line, word, place, cli, caplog):
    helper = "import numpy as np\n\ndef square(x):\n    return 0.1 * np.einsum('i,i', x, x)"
    for name, text in {"rules.py": ABOVE + line, "helper.py": helper}.items():
        Path(name).write_text(text, "utf-8-sig", newline="\r\n")  # as Notepad may save it
    pols.run(SMALL | {"method": "rules.py:rule", "iterations": 9})
    start, _, cause = caplog.messages[0].partition(f"line {place}: ")
    assert "runs in Python" in start
    assert word in cause
    assert len(cause.splitlines()) == 1
