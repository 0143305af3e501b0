"""A compiled rule gives the curve that its source means in Python, or the user is told."""

from pathlib import Path

import numpy as np
import pytest

import pols
from pols.rules import compile as compiling
from pols.rules.checkpoints import Checkpoints
from pols.runner import supervision
from support.common import SMALL, write
from support.own_rules import cached, first_entries

CONFIG = SMALL | {"ell": 2, "iterations": 1000, "trials": 2, "keep_x": True}


def rule_of(body, parameters=""):
    write("rules.py", f"import numpy as np\ndef rule(x, step{parameters}):\n    {body}\n")
    return CONFIG | {"method": "rules.py:rule"}


@pytest.fixture
def in_python(monkeypatch):
    def run(config):
        with monkeypatch.context() as patch:
            patch.setattr(compiling, "jit_is_disabled", lambda: True)
            return pols.run(config)

    return run


@pytest.fixture
def every_step_is_compared(monkeypatch):
    monkeypatch.setattr(supervision, "_COMPARISON_SECONDS", 1e9)


@pytest.fixture
def no_step_is_sampled(monkeypatch):
    monkeypatch.setattr(Checkpoints, "allow", lambda *arguments, **named: None)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("x[0] += (step.k + 20) ** -(step.left + 1)", "power of whole numbers"),
        ("x[0] += step.b_seen[0] + step.b_seen[1]", "True + True"),
        ("v = step.memory[0]; v[0] = 1; v[3] = step.k; v[1:] += v[:-1]; v[2] = 0", "overlapping"),
    ],
)
def test_a_difference_is_named_and_python_computes_the_curve(body, cause, cli, caplog, in_python):
    config = rule_of(body)
    trace = pols.run(config)
    (notice,) = [message for message in caplog.messages if "runs in Python" in message]
    assert "in step " in notice
    assert "line 3 of rules.py" in notice
    assert cause in notice
    (note,) = trace.meta["panels"][0]["curves"][0]["notes"]
    assert notice.endswith(note)
    np.testing.assert_array_equal(trace.error, in_python(config).error)


def test_a_fault_that_ends_in_nan_is_no_divergence(cli, caplog, no_step_is_sampled):
    """After the step that divides by the wrapped 2 ** 64, both ways agree on NaN."""
    trace = pols.run(rule_of("x[0] += 1 / abs(2 ** (step.k // 10))"))
    assert "in step 640" in caplog.text
    np.testing.assert_allclose(trace.x[..., 0], 20)


def test_a_true_divergence_is_no_difference(cli, caplog):
    """numba refuses to solve with an infinite entry, where NumPy goes on."""
    trace = pols.run(
        rule_of("x[:] = np.linalg.solve(np.eye(len(x)), 1e9 * x + 1e-99)") | {"points": 2}
    )
    assert np.isinf(trace.x).all()
    assert "in Python" not in caplog.text


def test_a_rare_branch_is_met_at_the_number_that_it_names(cli, caplog, no_step_is_sampled):
    trace = pols.run(rule_of("if step.k % 700 == 0: x[0] += (step.k + 1) ** -(step.left + 1)"))
    assert "in step 700" in caplog.text
    assert first_entries(trace) == {1 + 1 / 701}


def test_a_list_that_a_rule_changes_keeps_it_in_python(cli, caplog):
    trace = pols.run(rule_of("calls[0] += 1\n    x[0] = calls[0] / 1000", ", calls=[0]"))
    assert "in line 3 of rules.py" in caplog.text
    assert first_entries(trace) == {1}


def test_an_unassigned_variable_is_an_error(cli):
    config = rule_of("if step.k < 10: size = 1.0\n    x[0] += size")
    with pytest.raises(pols.PolsError, match=r"rules.py:4: UnboundLocalError.*in step 10 "):
        pols.run(config, cache="cache")
    assert not list(Path("cache").glob("*.npz"))


def test_a_new_x_is_an_error_at_any_step(cli, no_step_is_sampled):
    config = rule_of("x[0] += 1\n    if x[0] > 299.5: return x / 2\n    if step.k % 2: return x")
    with pytest.raises(pols.PolsError, match="returns a value in step 299"):
        pols.run(config)


def test_nothing_from_before_a_finding_stays(cli, caplog, in_python, every_step_is_compared):
    """With q this near 1, the first trials miss no entry of b, and so never meet the fault."""
    config = rule_of("if not step.b_seen[0]: x[0] += (step.k + 2) ** -(step.left + 1)")
    config |= {"q": 0.999, "iterations": 100, "trials": 40}
    meant = in_python(config)
    sound_trials = int(np.flatnonzero(meant.x[0, 0, :, 0])[0])
    caplog.clear()
    pols.run(config | {"trials": sound_trials}, cache="cache")
    assert "in Python" not in caplog.text
    before = set(Path("cache").glob("*.npz"))
    assert before

    found = pols.run(config, cache="cache", jobs=2)
    np.testing.assert_array_equal(found.x, meant.x)
    assert cached(found) == 0
    for path in Path("cache").glob("*.npz"):
        with np.load(path) as entry:
            assert "finding" in entry

    caplog.clear()
    assert cached(pols.run(config, cache="cache")) == 40
    assert "runs in Python, because in step" in caplog.text


THRESHOLDS = """\
gradient = np.zeros(len(x))
    for i in range(len(step.b)):
        gradient += step.A[i] * ((step.A[i] * x).sum() - step.b[i])
    x -= 0.1 * gradient
    x /= max(1.0, np.sqrt((x * x).sum()) / radius)
    step.memory[0, 0] += np.sqrt((x * x).sum()) >= radius
    step.memory[1] = np.sign(gradient)
    step.memory[2, 0] = np.ceil(step.k / 10)"""


def test_thresholds_that_rounding_decides_raise_no_alarm(cli, caplog, every_step_is_compared):
    """A projected x lies on its threshold, and a converged gradient has the sign of its noise."""
    config = rule_of(THRESHOLDS, ", radius=1.0") | {"p": 1, "q": 1, "trials": 1}
    trace = pols.run(config | {"curves": {"params.radius": [0.3, 99]}})
    assert trace.error[0, 1, 0, -1] < 1e-28
    assert "in Python" not in caplog.text


def test_comparing_changes_no_result_and_repeats_no_output(cli, capfd, monkeypatch):
    body = "v[0] += step.b[0]\n    x[0] = v[0] / 3\n    if step.k == 512: print('once')"
    config = rule_of(body, ", v=np.zeros(1)") | {"average": True}
    monkeypatch.setattr(supervision, "_COMPARISON_SECONDS", 1e9)
    compared = pols.run(config)
    assert capfd.readouterr().out.count("once") == 2
    assert compared.meta["panels"][0]["curves"][0]["notes"] == []
    monkeypatch.setattr(Checkpoints, "next_from", lambda self, k: 1000)
    np.testing.assert_array_equal(pols.run(config).error, compared.error)
