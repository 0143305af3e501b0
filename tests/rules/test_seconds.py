"""What a rule's time is charged for. The rules here burn a known time, or differ a hundredfold."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pols
from pols.compilation import clock
from pols.rules import driver, verify
from pols.rules.stepper import Stepper
from pols.solver import timing
from support.common import SMALL, write

PAUSE = 0.02
ONE_TRIAL = SMALL | {"trials": 1, "iterations": 100, "points": 11, "spacing": "linear"}


def burn(seconds=PAUSE):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def pauses(seconds):
    return np.round(seconds / PAUSE).astype(int).ravel().tolist()


@pytest.mark.skipif(clock._CLOCK_ID is None, reason="the wall clock counts waits too")
def test_the_setup_and_each_step_count_where_they_happen_but_no_wait_or_metric():
    def uneven(x, step):
        x[0] += 1
        if step.k in (3, 55):
            burn()
        if step.k == 70:
            time.sleep(PAUSE)

    def costly(x, A, b, solution):
        burn()
        return -x[0]

    uneven.setup = lambda data: burn(2 * PAUSE) or 0
    stop = {"costly": -80, "every": 10}
    trace = pols.run(ONE_TRIAL | {"method": uneven, "metrics": [costly], "stop": stop})
    assert pauses(trace.elapsed) == [2, 3, 3, 3, 3, 3, 4, 4, 4, 4, 4]
    assert pauses(np.array([trace.setup_seconds, trace.seconds, trace.stop_seconds])) == [2, 2, 4]
    assert trace.meta["panels"][0]["curves"][0]["timing"] == "python"


def spike(x, step, at=0, length=0):
    if step.k == at:
        for i in range(length):
            x[0] = np.sin(x[0] + i)


@pytest.mark.parametrize("at", [2, 64, 75], ids=["first in Python", "compared", "plain"])
@pytest.mark.parametrize("timed_again", [True, False])
def test_a_costly_step_of_a_compiled_rule_shows_at_its_record(at, timed_again, monkeypatch):
    if not timed_again:
        monkeypatch.setattr(driver, "repeated_seconds", lambda *arguments: np.array(np.nan))
    config = ONE_TRIAL | {"method": spike, "params": {"at": at, "length": 100_000}}
    elapsed = pols.run(config).elapsed.ravel()
    assert np.diff(elapsed).argmax() == at // 10
    assert np.diff(elapsed).max() > elapsed[-1] / 2


@pytest.mark.parametrize("last", [5, 100], ids=["stops in Python", "runs on"])
def test_a_compiled_rule_does_not_pay_for_any_step_in_python(last, monkeypatch):
    def creep(x, step):
        x[0] += 1

    in_python = Stepper.in_python

    def slowly(stepper, function, steps):
        return in_python(stepper, lambda x, step: burn(PAUSE / 4) or function(x, step), steps)

    monkeypatch.setattr(Stepper, "in_python", slowly)
    data = {"A": np.eye(1), "b": np.array([last])}
    config = {"data": data, "method": creep, "iterations": 100, "stop": {"error": 0}, "trials": 1}
    trace = pols.run(config | {"keep_x": True})
    assert (trace.stop_steps.item(), trace.x.item()) == (last, last)
    assert trace.stop_seconds.item() < PAUSE / 4
    assert trace.meta["panels"][0]["curves"][0]["timing"] == "measured"


def test_timing_a_trial_again_leaves_its_state_as_the_trial_left_it():
    counts = np.zeros(1)

    def count(x, step):
        step.state[0] += 1

    count.setup = lambda data: counts
    pols.run(ONE_TRIAL | {"method": count, "iterations": 10**6})
    assert counts[0] == 10**6


def test_times_begin_at_the_setups_and_never_fall():
    trace = pols.run(SMALL | {"method": spike, "points": 401})
    assert (trace.elapsed[..., 0] == 0).all()
    assert (np.diff(trace.elapsed) >= 0).all()


@pytest.mark.parametrize("stop", [False, {"error": 0}], ids=str)
def test_a_compiled_trial_takes_again_its_start_or_with_tests_all_steps(stop, monkeypatch):
    chunks = []
    run = verify.VerifiedLoop._run

    def one_second_a_step(loop, records):
        first = loop._stepper.k
        failure = run(loop, records)
        is_again = not records.target.any()
        chunks.append(records.stops[-1] - first)
        records.seconds[:] = np.diff(records.stops, prepend=first) * (1 if is_again else 2)
        return failure

    monkeypatch.setattr(verify.VerifiedLoop, "_run", one_second_a_step)
    monkeypatch.setattr(driver, "sampled_steps", lambda *arguments: {30})
    monkeypatch.setattr(driver, "_DISTURBED_START", 45)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 1e-9)  # so that every chunk is one step
    monkeypatch.setattr(timing, "_READINGS_IN_A_CHUNK", 7)
    trace = pols.run(ONE_TRIAL | {"method": spike, "stop": stop})
    steps = trace.iteration.ravel()
    disturbed = 100 if stop else 31  # 8 in Python, 22 at 2 s each, and the compared one
    assert max(chunks) == 7
    np.testing.assert_allclose(trace.elapsed.ravel(), steps + np.maximum(steps - disturbed, 0))


def late(x, step):
    if step.k == 50:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(sum, ()).result()


def importing(x, step):
    from threading import Thread as Helper

    Helper().start()


def with_setup(x, step):
    x[0] += step.state


with_setup.setup = lambda data: subprocess.run([sys.executable, "-S", "-c", ""]).returncode
POOLED = """
from concurrent.futures import ThreadPoolExecutor

pool = ThreadPoolExecutor(1)
pool.submit(sum, ()).result()

def pooled(x, step):
    x[0] += pool.submit(float, 0.01).result()
"""


@pytest.mark.parametrize("rule", [late, importing, with_setup, "pool.py:pooled"])
def test_a_rule_that_hands_work_to_another_thread_gets_no_seconds(rule, cli):
    write("pool.py", POOLED)
    curves = [{"label": "here"}, {"label": "elsewhere", "method": rule, "stop": {"error": 0}}]
    config = SMALL | {"iterations": 60, "trials": 2, "stop": {"error": 0.9}, "curves": curves}
    trace = pols.run(config | {"compile": False, "panels": {"p": [0.8, 0.9]}})
    for times in (trace.elapsed, trace.seconds, trace.setup_seconds):
        assert np.isfinite(times[:, 0]).all()
        assert np.isnan(times[:, 1]).all()

    trace.save("t.npz")
    reason = "no seconds for 'elsewhere'"
    assert reason in cli("table", "t.npz", "--baseline", "elsewhere").stdout
    assert reason in cli("show", "t.npz", "--reach", "1").stdout
    for axes in (["--x", "seconds"], ["--x", "p", "--y", "seconds"]):
        assert "no seconds for curve 'elsewhere'" in cli("plot", "t.npz", *axes, status=2).stderr
