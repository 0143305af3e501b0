import numpy as np
import pytest

import pols
from pols.rules import step
from support.common import ROOT, SMALL
from support.own_rules import A, b

BUNDLED = ROOT / "configs/rules.py"
SHAPES = [{"ell": ell, "tau": tau} for ell in (1, 3, "m") for tau in (1, 4, "n")]


def assert_same_curves(rule, config):
    config = config | {"keep_x": True, "metrics": ["risk"]}
    ours, theirs = (pols.run(config | {"method": m}) for m in ("debiased", rule))
    np.testing.assert_allclose(theirs.error, ours.error, rtol=1e-9)
    np.testing.assert_allclose(theirs.x, ours.x, rtol=1e-8, atol=1e-13)
    np.testing.assert_allclose(theirs.metrics["risk"], ours.metrics["risk"], rtol=1e-9)


@pytest.mark.parametrize("compiles", [True, False])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_algorithm_2_as_a_rule_gives_the_kernels_curves(is_sparse, compiles, caplog, monkeypatch):
    monkeypatch.setattr(step, "_ENTRIES_AHEAD", 100)
    variants = [{"mask": "fresh"}, {"mask": "fixed"}, {"p": 1}, {"p": 1, "mask": "fixed"}]
    variants += [{"sampling": "norm", "mask": mask} for mask in ("fresh", "fixed")]
    variants += [{"sampling": "cyclic"}, {"sampling": "shuffle", "average": {"after": 3}}]
    schedule = [{"alpha": 0.02, "iterations": 5}, {"alpha": 0.01, "iterations": 99}]
    variants += [{"schedule": schedule, "decay": {"after": 30}, "average": True, "x0": np.ones(11)}]
    config = {"data": {"A": A * (abs(A) > 0.3), "b": b, "sparse": is_sparse}, "p": 0.8, "q": 0.7}
    config |= {"alpha": 0.005, "iterations": 200, "trials": 2, "panels": variants}
    shapes = SHAPES[3:6] if is_sparse else [*SHAPES, {"ell": 2}]
    rule = "algorithm2_in_loops" if compiles else "algorithm2"
    assert_same_curves(f"{BUNDLED}:{rule}", config | {"curves": shapes, "compile": compiles})
    assert "in Python" not in caplog.text


@pytest.mark.parametrize("shape", [{"ell": 2}, {"ell": 7, "tau": 4}, {"n": 1}], ids=str)
def test_numpy_expressions_compile(shape, caplog):
    assert_same_curves(f"{BUNDLED}:algorithm2", SMALL | shape)
    assert "in Python" not in caplog.text


def halved(v):
    v *= 0.5
    return v


def bumped(v):
    v += 1
    return v


def test_no_shortcut_changes_what_a_rule_means(caplog):
    def rule(x, step, name="ab", sizes=(1, [2.0, 3.0])):
        g = step.A[0] + 1
        x -= step.alpha * (g * 2 + halved(g))
        x[:2] = bumped(x[2:4] * 0.1)
        x[step.A_seen[0]] -= step.alpha
        x[1::2] *= 0.9
        part = x[:2]
        part -= sizes[1][0] / len(name)
        x[4:] = part

    config = SMALL | {"method": rule, "keep_x": True}
    np.testing.assert_allclose(pols.run(config).x, pols.run(config | {"compile": False}).x)
    assert "in Python" not in caplog.text
