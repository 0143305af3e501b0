from dataclasses import replace

import numpy as np
import statsmodels.api as sm

import pols
from pols.fit import pipeline
from support.fits import table, with_ones


def test_bootstrap_intervals_match_the_textbook_ones():
    *_, A, b = table(500)
    solution = pols.solve(A, b, intercept=True, bootstrap=600)
    textbook = sm.OLS(b, with_ones(A)).fit(cov_type="HC0").conf_int()
    assert (abs(solution.intervals - textbook) < 0.12 * np.ptp(textbook, axis=1)[:, None]).all()


def test_a_resample_that_loses_a_column_does_not_count_as_a_weight_of_0():
    *_, A, b = table(60, 2)
    rare = np.arange(60) == 0
    solution = pols.solve(np.column_stack([A, rare]), b + 50 * rare, intercept=True, bootstrap=40)
    assert solution.intervals[2].min() > 45
    assert "or lost a column" in solution.warnings[-2]


def let_refits_fail(monkeypatch, first_status):
    """Return a list that says of each fit whether it was a refit."""
    fits = []

    def fit_rows(*arguments, is_refit=False):
        fits.append(is_refit)
        status = "not converged" if is_refit else first_status
        return replace(pipeline.fit_rows(*arguments, is_refit), status=status)

    monkeypatch.setattr("pols.fit.solve.fit_rows", fit_rows)
    return fits


def test_a_fit_that_has_not_converged_is_not_resampled(monkeypatch, cli):
    fits = let_refits_fail(monkeypatch, "not converged")
    *_, A, b = table(50)
    np.savetxt("t.csv", np.column_stack([A, b]), delimiter=",", header="a,b,c,d,y", comments="")
    said = cli("fit", "t.csv", "--target", "y", "--bootstrap", 1000, status=1).stderr
    assert "no solution (not converged)" in said
    solution = pols.solve(A, b, bootstrap=1000)
    assert np.isnan(solution.intervals).all()
    assert "no bootstrap intervals" in solution.warnings[-1]
    assert not any(fits)


def test_a_bootstrap_whose_resamples_all_fail_ends_early(monkeypatch):
    fits = let_refits_fail(monkeypatch, "converged")
    solution = pols.solve(*table(50)[2:], bootstrap=1000)
    assert ["0 of 20 resamples" in warning for warning in solution.warnings] == [True]
    assert sum(fits) == 20
