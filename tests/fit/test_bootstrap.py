import numpy as np
import statsmodels.api as sm

import pols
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
