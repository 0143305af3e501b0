import json

import numpy as np
import pytest

import pols
from pols.fit import pipeline
from pols.fit.methods import em, sgd
from pols.sklearn import PolsRegressor
from support.fits import table, weights
from support.misfits import Kind, draw


def test_auto_steps_down_as_tables_grow(monkeypatch):
    A, b, *_ = table(60, 20, 0.5)
    assert pols.solve(A, b).method == "em-shrunk"
    monkeypatch.setattr(pipeline, "MAX_EM_WORK", 0)
    solution = pols.solve(A, b)
    assert (solution.method, np.isfinite(solution.x).all()) == ("debiased", True)
    assert "eigenvalues were raised" in solution.warnings[-1]
    monkeypatch.setattr(pipeline, "DEBIASED", pipeline.DEBIASED._replace(max_columns=3))
    assert pols.solve(*table()[:2]).method == "sgd"


@pytest.mark.parametrize("method", ["em", "sgd"])
def test_not_converging_is_a_status_and_a_warning(method, monkeypatch, caplog):
    monkeypatch.setattr(em, "MAX_PASSES", 3)
    monkeypatch.setattr(sgd, "TOLERANCE", 0)
    monkeypatch.setattr(sgd, "SHARE_OF_NOISE", 0)
    monkeypatch.setattr(sgd, "MAX_ENTRIES", 0)
    assert pols.solve(*table(300)[:2], method=method).status == "not converged"
    assert "did not converge" in caplog.text


def wide_table(n, holes):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1200, n))
    b = A[:, 0] + rng.standard_normal(1200)
    if holes == "by the target":
        A[(b > 0) & (rng.random(1200) < 0.6), 0] = np.nan
    elif holes == "together":
        A[::4, :5] = np.nan
    else:
        A[rng.random(A.shape) < 0.001] = np.nan
    return A, b


@pytest.mark.parametrize(
    ("holes", "words"), [("by the target", "follow the values of 'b'"), ("together", "independent")]
)
def test_a_method_for_chance_is_not_chosen_for_other_holes(holes, words, monkeypatch):
    with pytest.raises(pols.InputError, match=words):
        pols.solve(*wide_table(501, holes))
    monkeypatch.setattr(pipeline, "MAX_EM_WORK", 0)
    assert pols.solve(*wide_table(6, holes)).method == "em"


def test_a_wide_table_with_holes_by_chance_is_fitted():
    assert pols.solve(*wide_table(501, "by chance")).method == "debiased"


def test_shrunk_weights_get_no_interval_unless_the_method_is_named():
    A, b, *_ = table(60, 10, 0.25)
    solution = pols.solve(A, b, intercept=True, bootstrap=5)
    assert (solution.method, solution.standard_errors) == ("em-shrunk", None)
    assert np.isnan(solution.intervals).all()
    named = pols.solve(A, b, intercept=True, method="em-shrunk")
    np.testing.assert_array_equal(named.x, solution.x)
    assert np.isfinite(named.standard_errors).all()


def unseen_in_a_group(rng):
    A, b = draw(Kind("normal", "chance", 300), rng)
    group = np.arange(300) % 2
    A[group == 1, 0] = np.nan
    return np.column_stack([A, group]), b


TABLES = {
    "mixture": lambda rng: draw(Kind("product", "the target", 500), rng),
    "em": unseen_in_a_group,
    "em-shrunk": lambda rng: table(14, 3, 0.3)[:2],
}


@pytest.mark.parametrize("method", TABLES)
def test_the_command_the_function_and_the_estimator_agree(method, cli):
    A, b = TABLES[method](np.random.default_rng(0))
    solution = pols.solve(A, b, intercept=True)
    assert solution.method == method
    np.testing.assert_array_equal(weights(PolsRegressor().fit(A, b).solution_), weights(solution))

    np.savetxt("t.csv", np.column_stack([A, b]), delimiter=",", header="a,b,c,y", comments="")
    report = json.loads(cli("fit", "t.csv", "--target", "y", "--json").stdout)
    expected = [None if np.isnan(weight) else pytest.approx(weight) for weight in solution.x]
    assert list(report["coefficients"].values()) == expected
    assert report["adjusted_r_squared"] is None
