"""Groups of curves in whole runs."""

from contextlib import contextmanager

import numpy as np
import pytest

import pols
from pols.runner import execution
from pols.solver.auto import plan as planning
from pols.solver.trial import Simulation
from support.common import SMALL, SMALL_YAML, write
from support.enumeration import tiny_problem
from support.runs import computed

SIDES = [{"rhs": "consistent"}, {"rhs": "inconsistent"}]
CURVES = [
    {},
    {"alpha": 0.03, "iterations": 150, "average": True},
    {"method": "skip"},
    {"method": "naive"},
    {"alpha": "auto"},
    {"alpha": 5.0},
]


@pytest.fixture
def groups(monkeypatch):
    """The cases and the number of each trial that is run."""
    seen = []
    run = Simulation.run

    def noting(simulation, trial, on_steps):
        seen.append((simulation.curves, trial.number))
        return run(simulation, trial, on_steps)

    monkeypatch.setattr(Simulation, "run", noting)
    return seen


def noisy(rng, m, n, noise):
    A = rng.standard_normal((m, n))
    return A, A.sum(axis=1) + noise * rng.standard_normal(m)


def by_sign_of_b(rng, A, b, p, q):
    return rng.random(A.shape) < p, b > 0


def calls_so_far(x, A, b, solution, count=[0]):  # noqa: B006
    count[0] += 1
    return count[0]


A = tiny_problem(40, 6)[0]


@pytest.mark.parametrize(
    ("panels", "sides"),
    [
        (SIDES, 2),
        ([side | {"mask": "fixed", "sampling": "norm"} for side in SIDES], 2),
        ([side | {"mask": by_sign_of_b} for side in SIDES], 1),
        ([side | {"data": {"A": A}} for side in SIDES], 2),
        ([{"data": {"A": matrix}} for matrix in (A, 2 * A)], 1),
        ([{"problem": noisy, "params": {"noise": noise}} for noise in (0.1, 1)], 2),
        ([{"problem": noisy, "params": {"noise": 1}, "m": m} for m in (40, 41)], 1),
    ],
    ids=["Gaussian", "fixed", "own mask", "data", "other data", "function", "other function"],
)
def test_a_curve_is_the_same_alone_and_at_any_number_of_jobs(panels, sides, groups):
    config = SMALL | {"keep_x": True, "metrics": ["residual", calls_so_far], "points": 7}

    def arrays(trace):
        limit = [] if trace.limit is None else [trace.limit]
        return [trace.error, trace.x, *trace.metrics.values(), *limit]

    whole = config | {"panels": panels, "curves": CURVES}
    together = arrays(pols.run(whole, jobs=1))
    assert {len(cases) for cases, _ in groups} == {sides * len(CURVES)}
    assert all(len({id(problem.stored_A) for problem, _ in cases}) == 1 for cases, _ in groups)
    np.testing.assert_equal(arrays(pols.run(whole, jobs=7)), together)
    for j, curve in enumerate(CURVES):
        alone = arrays(pols.run(config | {"panels": panels[1:], "curves": [curve]}, jobs=1))
        np.testing.assert_equal(
            [array[0, 0] for array in alone], [array[1, j] for array in together]
        )


def test_a_new_curve_computes_only_itself(cli, groups):
    write("c.yaml", SMALL_YAML)
    cli("run", "c.yaml", "--no-plot", "--set=curves={alpha: [0.01, 0.02]}")
    groups.clear()
    more = "--set=curves={alpha: [0.01, 0.03, 0.02]}", "--set=trials=4", "--jobs=1"
    cli("run", "c.yaml", "--no-plot", *more)
    done = [(number, [settings.alpha for _, settings in cases]) for cases, number in groups]
    assert sorted(done) == [(0, [0.03]), (1, [0.03]), (2, [0.03]), (3, [0.01, 0.03, 0.02])]


def test_a_curve_that_fails_takes_no_other_with_it(cli, monkeypatch):
    def failing(*arguments):
        raise MemoryError("no room")

    write("c.yaml", SMALL_YAML + "curves: {alpha: [0.01, auto, 0.02]}")
    with monkeypatch.context() as patch:
        patch.setattr(planning, "automatic_plan", failing)
        said = cli("run", "c.yaml", "--no-plot", "--jobs=1", status=1).stderr
    assert "3 of 9 pieces of work failed" in said
    assert said.count("curve 'alpha = auto': trial") == 3
    cli("run", "c.yaml", "--no-plot")
    assert computed() == 3


def test_each_curve_notices_a_file_that_their_common_mask_reads(cli):
    write(
        "own.py", "def mask(rng, A, b, p, q):\n    return A > float(open('rate.txt').read()), b > 0"
    )
    write("c.yaml", SMALL_YAML + "mask: own.py:mask\ncurves: {alpha: [0.01, 0.02]}")
    for rate in ("0.5", "0.50"):
        write("rate.txt", rate)
        assert "cached" not in cli("run", "c.yaml", "--no-plot").stderr.replace("cached one", "")


def test_progress_comes_in_small_steps_and_adds_up(monkeypatch):
    heard, totals = [], []

    @contextmanager
    def bar(title, total, *more):
        totals.append(total)
        yield heard.append

    monkeypatch.setattr(execution, "progress_bar", bar)
    curves = [{"iterations": 3e6}, {"iterations": 1e5}, {"iterations": 1e6, "alpha": 5.0}]
    pols.run(SMALL | {"trials": 1, "curves": curves}, jobs=1)
    assert totals == [sum(heard)] == [4_100_000]
    assert max(heard) < 1_000_000
