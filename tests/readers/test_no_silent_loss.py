"""Files as spreadsheets, survey tools and statistical offices save them: right, or refused."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pols
from pols.readers.text import TextFile
from support.saved_tables import FRAME, NUMBERS, ROWS, parquet, text, workbook


def labelled(rows, label="north"):
    return [f"{label},{row}" for row in rows]


def joined(values, digits=2):
    return ",".join(f"{value:.{digits}f}" for value in values)


TOTAL, HALVES = NUMBERS.sum(axis=0), (NUMBERS[:15].sum(axis=0), NUMBERS[15:].sum(axis=0))
# Each holds exactly NUMBERS, and gets a notice with these words.
SAME_NUMBERS = {
    "rounded total": (text("n,a,b,y", labelled(ROWS), "Total," + joined(TOTAL, 0)), "row 32"),
    "total without a label": (text("a,b,y", ROWS, "", joined(TOTAL)), "row 33"),
    "total first": (text("n,a,b,y", "World," + joined(TOTAL), labelled(ROWS)), "row 2"),
    "label among numbers": (text("a,b,y", ROWS, "Sum," + joined(TOTAL[1:])), "row 32 ('Sum')"),
    "several summaries": (
        text(
            "n,a,b,y",
            labelled(ROWS),
            "Mean," + joined(TOTAL / 30),
            "N,30,30,30",
            "Max," + joined(NUMBERS.max(axis=0)),
        ),
        "row 33 ('N')",
    ),
    "subtotals": (
        text(
            *("n,a,b,y", labelled(ROWS[:15]), "North total," + joined(HALVES[0])),
            *(labelled(ROWS[15:]), "Subtotal," + joined(HALVES[1]), "Grand Total," + joined(TOTAL)),
        ),
        "row 17 ('North total')",
    ),
    "a category called Average": (text("n,a,b,y", labelled(ROWS, "Average")), "as text"),
    "a last row of the level N": (
        text("n,a,b,y", labelled(ROWS[:9], "N"), labelled(ROWS[9:-1]), "N," + ROWS[-1]),
        "",
    ),
    "a last row called Total Care": (
        text("n,a,b,y", labelled(ROWS[:-1]), "Total Care," + ROWS[-1]),
        "",
    ),
    "total of one column": (text("a,b,y", ROWS, ",," + joined(TOTAL[2:])), "row 32"),
    "the header again": (text("a,b,y", ROWS[:9], "A,B,Y", ROWS[9:]), "row 11"),
    "pandas' describe": (pd.concat([FRAME, FRAME.describe()]).to_csv(), "and 5 more"),
    "labels like comments": (text("k,a,b,y", labelled(ROWS, "#k")), "as text: column 'k'"),
    "title": (text("Survey 2020", "", "a,b,y", ROWS), "above the header: row 1 ('Survey 2020')"),
    "units": (text("a,b,y", "kg,%,1/s", ROWS), "row 2"),
    "Qualtrics": (text("a,b,y", "Fast?,Cheap?,Good?", '"{""Id"":1}",{},{}', ROWS), "row 3"),
    "two header rows": (text("Rate these,,y", "a,b,Response", ROWS), "joined"),
    "target in the lower row": (text("a,Scores,", ",b,y", ROWS), "joined"),
    "source lines": (text("a,b,y", ROWS, ",,", "Source: an office,,", "Updated, lately"), "row 33"),
    "comment": (text("a,b,y", ROWS[:9], '# a 5" note', ROWS[9:]), "row 11"),
    "space before a quote": (text("a, b, y, c", [row + ', "Lee, J"' for row in ROWS]), "'c'"),
    "inch marks": (text("a,b,y,c", [row + ',5" pipe' for row in ROWS]), "'c'"),
    "prose over lines": (text("a,b,y,c", [row + ',"so,\nyes, no, or, so"' for row in ROWS]), "'c'"),
    "numbers in a note": (
        text("a,b,y,c", [row + ',"on days\n3, 5, 8, 9\n1, 2, 4, 7"' for row in ROWS]),
        "'c'",
    ),
    "spaces": (text(" a  b\ty", [row.replace(",", "   ") for row in ROWS]), ""),
    "decimal commas": (FRAME.to_csv(index=False, decimal=","), ""),
    "a 140 kB cell": (text("c,a,b,y", labelled(ROWS[:1], "x" * 140_000), labelled(ROWS[1:])), ""),
    "a 3 MB cell": (text("c,a,b,y", labelled(ROWS[:29]), f'"{"x" * 3_000_000}",{ROWS[29]}'), ""),
    "pandas' index": (FRAME.set_axis(pd.Index(NUMBERS[:, 0] ** 2, name="k")).to_parquet(), "index"),
    "nanoseconds": (parquet(t=pa.array(range(30), pa.timestamp("ns"))), "'t'"),
    "year 10000": (parquet(t=pa.array([2**48] * 30, pa.timestamp("ms", "UTC"))), "'t'"),
    "merged header": (
        workbook([["a", "Scores"], [None, "b", "y"], *NUMBERS], ["A1:A2", "B1:C1"]),
        "merged",
    ),
    "calculated formulas": (
        workbook(
            [["a", "b", "y"], ["=1+1", *NUMBERS[0, 1:]], *NUMBERS[1:]],
            edit=lambda xml: re.sub("</f><v ?/>|</f><v></v>", f"</f><v>{NUMBERS[0, 0]}</v>", xml),
        ),
        "",
    ),
}

with suppress(pa.ArrowNotImplementedError):  # older releases cannot write it
    VIEWED = pa.array(FRAME["a"].astype(str).tolist(), pa.string_view())
    SAME_NUMBERS["string view"] = parquet(a=VIEWED), ""

THOUSANDS = "a\tb\ty\n1.575\t1\t0.5\n741\t2\t1.5\n1.422\t3\t2.5\n905\t4\t1\n"
FORMULAS = [["a", "b", "y"], *NUMBERS[:3], ["=A2", 1, 2]]


@st.composite
def saved_tables(draw):
    """Numbers, and a file of them in a random mix of the forms that the reader knows."""
    rng, pick = (
        np.random.default_rng(draw(st.integers(0, 2**32))),
        lambda *c: draw(st.sampled_from(c)),
    )
    m, n, digits = draw(st.integers(6, 40)), draw(st.integers(2, 5)), pick(0, 1, 2, 3, 5)
    numbers = (pick(1, 30, 5000, 1e7) * rng.normal(pick(0, 3), 1, (m, n))).round(digits)
    numbers[:, :-1][rng.random((m, n - 1)) < pick(0, 0.2)] = np.nan
    delimiter, mark = pick(",", ";", "\t", "|", " "), pick(".", ",")
    group = pick("", "", {".": ",", ",": "."}[mark], "\xa0", "'")
    hole, quote_all, pad = pick("", "NA", "..", "#N/A", ".a"), pick(False, True), pick("", " ")

    def number(value):
        marks = {ord(","): group, ord("."): mark}
        return hole if np.isnan(value) else f"{value:,.{digits}f}".translate(marks)

    def cell(content):
        if (
            quote_all
            or (delimiter == " " and not content)
            or re.search(f'["\\n{re.escape(delimiter)}\xa0]', content)
        ):
            return '"' + content.replace('"', '""') + '"'
        return content

    rows = [[*(f"x{j}" for j in range(n - 1)), "y"], *([*map(number, row)] for row in numbers)]
    if remark := pick(None, "ok", 'a 5" pipe', "so, so; so", "two\nlines"):
        place = pick(0, n)
        for row in rows:
            row.insert(place, remark if row is not rows[0] else "remark")
        if pick(False, True):
            rows.append([*map(number, np.nansum(numbers, axis=0))])
            rows[-1].insert(place, "Total")
    if pick(False, True):
        rows.insert(1, ["unit"] * len(rows[0]))
    body = [(delimiter + pad).join(map(cell, row)) for row in rows]
    if remark == "ok" and pick(False, True):  # a stray quote
        row = draw(st.integers(2, m))
        body[row] = body[row].replace(cell("ok"), '"ok')
    if pick(False, True):
        body.insert(draw(st.integers(2, len(body))), "")
    body = pick([], ["A title"], ["Made in 2020", ""]) + body + pick([], ["", "Source: an office"])
    ending = pick("\n", "\r\n", "\r")
    content = (ending.join(body) + pick("", ending)).encode(pick("utf-8", "utf-8-sig"))
    # Whole numbers grouped by points are the very text of numbers with three decimals.
    return (
        numbers,
        content,
        mark if (digits, group) == (0, ".") else pick(None, mark),
        pick(0, 2**20),
    )


@pytest.mark.parametrize("name", SAME_NUMBERS)
def test_the_same_numbers_with_a_notice(name, read):
    content, words = SAME_NUMBERS[name]
    values, names, notices = read(content)
    np.testing.assert_array_equal(values, NUMBERS)
    assert names == ["a", "b", "y"]
    assert words in notices


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text("a,b,y,c", "1,2,3,ok", '4,5,6,"Great', "7,8,9,ok"), "row 3 opens a quotation mark"),
        (text("a,b,y,c", '1,2,3,"', "4,5,6,ok", '7,8,9,"', "1,2,4,ok"), "row 2 opens a quotation"),
        (text("a,b,y,c", [row + ",ok" for row in ROWS * 9], '4,5,6,"Great'), "row 272 opens"),
        (text("a,b,y,c", "1,2,4,ok", '1,2,3,"', '7,8,9,"', "1,2,4,ok"), "row 3 opens a quotation"),
        (text("a,c,y", "1,ok,4", '1,",3', '7,",9', "1,ok,4"), "row 3 opens a quotation"),
        (text("a,b,y,c", '1,2,3,"Great', '7,8,9,"Fine', "1,2,4,ok"), "row 2 opens a quotation"),
        (text("a,b,y,c", '1,2,3,"Great', "4,5,6,ok", '7,8,9,5"'), "row 2 opens a quotation"),
        (text('"A title', "a,b,y", ROWS), "row 1 opens"),
        (text('a,b,y,"c', "1,2,3,k", "4,5,6,k", '7,8,9,k"', ROWS[0] + ",k"), "row 1 opens"),
        (text("c,a,y", 'k,"0,1",2', '"k,"0,6",3', 'k,"0,2",4'), "row 3 opens"),
        (THOUSANDS, "'1.575' in column 'a'"),
        (workbook(FORMULAS), "A5 holds a formula"),
        (workbook(FORMULAS, edit=lambda xml: re.sub("<v ?/>|<v></v>", "<v>0</v>", xml)), "cell A5"),
        (text("a,b,y", ["1,2,3"] * 400_000).encode() + b"cafe,1\n", "row 400002 has 2 cells"),
        (text("y" + ",c" * 200_000, "1" + ",1" * 200_000), "200,001 columns"),
        (text("a,b,y", ROWS, "1;2;3"), "row 32 has 1 cells"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_give_the_true_cause(content, words, read):
    with pytest.raises(pols.InputError, match=words):
        read(content)


@pytest.mark.slow
def test_a_random_table_is_read_rightly_or_refused(read, monkeypatch):
    outcomes = []

    @settings(
        max_examples=400,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(saved_tables())
    def check(table):
        numbers, content, decimal, block = table
        blocks = TextFile.blocks
        outcomes.append(False)
        with suppress(pols.InputError), monkeypatch.context() as patch:
            patch.setattr(TextFile, "blocks", lambda file, size: blocks(file, block or 150))
            values, _, _ = read(content, decimal=decimal)
            np.testing.assert_array_equal(values, numbers)
            outcomes[-1] = True

    check()
    assert np.mean(outcomes) > 0.8
