import numpy as np
import pytest

import pols
from support.fits import table


@pytest.mark.parametrize(
    ("values", "code", "is_named"),
    [
        ((20, 80), -99, True),
        ((600, 2000), -200, True),
        ((1, 5), 9, True),
        ((0, 1), -2147483648, True),
        ((1, 7), 12345, True),
        ((1, 8), 9, False),
        ((-150, 150), -99, False),
        ((20, 80), 0, False),
    ],
)
def test_likely_codes_for_missing_are_named(values, code, is_named):
    *_, A, b = table(200)
    A[:, 1] = np.random.default_rng(0).integers(*values, size=200, endpoint=True)
    A[::30, 1] = code
    warnings = pols.solve(A, b, names="abcd").warnings
    assert [f"--na-in b={code}" in warning for warning in warnings] == [True] * is_named
