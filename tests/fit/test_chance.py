import numpy as np
import pytest

from pols.display.progress import no_progress
from pols.fit.chance import likeliest_cause
from pols.fit.table import ColumnStatistics, Table
from pols.readers.rows import ArrayRows


def cause(Z):
    rows = ArrayRows(Z[:, :-1], Z[:, -1])
    statistics = ColumnStatistics.of(rows, "abcdy", no_progress)
    return likeliest_cause(Table(rows, statistics, np.arange(4), no_progress), of_target_holes=True)


@pytest.mark.parametrize("column", [2, 4])
@pytest.mark.parametrize("follows", [np.positive, np.negative, np.abs])
def test_the_column_that_the_holes_follow_is_found(follows, column):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((400, 5))
    Z[(follows(Z[:, column]) > 0.7) & (rng.random(400) < 0.7), 0] = np.nan
    Z[rng.random(400) < 0.1, 1] = np.nan
    found = cause(Z)
    assert (found.column, found.p_value < 1e-3) == (column, True)


@pytest.mark.parametrize("missing", [0.01, 0.3])
@pytest.mark.parametrize("shape", [np.positive, np.exp, lambda Z: 1.0 * (Z > 1.5)])
def test_chance_is_seldom_taken_for_a_cause(shape, missing):
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(100):
        Z = shape(rng.standard_normal((200, 5)))
        Z[:, :-1][rng.random((200, 4)) < missing] = np.nan
        p_values.append(cause(Z).p_value)
    assert np.mean(np.array(p_values) < 0.05) <= 0.05


def test_a_cause_is_found_in_a_long_table_whose_holes_are_in_every_second_row():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((60_000, 5))
    is_a_follow_up = np.arange(len(Z)) % 2 == 1
    Z[is_a_follow_up & (Z[:, 4] > 0.7), 0] = np.nan
    found = cause(Z)
    assert (found.column, found.p_value < 1e-3) == (4, True)
