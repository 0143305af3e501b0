import numpy as np
import pytest

import pols
from support.fits import METHODS, table


@pytest.mark.parametrize("method", METHODS)
def test_columns_that_never_meet_are_named(method):
    A, b, *_ = table(600)
    A[:300, 1] = A[300:, 3] = np.nan
    warnings = pols.solve(A, b, method=method, intercept=True, names="abcd").warnings
    assert warnings[0].startswith("columns 'b' and 'd' are never observed together")


def test_holes_that_come_together_are_reported():
    *_, A, b = table()
    A[::3, :3] = np.nan
    assert "not independent" in pols.solve(A, b, method="debiased").warnings[0]
