import numpy as np
import pytest

import pols
from pols.problem.gaussian import gaussian_problem
from pols.solver import cost
from support.common import SMALL, SMALL_YAML, write


@pytest.mark.parametrize(
    "more", [{}, {"ell": 2, "tau": "n"}, {"mask": "fixed"}, {"alpha": "auto", "average": True}]
)
def test_a_trial_depends_only_on_seed_index_and_its_own_settings(more, monkeypatch):
    config = SMALL | {"ell": 3, "tau": 4} | more
    expected = pols.run(config, jobs=1).error[0, 0]
    assert len({row.tobytes() for row in expected}) == 3

    monkeypatch.setattr(cost, "_CHUNK_COST", 2000)
    others = {"curves": [{"p": 0.5}, {}], "points": 5, "trials": 5}
    np.testing.assert_array_equal(
        pols.run(config | others, jobs=3).error[0, 1, :3], expected[:, ::50]
    )
    assert not np.array_equal(pols.run(config | {"seed": 1}).error[0, 0], expected)


def test_records_run_from_step_0_to_the_end():
    trace = pols.run(SMALL | {"points": 4, "curves": {"iterations": [1, 100]}})
    assert trace.iteration.tolist() == [[[0, 0, 1, 1], [0, 33, 67, 100]]]
    assert (trace.error[..., 0] == 1).all()


def test_starting_points_final_estimates_and_seconds(cli):
    np.savetxt("x0.txt", np.arange(6.0))
    more = "keep_x: true\ntheory: true\ncurves: [{x0: x0.txt}, {n: 4}, {alpha: 9}]"
    cli("run", write("c.yaml", SMALL_YAML + more), "--no-plot")
    trace, x_star = pols.load("results/c.npz"), gaussian_problem(0, 40, 6, "consistent").x_star

    def error_of(x):
        return np.square(x - x_star).sum(axis=-1) / (x_star @ x_star)

    np.testing.assert_allclose(trace.error[0, 0, :, -1], error_of(trace.x[0, 0]))
    first = [trace.error[0, 0, 0, 0], trace.expected[0, 0, 0]]
    np.testing.assert_allclose(first, error_of(np.arange(6)))
    assert np.isnan(trace.x[0, 1]).tolist() == [[False] * 4 + [True] * 2] * 3
    assert np.isinf(trace.x[0, 2]).all()
    assert trace.seconds.shape == (1, 3, 3)
    assert (trace.seconds > 0).all()
    np.savetxt("x0.txt", np.arange(5.0))
    assert "x0.txt has changed" in cli("run", "results/c.npz", status=2).stderr
    assert "one number for each column" in cli("run", "c.yaml", status=2).stderr
