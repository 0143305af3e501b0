"""Curves with an `estimator`, against `pols.solve`, scikit-learn and closed forms."""

import csv
import io
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression

import pols
from pols.fit import table
from support.common import write
from support.figures import legend_of, lines_with_points
from support.runs import computed

rng = np.random.default_rng(0)
A = rng.standard_normal((150, 4)) @ np.triu(np.ones((4, 4))) + [1, 0, -2, 0]
b = A @ [1, -1, 2, 0.5] + rng.standard_normal(150)
FIXED = {"data": {"A": A, "b": b}, "mask": "fixed", "p": 0.8, "q": 0.9, "trials": 2}
STEPS = {"alpha": 1e-3, "iterations": 300}
GAUSSIAN = {"m": 60, "n": 4, "rhs": "inconsistent", "mask": "fixed", "p": 0.9, "trials": 3}


def shown(config):
    """What an estimator is given in each trial."""
    tables = []
    spy = {"estimator": lambda A, b: tables.append((A, b)) or np.ones(A.shape[1])}
    pols.run(config | spy, jobs=1)
    return tables


def estimates(estimator, **more):
    return pols.run(FIXED | {"estimator": estimator, "keep_x": True} | more).x[0, 0]


def labels_of(trace):
    return [curve["label"] for curve in trace.meta["panels"][0]["curves"]]


def by_the_target(rng, A, b, p, q):
    return rng.random(A.shape) < np.where(b > 0, 0.6, 1)[:, None], rng.random(len(b)) < q


@pytest.mark.parametrize(
    "config",
    [FIXED, FIXED | {"mask": by_the_target}, GAUSSIAN | {"problem_per_trial": True}],
    ids=["fixed", "own mask", "problem per trial"],
)
def test_it_sees_what_the_steps_of_its_trial_see(config):
    steps = []
    whole = {"method": lambda x, step: steps.append(step), "ell": "m", "iterations": 1}
    pols.run(config | whole, jobs=1)
    tables = shown(config)
    assert len(tables) == config["trials"]
    for (A, b), step in zip(tables, steps, strict=True):
        assert np.isnan(A).any()
        np.testing.assert_array_equal(A, np.where(step.A_seen, step.A, np.nan))
        np.testing.assert_array_equal(b, np.where(step.b_seen, step.b, np.nan))


@pytest.mark.parametrize("method", ["auto", "em", "em-shrunk", "mixture", "debiased", "sgd"])
def test_a_method_of_the_fit_gives_the_weights_of_solve(method):
    expected = [pols.solve(A, b, method=method).x for A, b in shown(FIXED)]
    np.testing.assert_allclose(estimates(method), expected, rtol=1e-9)


def test_common_practice():
    regression = LinearRegression(fit_intercept=False)
    results = zip(shown(FIXED), estimates("mean_fill"), estimates("complete_rows"), strict=True)
    for (A, b), filled, complete in results:
        has_b = ~np.isnan(b)
        imputed = SimpleImputer().fit_transform(A)
        np.testing.assert_allclose(filled, regression.fit(imputed[has_b], b[has_b]).coef_)
        whole = np.isfinite(A.sum(axis=1) + b)
        np.testing.assert_allclose(complete, regression.fit(A[whole], b[whole]).coef_)


def test_every_record_holds_the_estimate():
    def first_weight(x, A, b, solution):
        return x[0]

    config = {"estimator": "ols", "p": 1, "metrics": ["residual", first_weight], "keep_x": True}
    trace = pols.run(FIXED | config | {"spacing": "log"})
    x = trace.x[0, 0]
    x_star = np.linalg.lstsq(A, b)[0]
    for values, expected in [
        (trace.error, np.square(x - x_star).sum(axis=1) / (x_star @ x_star)),
        (trace.metrics["residual"], np.square(x @ A.T - b).sum(axis=1) / (b @ b)),
        (trace.metrics["first_weight"], x[:, 0]),
    ]:
        np.testing.assert_allclose(values[0, 0], np.tile(expected[:, None], 201), rtol=1e-9)
    assert not trace.iteration.any()
    assert trace.limit is None


def test_its_seconds_are_its_own():
    def busy(A, b):
        end = time.thread_time() + 0.05
        while time.thread_time() < end:
            pass
        return np.ones(4)

    trace = pols.run(FIXED | {"estimator": busy})
    assert (trace.seconds > 0.04).all()
    np.testing.assert_array_equal(trace.elapsed[..., 0], trace.seconds)


def test_one_that_starts_threads_gets_no_seconds():
    def in_a_pool(A, b):
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1) as pool:
            return pool.submit(np.ones, 4).result()

    assert np.isnan(pols.run(FIXED | {"estimator": in_a_pool}).seconds).all()


def test_a_large_fit_stays_on_the_thread_that_is_timed(monkeypatch):
    expected = estimates("em")
    monkeypatch.setattr(table, "_KEPT_ENTRIES", 0)
    monkeypatch.delattr(table, "ThreadPoolExecutor")
    np.testing.assert_allclose(estimates("em"), expected, rtol=1e-9)


def test_it_may_write_to_its_arrays_and_draw_from_numpy():
    def careless(A, b):
        A[:] = b[:] = 0
        return np.random.random(4)  # noqa: NPY002

    config = FIXED | {"p": 1, "q": 1, "curves": {"estimator": [careless, "ols"]}}
    error = pols.run(config).error
    assert error[0, 1].max() < 1e-24
    assert error[0, 0, 0, 0] != error[0, 0, 1, 0]
    np.testing.assert_array_equal(pols.run(config, jobs=1).error, error)


def test_it_inherits_no_setting_of_steps_and_changes_no_other_curve():
    steps = STEPS | {"method": "skip", "ell": 3, "average": True, "theory": True, "x0": np.ones(4)}
    trace = pols.run(FIXED | steps | {"curves": [{}, {"estimator": ["em", "debiased"]}]})
    assert labels_of(trace) == ["skip", "em", "debiased estimator"]
    np.testing.assert_array_equal(trace.error[0, 0], pols.run(FIXED | steps).error[0, 0])
    alone = pols.run(FIXED | {"estimator": "em"})
    np.testing.assert_array_equal(trace.error[0, 1], alone.error[0, 0])
    assert labels_of(alone) == ["em"]
    back = pols.run(FIXED | STEPS | {"estimator": "em", "curves": [{"method": "skip"}]})
    assert back.iteration.max() == 300


def test_params_are_tuned():
    def shrunk(A, b, factor=1.0):
        return factor * np.linalg.lstsq(A, b)[0]

    tuned = {"estimator": shrunk, "params": {"factor": {"best_of": [0.5, 1, 3]}}}
    trace = pols.run(FIXED | {"p": 1, "q": 1, "alpha": {"best_of": [1, 2]}} | tuned)
    assert pols.table(trace).results[0]["params.factor"] == 1
    assert trace.error.max() < 1e-24


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        ("complete_rows", {"p": 0.1}),
        ("mean_fill", {"q": 1e-6}),
        ("auto", {"q": 1e-6}),
        ("ols", {}),
        ("debiased", {"data": {"A": A[:, :1] + 1e-3 * A, "b": b}, "p": 0.3, "seed": 1}),
        (lambda A, b: np.full(4, np.inf), {}),
    ],
)
def test_where_there_is_no_estimate(estimator, settings, caplog):
    trace = pols.run(FIXED | {"estimator": estimator, "metrics": ["risk"]} | settings)
    assert np.isinf(trace.error).all()
    assert np.isinf(trace.metrics["risk"]).all()
    assert ["no estimate" in message for message in caplog.messages] == [True]
    assert "2 of 2 have no estimate" in repr(pols.table(trace))
    assert "has no estimate" in legend_of(pols.plot(trace))


def test_a_fit_that_has_not_converged_is_no_estimate():
    small = {"data": {"A": A[:14], "b": b[:14]}, "p": 0.6, "trials": 6}
    fits = [pols.solve(A, b, method="em") for A, b in shown(FIXED | small)]
    are_rough = [fit.status != "converged" and np.isfinite(fit.x).all() for fit in fits]
    assert any(are_rough)
    assert np.isinf(estimates("em", **small)[are_rough]).all()


def test_none_of_the_fits_advice_is_printed(caplog):
    def never_together(rng, A, b, p, q):
        seen = np.ones(A.shape, bool)
        seen[::2, 0] = seen[1::2, 1] = False
        return seen, np.ones(len(b), bool)

    config = FIXED | {"mask": never_together}
    trace = pols.run(config | {"estimator": "em"})
    assert np.isinf(trace.error).all()
    assert ["leave" in message for message in caplog.messages] == [False]
    pols.solve(*shown(config)[0], method="em")
    assert "leave" in caplog.text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mask": "fresh"}, "mask: fixed"),
        ({"stop": {"error": 0.1}}, "stop: false"),
        ({"method": "skip"}, "exclude each other"),
        ({"curves": [{"estimator": "em", "ell": 2}]}, "remove its ell"),
        ({"curves": [{"method": "em"}]}, "estimator: em"),
        ({"data": {"A": sparse.csr_array(A), "sparse": True}}, "dense A"),
        ({"data": {"A": np.ones((1, 501))}}, "at most 500"),
        ({"estimator": lambda A, b: np.ones(5)}, r"shape \(5,\).*shape \(4,\)"),
        ({"estimator": lambda A, b: A.T @ b}, "returns NaN"),
        ({"estimator": lambda A, b: None}, "returns None"),
        ({"estimator": lambda A, b: LinearRegression()}, "type LinearRegression"),
        ({"estimator": lambda A, b: LinearRegression().fit(A, b)}, "test_estimation.py.*NaN"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(pols.PolsError, match=words):
        pols.run(FIXED | {"estimator": "em"} | settings)


@pytest.fixture(scope="module")
def beside_steps():
    curves = [{"ell": [1, 2]}, {"estimator": ["em", "mean_fill"]}]
    return pols.run(FIXED | STEPS | {"curves": curves})


def test_tables_rank_errors_across_kinds_and_seconds_within_them(beside_steps):
    results = pols.table(beside_steps, of="error,seconds,steps", baseline="em").results
    gains = {(result["curve"], result["quantity"]): result["gain"] for result in results}
    errors = beside_steps.error[0, :, :, -1]
    assert gains["ell = 1, debiased", "error"] == pytest.approx(
        (errors[2] / errors[0]).prod() ** 0.5
    )
    assert gains["ell = 1, debiased", "seconds"] is None
    assert gains["mean_fill", "seconds"] > 0
    assert ("em", "steps") not in gains


@pytest.mark.parametrize("x", ["iterations", "rows", "seconds"])
@pytest.mark.parametrize("log_x", [False, True])
def test_it_is_a_level_line(x, log_x, beside_steps):
    (axes,) = pols.plot(beside_steps, x=x, log_x=log_x).axes
    _, _, em, _ = (line for line in axes.lines if len(line.get_xdata()) > 1)
    start, end = axes.get_xlim()
    assert list(em.get_ydata()) == [pytest.approx(beside_steps.error[0, 2].mean())] * 2
    ready = beside_steps.seconds[0, 2].mean() if x == "seconds" else start
    assert list(em.get_xdata()) == pytest.approx([ready, end])


def test_in_a_sweep_it_is_level_unless_it_has_the_setting(beside_steps):
    (axes,) = pols.plot(beside_steps, x="ell").axes
    assert len(lines_with_points(axes)) == 1
    curves = [{"p": [0.9, 0.7]}, {"estimator": ["em", "mean_fill"], "p": [0.9, 0.7]}]
    trace = pols.run(FIXED | STEPS | {"curves": curves})
    figure = pols.plot(trace, x="p")
    assert legend_of(figure)[:3] == ["debiased", "em", "mean_fill"]
    _, em, _ = lines_with_points(figure.axes[0])
    assert list(em.get_ydata()) == pytest.approx(trace.error[0, [3, 2]].mean(axis=(1, 2)))
    (axes,) = pols.plot(trace, x="p", y="seconds").axes
    seconds = trace.seconds[0, [3, 2]].mean(axis=1)
    assert any(list(line.get_ydata()) == pytest.approx(seconds) for line in axes.lines)


def test_from_a_file_it_is_cached_repeated_and_shown(cli):
    Path("study").mkdir()
    write("study/mine.py", "def guess(A, b):\n    return [1, 2, 3, 4]\n")
    curves = [{}, {"estimator": ["em", "mine.py:guess"]}]
    config = write("study/c.yaml", str(GAUSSIAN | STEPS | {"curves": curves}))
    assert "guess" in cli("run", config, "--dry-run").output
    cli("run", config, "--no-plot")
    cli("run", config, "--no-plot", "--set", "iterations=400", "--set", "trials=4")
    assert computed() == 4 + 1 + 2  # and the first of the function's, as a check
    assert str(Path.cwd()) not in str(np.load("results/c.npz")["meta"])
    cli("run", "results/c.npz", "--out", "again", "--no-plot")
    cli("check", "again/c.npz", "results/c.npz")
    rows = csv.DictReader(io.StringIO(cli("show", "results/c.npz", "--csv").stdout))
    assert {(row["method"], row["estimator"][-5:]) for row in rows} == {
        ("debiased", ""),
        ("", "em"),
        ("", "guess"),
    }
    for command in ("theory", "audit"):
        assert "an estimator takes no steps" in cli(command, config).output
