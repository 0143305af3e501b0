"""A compiled rule gives the curve that its source means in Python, or the user is told."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest

import pols
from pols.rules import driver, verify
from pols.rules.verify import sampled_steps
from support.common import SMALL, write
from support.own_rules import cached, first_entries

CONFIG = SMALL | {"ell": 2, "iterations": 1000, "trials": 2, "keep_x": True}


def rule_of(body, parameters=""):
    write("rules.py", f"import numpy as np\ndef rule(x, step{parameters}):\n    {body}\n")
    return CONFIG | {"method": "rules.py:rule"}


def in_python(config):
    return pols.run(config | {"compile": False})


@pytest.fixture
def every_step_is_compared(monkeypatch):
    monkeypatch.setattr(verify, "_STEPS_FOR_A_SAMPLE", 1)


@pytest.fixture
def no_step_is_sampled(monkeypatch):
    monkeypatch.setattr(driver, "sampled_steps", lambda *arguments: set())


# NumPy keeps a short type, which wraps around, and numba widens it.
WRAPPING = "(np.uint8(200) + np.uint8(100) < 255)"


@pytest.mark.parametrize("target", ["x[0]", "step.memory[2, 1]", "v[0]"])
def test_a_difference_is_found_and_python_computes_the_curve(target, cli, caplog):
    config = rule_of(f"x[1] = 1\n    {target} += 1e-3 * {WRAPPING}", ", v=np.zeros(1)")
    trace = pols.run(config)
    (notice,) = [message for message in caplog.messages if "runs in Python" in message]
    assert "other numbers" in notice
    (note,) = trace.meta["panels"][0]["curves"][0]["notes"]
    assert notice.endswith(note)
    np.testing.assert_array_equal(trace.error, in_python(config).error)


def test_a_fault_that_ends_in_nan_is_no_divergence(cli, caplog, no_step_is_sampled):
    """After the step that divides by 0, both ways would agree on NaN."""
    trace = pols.run(rule_of(f"if step.k == 640: x[0] = 1 / {WRAPPING}"))
    assert "in step 640" in caplog.text
    assert first_entries(trace) == {1}


def test_a_true_divergence_is_no_difference(cli, caplog):
    """numba refuses to solve with an infinite entry, where NumPy goes on."""
    trace = pols.run(
        rule_of("x[:] = np.linalg.solve(np.eye(len(x)), 1e9 * x + 1e-99)") | {"points": 2}
    )
    assert np.isinf(trace.x).all()
    assert "in Python" not in caplog.text


def test_a_list_that_a_rule_changes_keeps_it_in_python(cli, caplog):
    trace = pols.run(rule_of("calls[0] += 1\n    x[0] = calls[0] / 1000", ", calls=[0]"))
    assert "line 3 of rules.py" in caplog.text
    assert first_entries(trace) == {1}


def test_a_new_x_is_an_error_at_any_step(cli, no_step_is_sampled):
    config = rule_of("x[0] += 1\n    if x[0] > 299.5: return x / 2\n    if step.k % 2: return x")
    with pytest.raises(pols.PolsError, match="returns a value in step 299"):
        pols.run(config)


def test_nothing_from_before_a_mismatch_stays(cli, caplog):
    """With q this near 1, the first trials miss no entry of b, and so never meet the fault."""
    config = rule_of("if not step.b_seen[0]: x[0] += (step.k + 2) ** -(step.left + 1)")
    config |= {"q": 0.999, "iterations": 100, "trials": 40}
    meant = in_python(config)
    sound_trials = int(np.flatnonzero(meant.x[0, 0, :, 0])[0])
    caplog.clear()
    pols.run(config | {"trials": sound_trials}, cache="cache")
    assert "in Python" not in caplog.text
    assert list(Path("cache").glob("*.npz"))

    found = pols.run(config, cache="cache", jobs=2)
    np.testing.assert_array_equal(found.x, meant.x)
    assert cached(found) == 0

    caplog.clear()
    assert cached(pols.run(config, cache="cache")) == 39
    assert "runs in Python, because in step" in caplog.text


ROUNDING = """\
gradient = step.memory[0]
    gradient[:] = 0
    for i in range(len(step.b)):
        gradient += step.A[i] * ((step.A[i] * x).sum() - step.b[i])
    x -= 0.1 * gradient
    x /= max(1.0, np.sqrt((x * x).sum()) / radius)
    step.memory[1] = np.sign(gradient)"""


def test_rounding_raises_no_alarm(cli, caplog, every_step_is_compared):
    """A projected x lies on its threshold, and a converged gradient has the sign of its noise."""
    config = rule_of(ROUNDING, ", radius=1.0") | {"p": 1, "q": 1, "trials": 1}
    trace = pols.run(config | {"curves": {"params.radius": [0.3, 99]}})
    assert trace.error[0, 1, 0, -1] < 1e-28
    assert "in Python" not in caplog.text


def test_nor_does_a_residual_that_vanishes_far_from_the_solution(cli, caplog):
    def rule(x, step):
        step.memory[0] = step.A.T @ (step.A @ x - step.b)
        x -= 0.1 * step.memory[0]

    A = np.random.default_rng(0).standard_normal((3, 6))
    config = {"data": {"A": A}, "x0": np.ones(6), "method": rule, "iterations": 3000, "trials": 1}
    trace = pols.run(config | {"metrics": ["residual"]})
    assert trace.metrics["residual"][..., -1] < 1e-28 < 0.1 < trace.error[..., -1]
    assert "runs in Python" not in caplog.text


def test_comparing_changes_no_result_and_repeats_no_output(cli, capfd, monkeypatch):
    body = "v[0] += step.b[0]\n    x[0] = v[0] / 3\n    if step.k == 512: print('once')"
    config = rule_of(body, ", v=np.zeros(1)") | {"average": True}
    monkeypatch.setattr(verify, "_STEPS_FOR_A_SAMPLE", 1)
    compared = pols.run(config)
    assert capfd.readouterr().out.count("once") == 2
    assert compared.meta["panels"][0]["curves"][0]["notes"] == []
    monkeypatch.setattr(driver, "sampled_steps", lambda *arguments: set())
    np.testing.assert_array_equal(pols.run(config).error, compared.error)


def test_a_short_trial_is_compared_at_every_step_unless_its_rule_is_large():
    steps = range(8, 100)
    assert sampled_steps(steps, trial=0, entries=10, may_stop=False) == set(steps)
    assert 0 < len(sampled_steps(steps, trial=0, entries=10**7, may_stop=False)) < 5


def test_a_trial_that_may_stop_is_compared_at_every_scale():
    steps = sampled_steps(range(8, 10**6), trial=0, entries=10, may_stop=True)
    assert 8 <= min(steps) < max(steps) < 10**6
    assert np.histogram(list(steps), bins=10.0 ** np.arange(1, 7))[0].min() > 20


def test_long_trials_are_compared_all_along_and_at_different_steps():
    first, second = (sampled_steps(range(8, 10**8 + 8), trial, 10, False) for trial in (20, 21))
    assert len(first) == 500
    assert np.histogram(list(first), bins=10, range=(0, 10**8))[0].min() > 30
    assert len(first & second) < 3


def test_the_steps_that_are_compared_depend_on_neither_the_clock_nor_other_curves(cli, monkeypatch):
    compared = []
    compare = verify.VerifiedLoop._compare_step

    def noting(loop, start):
        compared.append(start.k)
        return compare(loop, start)

    def steps_of(**more):
        compared.clear()
        pols.run(rule_of("x[0] += step.b_seen[0] * 1.0") | {"trials": 3} | more, jobs=1)
        return list(compared)

    monkeypatch.setattr(verify.VerifiedLoop, "_compare_step", noting)
    usual = steps_of()
    assert len(usual) > 200
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)  # every step is slow
    assert steps_of() == usual
    assert steps_of(trials=4)[: len(usual)] == usual
    assert steps_of(curves=[{}, {"method": "skip"}]) == usual


def test_compile_false_compiles_nothing_and_says_nothing(cli, caplog, monkeypatch):
    monkeypatch.setattr(driver, "compile_loop", None)
    config = rule_of("x[0] += (step.k + 1) ** -(step.left + 1) / 9")
    curves = [{"compile": False}, {"method": "skip"}, {"method": "skip", "compile": False}]
    trace = pols.run(config | {"curves": curves})
    np.testing.assert_allclose(trace.x[0, 0, :, 0], sum(1 / k for k in range(1, 1001)) / 9)
    assert trace.meta["timings"]["computed"] == 4  # the setting is nothing to a built-in method
    assert "in Python" not in caplog.text.replace("in Python'", "")
