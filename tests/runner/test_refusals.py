"""A rule that cannot follow its curve's settings is refused, and any other runs."""

import numpy as np
import pytest

import pols
from support.common import ROOT, SMALL

ALGORITHM_2 = f"{ROOT / 'configs/rules.py'}:algorithm2"
SHORT = SMALL | {"iterations": 8}


def gradient(x, step):
    return step.A.T @ (step.A @ x - step.b)


def descend(x, step):
    x -= step.alpha * gradient(x, step)


def columns_of(state):
    return slice(state.left, state.right)


def through_a_helper(x, step):
    J = columns_of(step)
    x[J] -= step.alpha * gradient(x, step)[J]


def through_an_alias(x, step):
    s, sign = step, -1
    x[s.left] += sign * s.alpha * gradient(x, s)[s.left]


class Bounds:
    left = 0


def with_another_left(x, step):
    x[Bounds.left :] -= step.alpha * gradient(x, step)


@pytest.mark.parametrize("rule", [descend, with_another_left])
def test_a_rule_that_ignores_its_columns_is_refused(rule):
    with pytest.raises(pols.InputError, match=r"never reads step\.left.*`tau: n`"):
        pols.run(SHORT | {"tau": 2, "curves": {"method": ["debiased", rule]}})
    pols.run(SHORT | {"tau": 2, "curves": [{}, {"method": rule, "tau": "n"}]})


@pytest.mark.parametrize("rule", [through_a_helper, through_an_alias])
def test_one_that_keeps_to_them_runs(rule):
    trace = pols.run(SHORT | {"tau": 1, "p": 1, "q": 1, "curves": {"method": ["debiased", rule]}})
    np.testing.assert_allclose(*trace.error[0])


def relaxed(x, step, guard=0.0):
    a = step.A[0]
    x -= step.alpha * (a @ x - step.b[0]) / (a @ a + guard) * a


def with_norms_from_its_setup(x, step):
    x -= step.alpha * gradient(x, step) / step.state[step.row]


def with_momentum(x, step):
    v = step.memory[0]
    v[:] = 0.3 * v - step.alpha * gradient(x, step) / (step.A**2).sum()
    x += v


def normalised(x, step):
    g = gradient(x, step)
    x -= step.alpha * g / np.linalg.norm(g)


def by_signs(x, step):
    x -= step.alpha * np.sign(gradient(x, step))


def by_blocks(x, step):
    x -= step.alpha * np.linalg.pinv(step.A) @ (step.A @ x - step.b)


with_norms_from_its_setup.setup = lambda data: (data.A**2).sum(axis=1)
UNEVEN = np.array([[1.0, 0, 1], [0, 2, 0], [2, 1, 5], [1, -3, 0]])
BY_NORM = {"data": {"A": UNEVEN}, "sampling": "norm", "iterations": 8, "alpha": 0.01}


@pytest.mark.parametrize(
    "settings",
    [
        {"method": relaxed},
        {"method": relaxed, "params": {"guard": 1e-8}},
        {"method": relaxed, "alpha": {"best_of": [0.5, 1]}},
        {"method": with_norms_from_its_setup},
        {"method": with_norms_from_its_setup, "data": {"A": UNEVEN, "sparse": True}},
        {"method": with_momentum},
        {"method": normalised},
        {"method": by_signs},
        {"method": by_blocks, "ell": 2},
    ],
)
def test_sampling_by_norm_refuses_a_rule_that_divides_by_norms(settings):
    with pytest.raises(pols.InputError, match="from `params`"):
        pols.run(BY_NORM | settings)
    pols.run(BY_NORM | settings | {"sampling": "uniform"})


def clipped(x, step):
    g = gradient(x, step)
    x -= step.alpha * g * min(1, 0.1 / np.linalg.norm(g))


def delayed(x, step):
    x -= step.alpha * step.memory[0]
    step.memory[0] = gradient(x, step)


def adagrad(x, step):
    g = gradient(x, step)
    step.memory[0] += g**2
    x -= step.alpha * g / np.sqrt(step.memory[0] + 1e-30)


def by_the_whole_norm(x, step):
    x -= step.alpha * gradient(x, step) / step.state


def with_a_param(x, step, omega=1.0):
    x -= omega * gradient(x, step) / (step.A**2).sum()


by_the_whole_norm.setup = lambda data: (data.A**2).sum()


@pytest.mark.parametrize(
    "rule", [descend, clipped, delayed, adagrad, by_the_whole_norm, with_a_param]
)
def test_it_lets_any_other_run_without_a_word(rule, caplog):
    pols.run(BY_NORM | {"method": rule})
    assert "norm" not in caplog.text.replace("whole_norm", "")


def test_and_any_rule_on_rows_of_equal_norm():
    A = np.array([[3.0, 4], [5, 0], [4, -3]])
    trace = pols.run(BY_NORM | {"data": {"A": A}, "alpha": 1, "method": relaxed})
    assert trace.error[..., -1].mean() < 0.1
    holes = {"curves": [{}, {"mask": "fixed", "p": 0.9}]}  # which make the norms unequal
    with pytest.raises(pols.InputError, match="from `params`"):
        pols.run(BY_NORM | {"data": {"A": A}, "method": relaxed} | holes)


def test_the_steps_of_that_test_reach_no_log():
    steps = []

    def logging(x, step):
        steps.append(step.k)
        descend(x, step)

    pols.run(BY_NORM | {"method": logging, "trials": 2}, jobs=1)
    assert steps == [*range(8)] * 2


def with_column_norms(ratio, methods, **more):
    A = np.random.default_rng(0).standard_normal((200, 8))
    A *= np.geomspace(1, ratio, 8) / np.linalg.norm(A, axis=0)
    config = {"data": {"A": A}, "p": 0.99, "alpha": "auto", "iterations": 2000, "trials": 2}
    return pols.run(config | {"compile": False, "curves": {"method": methods}}, **more)


def test_with_auto_a_rule_has_the_built_in_curve_or_is_refused(tmp_path):
    np.testing.assert_allclose(*with_column_norms(1.2, ["debiased", ALGORITHM_2]).error[0], 1e-6)
    for method in ("debiased", ALGORITHM_2):  # each may run alone
        with_column_norms(30, [method], cache=tmp_path)
    for cache in (None, tmp_path):
        with pytest.raises(pols.InputError, match="a step size for each column"):
            with_column_norms(30, ["debiased", ALGORITHM_2], cache=cache)
    with_column_norms(30, ["debiased", with_a_param])


def test_an_alpha_that_a_rule_never_reads_is_not_tuned(caplog):
    methods = [with_a_param, through_an_alias]
    tuned = {"alpha": {"best_of": [0.01, 0.02]}, "decay.after": {"best_of": [5]}}
    trace = pols.run(SHORT | tuned | {"curves": {"method": methods}})
    idle, reading = trace.meta["panels"][0]["curves"]
    assert (list(idle["tuned"]), list(reading["tuned"])) == ([], ["alpha", "decay.after"])
    assert "alpha" not in idle["settings"]
    assert "with_a_param': the best" not in caplog.text
