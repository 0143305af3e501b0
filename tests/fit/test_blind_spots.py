"""A predictor that is never seen in one group leaves that group's weight open, in every method."""

import numpy as np
import pytest

import pols
from pols.fit import pipeline
from pols.readers import rows
from support.fits import METHODS

LEVELS = ["a", "b", "c"]


def grouped(blind_level, m=60, seed=0):
    """Indicators of three levels, x and two more columns, and the target."""
    rng = np.random.default_rng(seed)
    level = np.arange(m) * 3 // m
    A = np.column_stack([np.eye(3)[level], rng.standard_normal((m, 3))])
    A[:, 3] += level
    b = A[:, 3:].sum(axis=1) + rng.standard_normal(m)
    A[level == blind_level, 3] = np.nan
    A[rng.random(m) < 0.1, 4] = np.nan
    return A, b


def undetermined(A, b, names, **options):
    solution = pols.solve(A, b, names=[*names, "x", "u", "v"], **options)
    warnings = " ".join(w.split(";")[0] for w in solution.warnings if "do not determine" in w)
    return [name for name in [*names, "x", "u", "v"] if repr(name) in warnings], solution


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("blind_level", "named"), [(0, ["b", "c"]), (1, ["b"]), (None, [])])
def test_every_method_names_the_same_weights(blind_level, named, method, robust):
    A, b = grouped(blind_level)
    options = {"method": method, "robust": robust, "intercept": True}
    found, solution = undetermined(A[:, 1:], b, LEVELS[1:], **options)
    assert found == named
    if method in ("auto", "em"):
        unknown = np.flatnonzero(np.isnan(solution.standard_errors)).tolist()
        assert unknown == {0: [0, 1, 5], 1: [0], None: []}[blind_level]


@pytest.mark.parametrize("blind_level", range(3))
def test_a_full_set_of_indicators_stands_for_the_intercept(blind_level):
    assert undetermined(*grouped(blind_level), LEVELS)[0] == [LEVELS[blind_level]]


@pytest.mark.parametrize(("blind_level", "named"), [(0, []), (1, ["b"])])
def test_through_the_origin_the_reference_has_no_weight_to_miss(blind_level, named):
    A, b = grouped(blind_level)
    assert undetermined(A[:, 1:], b, LEVELS[1:])[0] == named


def test_the_category_may_have_holes_and_the_group_may_be_a_number():
    A, b = grouped(0)
    A[::7, :3] = np.nan
    named, solution = undetermined(A[:, 1:], b, LEVELS[1:], intercept=True)
    assert named == ["b", "c"]
    assert np.isfinite(solution.predict(A[:, 1:])).all()

    A, b = grouped(0)
    A[:, 2] = 2019 + A[:, :3] @ [0, 1, 2]
    assert undetermined(A[:, 2:], b, ["year"], intercept=True)[0] == []
    A[A[:, 2] == 2020, 3] = np.nan
    assert undetermined(A[:, 2:], b, ["year"], intercept=True)[0] == ["year"]


def test_a_long_table_is_judged_by_all_its_rows_and_without_em(monkeypatch):
    monkeypatch.setattr(pipeline, "_CHEAP_EM_WORK", 0)
    monkeypatch.setattr("pols.fit.table._KEPT_ENTRIES", 0)
    monkeypatch.setattr(rows, "CHUNK_ENTRIES", 2**12)
    A, b = grouped(2, m=30_000)
    options = {"method": "debiased", "intercept": True}
    assert undetermined(A[:, 1:], b, LEVELS[1:], **options)[0] == ["c"]
    A[-3, 3] = 2.0  # a row that the sample misses
    assert undetermined(A[:, 1:], b, LEVELS[1:], **options)[0] == []


def test_the_bootstrap_gives_no_interval_for_a_guess():
    A, b = grouped(1)
    _, solution = undetermined(A[:, 1:], b, LEVELS[1:], intercept=True, bootstrap=10)
    assert np.isnan(solution.intervals).any(axis=1).tolist() == [True] + [False] * 5


def test_groups_with_holes_by_chance_raise_no_alarm():
    for seed in range(20):
        A, b = grouped(None, seed=seed)
        A[:, 3:][np.random.default_rng(seed).random((60, 3)) < 0.25] = np.nan
        assert undetermined(A[:, 1:], b, LEVELS[1:], intercept=True)[0] == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("blind_level", [0, 1])
def test_only_rows_of_a_kind_never_seen_get_no_prediction(blind_level, method):
    A, b = grouped(blind_level, m=600)
    solution = pols.solve(A[:, 1:], b, method=method, intercept=True)
    new = np.column_stack([np.eye(3), np.arange(3), np.zeros((3, 2))])[:, 1:]
    is_blind = np.arange(3) == blind_level
    predicted = solution.predict(new)
    np.testing.assert_array_equal(np.isnan(predicted), is_blind)
    if method in ("auto", "em"):  # the others need holes that fall by chance
        np.testing.assert_allclose(predicted[~is_blind], np.arange(3)[~is_blind], atol=0.3)
        new[:, 2] = np.nan
        np.testing.assert_allclose(solution.predict(new), np.arange(3), atol=0.3)


@pytest.mark.parametrize("pairs_agree", [True, False])
def test_three_columns_that_never_meet_have_weights_only_if_their_pairs_agree(pairs_agree):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((120, 1)) + 0.3 * rng.standard_normal((120, 3))
    if not pairs_agree:  # no three columns can have these correlations
        A[1::3, 2] *= -1
    b = A.sum(axis=1) + rng.standard_normal(120)
    A[np.arange(120), np.arange(120) % 3] = np.nan
    solution = pols.solve(A, b, intercept=True, standard_errors=False)
    assert np.isfinite(solution.x).tolist() == [pairs_agree] * 3
    assert np.isfinite(solution.predict(A)).all()
