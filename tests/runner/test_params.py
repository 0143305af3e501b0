"""One mapping of params for all of a curve's functions."""

import numpy as np
import pytest

import pols
from support.own_rules import UNCOMPILED


def problem(rng, m, n, scale=1.0):
    return np.eye(m, n), np.full(m, scale)


def mask(rng, A, b, p, q, width):
    return np.broadcast_to(np.arange(A.shape[1]) < width, A.shape), np.ones(len(b), bool)


def rule(x, step, width, *, rate=1.0):
    x[:4] = width, rate, step.state, step.A_seen.sum()


rule.setup = lambda data, offset=0: offset + data.b[0]


def other_rule(x, step):
    x[0] = 1


def total(x, A, b, solution, **params):
    return sum(params.values())


def test_each_function_gets_what_it_names():
    params = {"scale": 2, "width": 3, "rate": 0.5, "offset": 10}
    config = {"problem": problem, "mask": mask, "method": rule, "metrics": [total]}
    trace = pols.run(UNCOMPILED | config | {"params": params})
    assert trace.x[0, 0, 0, :4].tolist() == [3, 0.5, 12, 3]
    assert trace.metrics["total"][0, 0, 0, 0] == 15.5


def test_built_in_parts_ignore_what_is_for_others_and_are_computed_once():
    config = {"problem": problem, "params": {"width": 3}, "trials": 1}
    config["panels"] = {"mask": ["fresh", mask]}
    config["curves"] = {"method": ["skip", rule], "params.rate": [1, 2]}
    assert pols.run(UNCOMPILED | config).meta["timings"]["computed"] == 6
    pols.run(UNCOMPILED | config | {"curves": {"method": ["skip", other_rule]}})


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (
            {"problem": problem, "params": {"sclae": 1}},
            "no parameter 'sclae'; did you mean 'scale'",
        ),
        ({"problem": problem, "mask": mask, "params": {"wdth": 1}}, "nor has mask; did you mean"),
        ({"method": rule, "params": {"width": 1, "ofset": 1}}, "did you mean 'offset'"),
        ({"curves": {"method": [rule, other_rule]}, "params": {"width": 1}}, "other_rule has no"),
        ({"mask": mask}, "missing a required argument: 'width'"),
        ({"metrics": [other_rule]}, r"cannot be called with \(x, A, b, solution"),
        ({"metrics": ["risk"], "params": {"width": 1}}, "no curve has one"),
    ],
)
def test_a_mismatch(config, words):
    with pytest.raises(pols.PolsError, match=words):
        pols.run(UNCOMPILED | config)
