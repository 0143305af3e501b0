"""Another metric on the y axis."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pols
from support.common import SMALL


def signed(x, A, b, solution):
    return x[0] - solution[0] - 1


@pytest.fixture(scope="module")
def measured():
    curves = [{"p": 0.9}, {"p": 0.6}, {"p": 0.1, "alpha": 1}]
    config = {"metrics": ["risk", signed], "theory": True, "curves": curves}
    return pols.run(SMALL | config | {"panels": {"ell": [1, 2]}})


@pytest.mark.parametrize(("y", "scale"), [("risk", "log"), ("signed", "linear")])
def test_curves_and_sweeps_show_the_metric_without_the_errors_theory(y, scale, measured):
    means = measured.metrics[y][0, :2].mean(axis=1)
    axes = pols.plot(measured, y=y).axes[0]
    assert axes.get_yscale() == scale
    assert len(axes.lines) == 4  # with the cross where the third diverges
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines[:2]], means)
    assert max(np.abs(axes.get_ylim())) < 1e5

    axes = pols.plot(measured, x="1-p", y=y).axes[0]
    assert axes.get_yscale() == scale
    np.testing.assert_allclose(axes.lines[0].get_xdata()[:2], [0.1, 0.4])
    np.testing.assert_allclose(axes.lines[0].get_ydata()[:2], means[:, -1])


@pytest.mark.parametrize(
    ("values", "scale"),
    [([1, 0.5], "linear"), ([1, 1e-3], "log"), ([50, 1, 0], "linear"), ([1, 1e-30, 0], "log")],
)
def test_an_own_metrics_values_choose_its_scale(values, scale):
    trace = pols.run(SMALL | {"metrics": [signed], "points": len(values)})
    trace = replace(trace, metrics={"signed": np.zeros_like(trace.error) + values})
    assert pols.plot(trace, y="signed").axes[0].get_yscale() == scale


def test_the_label_says_what_is_measured(measured):
    def risk(x, A, b, solution):
        return 1.0

    planted = {"problem": lambda rng, m, n: (np.eye(m, n), np.ones(m), np.ones(n))}
    own = pols.run(SMALL | planted | {"metrics": [risk]})
    assert r"\dagger" in pols.plot(measured).axes[0].get_ylabel()
    assert r"\dagger" not in pols.plot(own).axes[0].get_ylabel()
    assert pols.plot(own, y="risk").axes[0].get_ylabel() == "risk"


def test_the_command(measured, cli):
    measured.save("t.npz")
    cli("plot", "t.npz", "--y", "signed", "--format", "svg")
    assert "signed" in Path("t-signed-vs-iterations.svg").read_text()
    assert "did you mean 'signed'" in cli("plot", "t.npz", "--y", "signd", status=2).stderr
    assert "`metrics: [residual]`" in cli("plot", "t.npz", "--y", "residual", status=2).stderr
