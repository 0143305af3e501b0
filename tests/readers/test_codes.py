import numpy as np
import pytest

import pols
from support.columns import FAMILIES, named_codes, with_codes
from support.saved_tables import text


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
        ((600, 2000), [-200]),
        ((0, 90_000), [-9]),
        ((2500, 4500), [999]),
        ((-30, 40), [-999.9]),
        ((0, 1), [-2147483648]),
        ((1, 7), [9]),
        ((-1, 8), [-9.99]),
    ],
)
def test_every_code_beyond_a_gap_is_named(values, codes):
    assert named_codes(with_codes(uniform(*values), codes, rows_each=6)) == codes


@pytest.mark.parametrize(
    ("values", "other"),
    [
        ((1, 8), 24),
        ((187, 469), 666),
        ((1, 7), 12345),
        ((18, 80), 314),
        ((1940, 2000), 0),
        ((100, 180), 66),
        ((1, 8), 9),
        ((18, 90), 99),
        ((-150, 150), -99),
        ((0, 100), -1),
    ],
)
def test_a_value_needs_both_the_look_of_a_code_and_a_gap(values, other):
    assert not named_codes(with_codes(uniform(*values), [other], rows_each=6))


@pytest.mark.parametrize(
    ("values", "code", "is_named"),
    [((18, 80), 9999, True), ((18, 80), -9, True), ((1, 2), 9, True), ((10, 55), 77, False)],
)
def test_a_single_row_is_enough_unless_a_tail_may_hold_its_value(values, code, is_named):
    assert named_codes(with_codes(uniform(*values), [code], rows_each=1)) == [code] * is_named


def test_a_few_rows_show_no_range():
    assert not named_codes([1, 2, 7])


def test_a_code_may_fill_most_rows():
    assert named_codes(with_codes(uniform(1, 5), [-9], rows_each=200)) == [-9]


def test_codes_are_counted_over_all_chunks():
    column = uniform(0, 90_000, m=400_000)
    column[[5, 200_000]] = -8
    assert not named_codes(column)
    column[-1] = -8
    assert named_codes(column) == [-8]


def test_a_code_is_named_with_the_files_decimal_mark_and_may_be_declared_data(read):
    content = text("a;y", [f"{i},25;{i}" for i in range(6)], "-99,9;3")
    with pytest.raises(pols.InputError, match=r"(?s)--na-in a=-99,9.*--not-na -99,9"):
        read(content)
    assert read(content, not_missing=["-99.90"])[0][-1, 0] == -99.9


def test_arrays_are_taken_as_they_are_given():
    a = with_codes(uniform(18, 80), [-99], rows_each=6)
    solution = pols.solve(a[:, None], 2.0 * a)
    assert (solution.x, solution.warnings) == (pytest.approx([2]), ())


@pytest.mark.parametrize(
    "levels", [[0, 1, 10], [1, 2, 4, 8], [3, 4, 5, 6, 8], [-3, -1, 1, 3], [-1, 0, 1, 2, 3]]
)
def test_the_levels_of_a_design_are_no_codes(levels):
    assert not named_codes(np.repeat(levels, 20))


@pytest.mark.parametrize("family", FAMILIES)
def test_false_alarms_are_rare(family):
    rng = np.random.default_rng(1)
    draws = FAMILIES[family].values()
    columns = [draw(rng, m) for draw in draws for m in (30, 100, 1000) for _ in range(60)]
    assert np.mean([bool(named_codes(column)) for column in columns]) < 0.02
