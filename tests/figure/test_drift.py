import numpy as np
import pytest

import pols
from pols.figure.sweep import is_still_moving
from support.figures import legend_of


@pytest.mark.parametrize("spacing", ["linear", "log"])
def test_hollow_points_are_those_that_the_theory_finds_far_from_their_horizon(spacing):
    config = {"m": 100, "n": 10, "p": 0.8, "iterations": 2e4, "theory": True, "spacing": spacing}
    alphas = [1e-7, 1e-5, 1e-4, 2e-3, 1e-2, 3e-2]
    trace = pols.run(config | {"curves": {"alpha": alphas}})
    is_far = trace.expected[0, :, -1] > 2 * trace.horizon[0]
    assert 0 < is_far.sum() < len(alphas)
    figure = pols.plot(trace, x="alpha")
    (hollow,) = (line for line in figure.axes[0].lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xdata().tolist() == np.compress(is_far, alphas).tolist()
    assert "still moving" in legend_of(figure)


@pytest.mark.parametrize(
    ("curve", "is_log", "moves"),
    [
        (lambda t: 1 + 9 * t, True, True),
        (lambda t: 1e-3 + np.exp(-40 * t), True, False),
        (lambda t: np.exp(-20 * t), True, True),
        (lambda t: np.exp(-20 * t), False, False),  # on a linear axis it has arrived at 0
        (lambda t: -t, False, True),
        (lambda t: 0 * t, False, False),
        (lambda t: np.where(t > 0, t, -np.inf), False, True),
        (lambda t: np.where(t < 1, t, np.inf), False, False),
    ],
)
def test_one_trial_without_noise(curve, is_log, moves):
    steps = np.arange(101)
    trials = curve(steps / 100)[None]
    assert is_still_moving(steps, trials, is_log=is_log, is_averaged=False) == moves
