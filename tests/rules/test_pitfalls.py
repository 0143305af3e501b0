"""What could mislead the author of a rule is said."""

import re

import numpy as np
import pytest

import pols
from support.common import ROOT, SMALL
from support.figures import legend_of

ALGORITHM_2 = f"{ROOT / 'configs/rules.py'}:algorithm2"


def with_column_norms(norms, **more):
    A = np.random.default_rng(0).standard_normal((200, len(norms)))
    A *= norms / np.linalg.norm(A, axis=0)
    curves = {"method": ["debiased", ALGORITHM_2]}
    config = {"data": {"A": A}, "p": 0.99, "alpha": "auto", "iterations": 2000, "trials": 2}
    return pols.run(config | {"compile": False, "curves": curves} | more)


@pytest.mark.parametrize("ratio", [1, 1.5, 2, 3, 30])
@pytest.mark.parametrize("p", [1, 0.7])
def test_with_auto_a_rule_has_the_built_in_curve_or_a_warning(ratio, p, caplog):
    built_in, rule = with_column_norms(np.geomspace(1, ratio, 8), p=p).error[0]
    are_equal = np.allclose(built_in, rule, rtol=1e-6, atol=1e-20)
    assert ("'algorithm2': `alpha: auto` gives a rule one step size" in caplog.text) != are_equal
    if ratio in (1, 30):
        assert are_equal == (ratio == 1)


def kaczmarz(x, step):
    a = step.A[0]
    x -= (a @ x - step.b[0]) / (a @ a) * a


def relaxed(x, step):
    a = step.A[0]
    x -= step.alpha * (a @ x - step.b[0]) / (a @ a) * a


def test_the_range_of_step_alpha_under_sampling_by_norm(caplog, cli):
    A = np.array([[1.0, 0], [0, 2], [2, 1], [1, -3]])  # the squared norms have the mean 5
    config = {"data": {"A": A}, "sampling": "norm", "iterations": 8, "alpha": 0.5}
    curves = {"method": [relaxed, kaczmarz, "debiased"], "alpha": [0.1, 0.2]}
    trace = pols.run(config | {"curves": curves})
    (warning,) = caplog.messages
    assert "relaxed, alpha = 0.1' and 1 more" in warning
    assert "step.alpha ranges from 0.5 to 5 times" in warning
    assert warning.removeprefix("experiment: ") in pols.table(trace).notes
    trace.save("t.npz")
    assert "step.alpha ranges" in cli("show", "t.npz").stdout


def test_rows_of_equal_norm_need_no_such_warning(caplog):
    A = np.array([[3.0, 4], [5, 0], [4, -3]])
    pols.run({"data": {"A": A}, "sampling": "norm", "iterations": 8, "alpha": 1, "method": relaxed})
    assert not caplog.messages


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
    x[-1] += 1 / (x[0] + 1 - (step.k == late))


def test_a_breakdown_is_called_so_everywhere(cli, tmp_path):
    config = SMALL | {"method": divides_by_zero, "params": {"late": 5}, "iterations": 8}
    pols.run(config, cache=tmp_path)
    trace = pols.run(config, cache=tmp_path)
    assert trace.meta["timings"]["computed"] == 0
    trace.save("t.npz")
    said = cli("show", "t.npz").stdout + str(pols.table(trace)) + str(legend_of(pols.plot(trace)))
    assert len(re.findall("the rule made x infinite in step 5; look for a division", said)) == 2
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
