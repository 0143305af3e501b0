"""Summaries go when their numbers prove them, and rows of data stay whatever they are called."""

import numpy as np
import pandas as pd
import pytest

from pols.readers import totals
from support.saved_tables import NUMBERS, ROWS, text
from support.survey import fit

DOUBT = "the numbers do not prove it"
KINDS = {
    "measurements": lambda rng, shape: rng.normal(20, 4, shape).round(2),
    "answers": lambda rng, shape: rng.integers(1, 6, shape),
    "amounts": lambda rng, shape: rng.lognormal(5, 1.5, shape).round(),
    "centred": lambda rng, shape: rng.normal(0, 1, shape).round(1),
    "rare counts": lambda rng, shape: rng.poisson(0.5, shape),
}


def tables(kind, count, rows):
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng, KINDS[kind](rng, (rng.choice(rows), rng.integers(3, 6)))


def saved(labels, numbers):
    names = [*(f"x{j}" for j in range(1, len(numbers[0]))), "y"]
    return pd.DataFrame(numbers, pd.Index(labels, name="name"), names).to_csv()


def names(numbers):
    return [f"item {i}" for i in range(len(numbers))]


@pytest.mark.parametrize("kind", KINDS)
def test_no_row_of_data_is_lost(kind, read):
    for rng, numbers in tables(kind, 25, rows=[6, 8, 12, 40]):
        last = rng.choice(["Somme", "Media", "Max", "Gesamtschule", "Zest Total", "N"])
        values, _, notices = read(saved([*names(numbers)[1:], last], numbers), decimal=".")
        np.testing.assert_array_equal(values, numbers)
        assert f"row {len(numbers) + 1} ('{last}') may be a total" in notices

        operations = rng.permutation(np.resize(["Total knee", "Partial knee"], len(numbers)))
        values, _, notices = read(saved(operations, numbers), decimal=".")
        np.testing.assert_array_equal(values, numbers)
        assert DOUBT not in notices


def with_subtotals(numbers, label):
    labels, rows = [], []
    for group, part in enumerate(np.array_split(numbers, 4)):
        labels += [*names(part), label.format(group)]
        rows += [*part, part.sum(axis=0)]
    return [*labels, "Total"], [*rows, numbers.sum(axis=0)]


def with_description(numbers):
    description = pd.DataFrame(numbers).describe()
    return [*names(numbers), *description.index], [*numbers, *description.to_numpy()]


SUMMARIES = {
    "total": lambda X: ([*names(X), "Total"], [*X, X.sum(axis=0)]),
    "unknown word": lambda X: ([*names(X), "Razem"], [*X, X.sum(axis=0)]),
    "total first": lambda X: (["World", *names(X)], [X.sum(axis=0), *X]),
    "describe": with_description,
    "own labels": lambda X: with_subtotals(X, "Group {} total"),
    "one label": lambda X: with_subtotals(X, "Total"),
}


@pytest.mark.parametrize("summary", SUMMARIES)
@pytest.mark.parametrize("kind", ["measurements", "answers", "amounts"])
def test_summaries_are_left_out(kind, summary, read):
    for _, numbers in tables(kind, 6, rows=[20, 40, 100]):
        values, _, notices = read(saved(*SUMMARIES[summary](numbers)), decimal=".")
        np.testing.assert_array_equal(values, numbers)
        assert "left out as totals" in notices
        assert DOUBT not in notices


def test_a_row_of_means_is_left_out(read):
    for _, numbers in tables("measurements", 6, rows=[20, 40, 100]):
        content = saved([*names(numbers), "Media"], [*numbers, numbers.mean(axis=0).round(2)])
        np.testing.assert_array_equal(read(content)[0], numbers)


def test_totals_of_totals_and_totals_above_their_rows(read):
    parts = np.array_split(NUMBERS, 6)
    labels, rows = [], []
    for region in (parts[:2], parts[2:4], parts[4:]):
        labels.append("Region total")
        rows.append(np.vstack(region).sum(axis=0))
        for town in region:
            labels += ["Town total", *names(town)]
            rows += [town.sum(axis=0), *town]
    np.testing.assert_array_equal(read(saved(labels, rows))[0], NUMBERS)


@pytest.mark.parametrize(
    ("error", "is_a_total"), [(0.02, True), (-0.03, True), (0.13, False), (-2.01, False)]
)
def test_a_total_may_differ_by_the_rounding_of_its_rows_and_no_more(error, is_a_total, read):
    total = (NUMBERS.sum(axis=0) + error).round(2)
    values, _, notices = read(saved([*names(NUMBERS), "Total"], [*NUMBERS, total]))
    assert len(values) == (30 if is_a_total else 31)
    assert (DOUBT in notices) != is_a_total


def test_a_total_may_be_rounded_and_hold_cells_that_are_no_sums(read):
    numbers = np.column_stack([1990 + np.arange(30), NUMBERS * 100, NUMBERS[:, :2] / 7])
    total = [np.nan, *(NUMBERS.sum(axis=0) * 100).round(-2), 2.9, 2.8]
    assert len(read(saved([*names(numbers), "Total"], [*numbers, total]))[0]) == 30


@pytest.mark.parametrize(
    "numbers",
    [
        [[1, 0, 2], [0, 1, 3], *[[0, 0, 1]] * 5, [1, 1, 0]],
        [[2**k, 2**k, k + 0.5] for k in range(20)],
        [[-1.682, 0], [1.682, 0], [0, -1.682], [0, 1.682], [1, 1], [-1, -1], [0, 0]],
    ],
    ids=["rare counts", "doubling", "centre of a design"],
)
def test_a_sum_that_the_design_explains_is_no_total(numbers, read):
    assert len(read(saved(names(numbers), numbers), decimal=".")[0]) == len(numbers)


@pytest.mark.parametrize(
    ("label", "last", "rows"),
    [("Total", [21, 18], 6), ("Total", [23, 20], 7), ("Kent", [21, 18], 7)],
)
def test_small_counts_must_add_up_exactly_and_need_a_label(label, last, rows, read):
    counts = [[1, 2], [2, 5], [3, 1], [4, 3], [5, 6], [6, 1]]
    values, _, notices = read(saved([*names(counts), label], [*counts, last]))
    assert len(values) == rows
    assert (DOUBT in notices) == (rows == 7)


def test_a_name_among_proven_subtotals_stays(read):
    labels, rows = with_subtotals(NUMBERS, "Group {} total")
    values, _, notices = read(saved([*labels[:-1], "Zest Total"], [*rows[:-1], NUMBERS[0]]))
    np.testing.assert_array_equal(values, [*NUMBERS, NUMBERS[0]])
    assert "('Zest Total') may be a total" in notices


def test_an_unproven_row_after_the_total_is_kept_and_named(read):
    total = ",".join(["Total", *map(str, NUMBERS.sum(axis=0).round(2))])
    values, _, notices = read(text("n,a,b,y", [f"p,{row}" for row in ROWS], total, "Goal,7,8,9"))
    np.testing.assert_array_equal(values, [*NUMBERS, [7, 8, 9]])
    assert "row 33 ('no known label') may be a total" in notices


def test_more_subtotals_than_are_remembered_stay_with_a_warning(read, monkeypatch):
    monkeypatch.setattr(totals, "_MOST_LABELLED", 4)
    labels, rows = with_subtotals(NUMBERS, "Total")
    values, _, notices = read(saved(labels[:-1], rows[:-1]))
    assert len(values) == 34
    assert "may be a total" in notices


def test_all_rows_keeps_a_total(cli):
    content = saved([*names(NUMBERS), "Total"], [*NUMBERS, NUMBERS.sum(axis=0)])
    content = content.replace(",y", ",overall")
    report = fit(cli, content)
    assert report["rows"] == 30
    assert "row 32 ('Total'); to keep every row, pass --all-rows" in report["warnings"][-1]
    assert fit(cli, content, "--all-rows")["rows"] == 31


def test_counts_that_are_off_by_two_are_no_total(read):
    counts = np.random.default_rng(0).integers(0, 2, (40, 5))
    for error, rows in ((0, 40), (2, 41)):
        content = saved([*names(counts), "Total"], [*counts, counts.sum(axis=0) + error])
        assert len(read(content)[0]) == rows


def test_subtotals_of_too_few_digits_stay_with_a_warning(read):
    ones = np.eye(8, 3)
    values, _, notices = read(saved(*(part[:-1] for part in with_subtotals(ones, "Total"))))
    assert len(values) == 12
    assert DOUBT in notices


def test_a_row_of_the_usual_prices_is_no_maximum(read):
    prices = [[9.99, 19.99, 250], [4.99, 4.99, 0], [0, 9.99, 4.99], [9.99, 19.99, 250]]
    assert len(read(saved([*names(prices)[1:], "Max"], prices))[0]) == 4


def test_digits_that_all_rows_share_do_not_make_a_mean(read):
    years = [[2001, 1991], [2002, 1992], [2004, 1994], [2005, 1995], [2003, 1993]]
    assert len(read(saved([*names(years)[1:], "Media"], years))[0]) == 5
