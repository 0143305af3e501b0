"""A smaller form of each study in docs/gallery.md, against its paper's claim."""

import ast

import numpy as np
import pytest

import pols
from support.common import ROOT


@pytest.fixture(autouse=True)
def every_rule_compiles_and_is_cached(caplog):
    yield
    said = [record.getMessage() for record in caplog.get_records("call")]
    assert [text for text in said if "in Python" in text or "not cached" in text] == []


def smaller(name, **overrides):
    return pols.run(name, overrides=overrides)


def final_risks(trace):
    return trace.metrics["risk"][0, :, :, -1].mean(axis=1)


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def test_the_studies_import_nothing_from_pols():
    files = list((ROOT / "configs").glob("*.py"))
    assert len(files) > 6
    for file in files:
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert not [line for line in imports if "pols" in line], file


def test_averaged_sgd_falls_at_least_like_one_over_k():
    trace = smaller("averaged-sgd", m=6e4, iterations=6e4, alpha=0.02, trials=8)
    steps = trace.iteration[0, 0]
    even, uneven = trace.metrics["risk"].mean(axis=2)
    late = steps > 6000
    for curve in (even[0], uneven[3]):
        assert slope(steps[late], curve[late]) < -1  # the start's own share falls like 1/k²
    assert even[1:3, -1].min() > 20 * even[0, -1]
    assert uneven[:3, -1].min() > 20 * uneven[3, -1]


@pytest.mark.slow
def test_online_em_comes_near_em_on_all_rows():
    m = 20_000

    def batch_em(x, step):
        x[:] = step.state

    def solve(data):
        return pols.solve(np.where(data.A_seen, data.A, np.nan), data.b, method="em").x

    batch_em.setup = solve
    size = {"m": m, "trials": 6}
    averaged, online = final_risks(smaller("online-em", **size, iterations=m))
    (batch,) = final_risks(smaller("online-em", **size, iterations=1, curves={"method": batch_em}))
    assert online < 0.5 * averaged
    assert online < 2 * batch


def test_the_correction_for_tuples_wins_and_matters_most_on_correlated_columns():
    trace = smaller("tuples", m=2e4, iterations=2e4, trials=4)
    (algorithm2, tuples), correlated = trace.error[..., -100:].mean(axis=(2, 3))
    assert tuples < 0.85 * algorithm2 < 0.02
    assert correlated[1] < 0.02
    assert correlated[0] > 1


def test_richardson_doubles_the_order_of_the_bias():
    rates = np.array([0.1, 0.2])
    trace = smaller("richardson", iterations=4e5, trials=2, **{"curves.p": 1 - rates})
    naive, richardson, debiased = trace.error[0, :, :, -1].mean(axis=1).reshape(3, 2)
    assert slope(rates, naive) == pytest.approx(2, abs=0.5)
    assert slope(rates, richardson) == pytest.approx(4, abs=0.5)
    assert (debiased < richardson).all()


def test_extended_kaczmarz_converges_where_kaczmarz_levels_off():
    trace = smaller("extended-kaczmarz", m=100, n=10, iterations=2000, trials=3)
    _, kaczmarz, extended = trace.error[0, :, :, -1]
    assert kaczmarz.min() > 1e-3
    assert extended.max() < 1e-20


@pytest.mark.slow
def test_quantile_kaczmarz_finds_the_planted_x():
    trace = smaller("quantile-kaczmarz", m=2000, n=10, iterations=3000, trials=3)
    kaczmarz, _, quantile = trace.error[0, :, :, -1]
    assert kaczmarz.min() > 1e-2
    assert quantile.max() < 1e-12


def test_greedy_kaczmarz_takes_the_steps_of_its_numpy_form():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 10)) * rng.uniform(0.5, 2, (200, 1))
    solution = rng.standard_normal(10)
    squares = (A**2).sum(axis=1)

    def steps_of_the_papers_form():
        x = np.zeros(10)
        for k in range(1000):
            if np.square(x - solution).sum() <= 1e-6 * (solution @ solution):
                return k
            r = A @ (solution - x)
            epsilon = ((r**2 / squares).max() / (r @ r) + 1 / squares.sum()) / 2
            weights = np.where(r**2 >= epsilon * (r @ r) * squares, r**2, 0)
            i = rng.choice(200, p=weights / weights.sum())
            x += r[i] / squares[i] * A[i]

    panel = {"data": {"A": A, "b": A @ solution}}
    trace = smaller("greedy-kaczmarz", panels=[panel], problem_per_trial=False)
    randomized, greedy = trace.stop_steps[0]
    assert greedy.mean() == pytest.approx(
        np.mean([steps_of_the_papers_form() for _ in range(200)]), rel=0.05
    )
    assert randomized.mean() > 5 * greedy.mean()
