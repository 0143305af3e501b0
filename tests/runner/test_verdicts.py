import re

import numpy as np
import pytest

import pols
from support.common import SMALL_YAML, write
from support.runs import final_errors


@pytest.mark.parametrize("mask", ["fresh", "fixed"])
def test_badly_scaled_columns_are_named(mask, caplog):
    A = np.random.default_rng(0).standard_normal((40, 3)) * [1, 1e5, 1]
    final_errors(A, A.sum(axis=1), p=0.9, mask=mask)
    assert "badly scaled: column 2 is up to" in caplog.text


def test_a_curve_that_ends_above_its_start_is_reported(caplog):
    pols.run({"m": 30, "n": 4, "q": 0.1, "alpha": 0.1, "iterations": 1e4, "trials": 400})
    assert "above its starting error of 1" in caplog.text
    assert "scaled" not in caplog.text


def test_a_diverging_curve_is_a_result(cli):
    result = cli("run", write("c.yaml", SMALL_YAML + "theory: true\ncurves: {alpha: [0.01, 3]}"))
    assert "warning: c: curve 'alpha = 3': 3 of 3 trials diverged" in result.stderr
    assert "unstable" in result.stdout
    trace = pols.load("results/c.npz")
    assert np.isfinite(trace.error[0, 0]).all()
    assert np.isinf(trace.error[0, 1, :, -1]).all()
    assert np.isinf(trace.expected[0, 1, -1])
    assert "diverges" in [text.get_text() for text in pols.plot(trace).legends[0].get_texts()]


def test_an_end_just_above_the_start_is_shown_to_differ(caplog):
    def backwards(x, step):
        x += 1e-6 * step.A[0] * (step.A[0] @ x - step.b[0])

    trace = pols.run({"m": 30, "n": 4, "alpha": 1, "iterations": 8, "method": backwards})
    (end,) = re.findall(r"it ends at (\S+), above its starting error of 1\n", caplog.text)
    assert float(end) - 1 == pytest.approx(trace.error[..., -1].mean() - 1, rel=0.5)
