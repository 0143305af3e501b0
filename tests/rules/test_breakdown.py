"""A step that makes x NaN or infinite is named, and told from a divergence."""

import re

import numpy as np
import pytest

import pols
from support.common import SMALL
from support.figures import legend_of


def kaczmarz(x, step):
    a = step.A[0]
    x -= (a @ x - step.b[0]) / (a @ a) * a


@pytest.mark.parametrize("compiles", [True, False])
@pytest.mark.parametrize("more", [{}, {"average": {"after": 0}}, {"stop": {"error": 1e-99}}])
def test_a_row_of_zeros_is_no_divergence(compiles, more, caplog):
    A = np.random.default_rng(0).standard_normal((700, 5))
    A[617] = 0
    config = {"data": {"A": A}, "method": kaczmarz, "sampling": "cyclic", "iterations": 2000}
    trace = pols.run(config | {"rhs": "inconsistent", "trials": 2, "compile": compiles} | more)
    (warning,) = (message for message in caplog.messages if "compiling" not in message)
    assert "2 of 2 trials broke down; in trial 0, the rule made x NaN in step 617" in warning
    assert "step.row = 617, has a row that is all zero" in warning
    assert np.isinf(trace.error[..., -1]).all()


def divides_by_zero(x, step, late=0):
    x[-1] += step.alpha / (x[0] + 1 - (step.k == late))


def test_a_breakdown_is_called_so_everywhere(cli, tmp_path):
    config = SMALL | {"method": divides_by_zero, "params": {"late": 5}, "iterations": 8}
    pols.run(config, cache=tmp_path)
    trace = pols.run(config, cache=tmp_path)
    assert trace.meta["timings"]["cached"] == 2
    trace.save("t.npz")
    said = cli("show", "t.npz").stdout + str(pols.table(trace)) + str(legend_of(pols.plot(trace)))
    assert len(re.findall("infinite in step 5.*division", said)) == 2
    assert "3 of 3 broke down" in said
    assert "breaks down" in said
    assert "diverge" not in said


def test_tuning_names_a_breakdown_that_no_step_size_avoids():
    config = SMALL | {"method": divides_by_zero, "iterations": 8, "alpha": {"best_of": [1, 2]}}
    with pytest.raises(pols.PolsError, match=r"every candidate fails.*infinite in step 0"):
        pols.run(config)


@pytest.mark.parametrize("compiles", [True, False])
def test_a_divergence_that_ends_in_nan_stays_one(compiles, caplog):
    def cubic(x, step):
        x -= step.alpha * (step.A[0] @ x - step.b[0]) ** 3 * step.A[0]

    pols.run(SMALL | {"method": cubic, "alpha": 1, "points": 2, "compile": compiles})
    assert "3 of 3 trials diverged" in caplog.text
