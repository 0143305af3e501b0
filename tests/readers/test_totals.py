"""Totals go where they are certain, are asked about where they are not, and data stay."""

import numpy as np
import pandas as pd
import pytest

import pols
from pols.readers import delimited
from support.saved_tables import NUMBERS, ROWS, text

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
    outcomes = []
    for rng, numbers in tables(kind, 25, rows=[6, 8, 12, 40]):
        last = rng.choice(["Gesamtschule", "Zest Total", "Total Care", "Maxine"])
        operations = rng.permutation(np.resize(["Total knee", "Partial knee"], len(numbers)))
        for labels in ([*names(numbers)[1:], last], operations):
            try:
                np.testing.assert_array_equal(read(saved(labels, numbers), decimal=".")[0], numbers)
                outcomes.append("read")
            except pols.InputError:
                outcomes.append("asked")
    assert outcomes.count("asked") < len(outcomes) / 4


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
        assert "left out as" in notices


@pytest.mark.parametrize(
    "label", ["Total", "TOTAL:", "Grand total", "Sum", "Mean", "Summe", "合計"]
)
def test_a_plain_label_at_the_end_needs_no_arithmetic(label, read):
    content = saved([*names(NUMBERS), label], [*NUMBERS, [999, 1, 2]])
    values, _, notices = read(content)
    np.testing.assert_array_equal(values, NUMBERS)
    assert f"row 32 ({label!r})" in notices
    assert len(read(content, all_rows=True, as_is=True)[0]) == 31


def test_the_words_and_units_of_a_total_count_against_no_column(read):
    content = text(
        "k,a,b,y", [f"{'uv'[i % 2]},{row}" for i, row in enumerate(ROWS)], "Total,-,100%,5"
    )
    assert read(content, categorical=["k"])[1] == ["k=v", "a", "b", "y"]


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


def within(label, row, position=12):
    labels = names(NUMBERS)
    labels.insert(position, label)
    return saved(labels, np.insert(NUMBERS, position, row, axis=0))


def rounded_subtotals(label):
    labels, rows = with_subtotals(NUMBERS, label)
    return saved(labels, [row.round() if row[0] > 99 else row for row in rows])


TOTAL = NUMBERS.sum(axis=0)
LABELLED = [f"p,{row}" for row in ROWS]
# Each holds NUMBERS and suspect rows, of which the first has this number.
SUSPECTS = {
    "a stale total": (within("World", 1.04 * TOTAL), 14),
    "a total with a rate": (within("World", [*TOTAL[:2], 20]), 14),
    "a label in the middle": (within("Total", [1, 2, 3]), 14),
    "a mean in the middle": (within("Mean", [20, 21, 22]), 14),
    "a total of hidden rows too": (within("Total for 2020", 3 * TOTAL, 30), 32),
    "rounded subtotals": (rounded_subtotals("Group {} total"), 10),
    "a label that may be a name": (within("Max", [30, 31, 32], 30), 32),
    "such a label above a total": (text("n,a,b,y", LABELLED, "SD,4,4,4", "Total,1,2,3"), 32),
    "a row under a total": (
        text("n,a,b,y", LABELLED, "Total,{},{},{}".format(*TOTAL), "Goal,7,8,9"),
        33,
    ),
    "a comment": (within("# item 40", [20, 21, 900]), 14),
    "columns in another order": (text("a,b,y", ROWS, "b,a,y", ROWS[:5]), 32),
    "one column renamed": (text("a,b,y", ROWS, "a,c,y", ROWS[:5]), 32),
    "bare sums and counts": (text("a,b,y", ROWS, "{},{},{}".format(*TOTAL), "30,30,30"), 32),
    "another table": (text("a,b,y", ROWS, "", "cost,size,y", ROWS[:5]), 33),
}


@pytest.mark.parametrize("block", [2**20, 0])
@pytest.mark.parametrize("name", SUSPECTS)
def test_a_suspect_row_is_asked_about(name, block, read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    monkeypatch.setattr(delimited, "_BLOCK_A_COLUMN", 30)
    content, row = SUSPECTS[name]
    with pytest.raises(pols.InputError, match=rf"(?s)row {row}\b.*--drop-suspect-rows"):
        read(content)
    np.testing.assert_array_equal(read(content, drops_suspect_rows=True)[0], NUMBERS)
    assert len(read(content, as_is=True)[0]) > 30


def test_keeping_a_suspect_does_not_bring_back_a_total(read):
    content = within("Total", [1, 2, 3])
    with pytest.raises(pols.InputError, match=r"--all-rows$"):
        read(content)
    with pytest.raises(pols.InputError, match=r"--as-is$"):
        read(content + "Sum,600,600,600\n")


@pytest.mark.parametrize("position", [0, 12, 28, 30])
def test_an_exact_sum_goes_wherever_it_stands(position, read):
    np.testing.assert_array_equal(read(within("World", TOTAL, position))[0], NUMBERS)


def test_a_header_of_years_does_not_pass_for_data(read):
    header = "country,2019,2020,2021"
    content = text(header, LABELLED[:9], header, LABELLED[9:])
    np.testing.assert_array_equal(read(content, target="2021")[0], NUMBERS)


def test_a_rating_called_average_is_data(read):
    ratings = np.resize(["Good", "Average", "Average", "Poor", "Average"], 30)
    np.testing.assert_array_equal(read(saved(ratings, NUMBERS))[0], NUMBERS)
