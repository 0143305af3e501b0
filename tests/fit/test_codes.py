import numpy as np
import pytest

import pols
from support.columns import FAMILIES, named_codes, with_codes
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


def uniform(low, high, m=300):
    return np.random.default_rng(0).integers(low, high, size=m, endpoint=True)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ((1, 5), [-9, -8]),
        ((1, 5), [7, 8, 9]),
        ((1, 5), [7, 9]),
        ((1, 2), [7, 8, 9]),
        ((1, 5), [-9, 9, 999]),
        ((0, 10), [55, 66, 77, 88, 99]),
        ((0, 100), [-9, -1]),
        ((18, 80), [-5, -4, -3, -2, -1]),
        ((18, 65), [98, 99]),
        ((18, 80), [888888, 988888]),
        ((18, 80), [-31.5, 314]),
        ((1940, 2000), [0]),
    ],
)
def test_every_code_is_named_whether_usual_or_not(values, codes):
    assert named_codes(with_codes(uniform(*values), codes, rows_each=6)) == codes


@pytest.mark.parametrize(("values", "code"), [((1, 5), 9), ((18, 80), -9), ((18, 80), 999)])
@pytest.mark.parametrize("rows", [1, 8])
def test_a_second_code_never_silences_the_first(values, code, rows):
    column = with_codes(uniform(*values), [code], rows_each=12)
    for second in (-99999, -99, -20, -8, -1, 8, 15, 23, 98, 150, 998, 3000, 10**9):
        assert named_codes(np.append(column, [second] * rows)), second


def test_a_code_may_fill_most_rows_or_a_single_one():
    assert named_codes(with_codes(uniform(1, 5), [-9], rows_each=200)) == [-9]
    assert named_codes(with_codes(uniform(18, 80), [9999], rows_each=1)) == [9999]


def test_codes_that_the_sample_misses_are_found_and_counted():
    A = uniform(18, 80, 200_000)[:, None].astype(float)
    A[[399, 799, 1199], 0] = [-8, -9, -9]  # each just before a run of the sample
    A[[1599, 1999], 0] = -8
    (warning,) = pols.solve(A, np.arange(len(A)), names="a").warnings
    assert "holds -9, -8 in 5 of its rows, far from its other values (18 to 80)" in warning


@pytest.mark.parametrize(
    "levels", [[0, 1, 10], [1, 2, 4, 8, 16, 32], [0.01, 0.1, 1, 10], [4, 6, 8], [-2, -1, 0, 1, 2]]
)
def test_the_levels_of_a_design_are_no_codes(levels):
    assert not named_codes(np.repeat(levels, 20))


@pytest.mark.parametrize("family", FAMILIES)
def test_false_alarms_are_rare(family):
    rng = np.random.default_rng(1)
    draws = FAMILIES[family].values()
    columns = [draw(rng, m) for draw in draws for m in (30, 100, 1000) for _ in range(60)]
    assert np.mean([bool(named_codes(column)) for column in columns]) < 0.02
