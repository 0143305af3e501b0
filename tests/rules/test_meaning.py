"""Machine code means what Python means, also in a branch that a single step takes."""

import numpy as np
import pytest

import pols
from pols.rules import driver
from support.common import SMALL, write

CONFIG = SMALL | {"ell": 2, "q": 1, "iterations": 60, "trials": 1, "keep_x": True}
START = """\
import math, random
import numpy as np
from numpy.random import normal

def last_below(values, limit):
    for value in values:
        if value < limit:
            found = value
    return found

def rule(x, step):
    k, seen, M = step.k, step.b_seen, step.memory
    if k == 0:
        x[:] = np.arange(1.0, 7.0)
        M[:] = np.arange(1.0, 25.0).reshape(4, 6)
    if k == 37:
        {}
        x += M.sum(axis=0) + M[1]
"""


@pytest.fixture(autouse=True)
def no_step_is_sampled(cli, monkeypatch):
    monkeypatch.setattr(driver, "sampled_steps", lambda *arguments: set())


def final_x(body, **more):
    write("rules.py", START.format(body.replace("\n", "\n        ")))
    return pols.run(CONFIG | {"method": "rules.py:rule"} | more).x


@pytest.mark.parametrize(
    "body",
    [
        "x[1:] -= x[:-1]",
        "x += x[::-1]",
        "M -= M[0]",
        "S = M[:, :4]\nS += S.T",
        "T = M.T\nT *= T[:, :1]\nF = np.asfortranarray(M[:, :4])\nF += F.T\nx[:4] = F[1]",
        "M[:, 0] -= M[:, 1]\nx *= x",
        "x[1:] = x[:-1]",
        "np.add(x[1:], x[:-1], x[1:])",
        "x *= ((x > 1) + (x > 2)) * 0.5",
        "x[0] = seen[0] + (k < 0) + 2**k + (k << 20) + k * k % 5",
        "count = 0\nfor flag in seen: count += flag\nx[:] = count * (-np.arange(6)) ** 2",
        "x[0] = np.ceil(k / 3.7) + math.floor(x[2] * 0.1 / 0.1) + math.floor(49 * x[0] / 49)",
        "x[0] = np.floor(np.arange(999) * 0.1 / (0.1 * x[0])).sum()",
        "x[0] = np.floor(np.arange(999) * 0.049 * x[0] / 0.049 * 3).sum()",
        "for j in range(999): x[1] += math.floor(j * 0.049 * x[0] / 0.049 * 3)",
        "if seen[0]: y = 2.0\nif seen[0]: x *= y",
        "for j in range(6): x[j] = last_below(M[0], j + 1.5)",
        "x[:4] = M.mean(), np.mean(x > 2), M[:, ::2].sum(), 1.0 * np.isnan(x[x < 0].mean())",
        "x[:] = np.array([value + 1 for value in x])",
    ],
)
@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_machine_code_computes_pythons_value(body, caplog):
    np.testing.assert_allclose(final_x(body), final_x(body, compile=False), rtol=1e-13)
    assert "in Python" not in caplog.text


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("x[0] = k**-1", "power"),
        ("x[0] = pow(k, step.left - 1)", "power"),
        ("x[0] = 1e-20 * 2 ** (k + 30)", "power"),
        ("j = k\nj **= 13\nx[0] = j / 1e20", "power"),
        ("x[0] = (1 << (k + 30)) / 1e20", "shifted"),
        ("x[0] = k * 10**9 * 10**9 / 1e20", "product"),
        ("x[0] = seen[0] + seen[1]", "True + True"),
        ("x[0] = (k > 1) + (k > 2)", "True + True"),
        ("x[0] = seen[0] * seen[1] + seen[0] * seen[0]", "True + True"),
        ("x[0] = seen[0] + (k < 0) + seen[1]", "True + True"),
        ("count = False\nfor flag in seen: count += flag\nx[0] = count", "True + True"),
        ("x[0] = np.random.normal()", "step.rng"),
        ("x[0] = normal()", "step.rng"),
        ("x[0] = random.random()", "step.rng"),
        ("x[0] = M.flat[3]", "bounds"),
        ("try: x[0] = k**-1\nexcept Exception: pass", "`try`"),
    ],
)
def test_or_else_the_rule_runs_in_python(body, cause, caplog):
    np.testing.assert_array_equal(final_x(body), final_x(body, compile=False))
    (notice,) = [message for message in caplog.messages if "runs in Python" in message]
    assert cause in notice


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("if k < 10: y = 2.0\nx *= y", "UnboundLocalError"),
        ("if k < 10: y = x.copy()\nx += y", "UnboundLocalError"),
        ("for j in range(step.left): pass\nx[j] = 0", "UnboundLocalError"),
        ("for j in range(2): x[j] = last_below(M[0], 1.5 - j)", "UnboundLocalError"),
        ("x[0] = k % step.left", "ZeroDivisionError"),
        ("x[:] = 2 ** -np.arange(6)", "ValueError"),
        ("x[seen] *= 0.5", "IndexError"),
        ("step.A[:, seen] = 0", "IndexError"),
        ("x += step.b", "ValueError"),
    ],
)
def test_pythons_error_is_an_error(body, error):
    with pytest.raises(pols.PolsError, match=rf"rules.py:\d+: {error}.*in step 37 "):
        final_x(body)
