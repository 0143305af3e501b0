"""`pols fit` on files as people save them."""

import gzip
import io
import json

import openpyxl
import pytest

from pols.readers import delimited, rows
from pols.readers.scan import Scan
from support.survey import CLEAN, FRAME, assert_is_the_clean_result, csv, fit

LINES = CLEAN.splitlines()


def formatted(style, **options):
    return FRAME.assign(Größe=FRAME["Größe"].map(style)).to_csv(index=False, **options)


def workbook(frame):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("answers")
    for row in (["Survey"], [], list(frame), *frame.astype(object).fillna("#N/A").to_numpy()):
        sheet.append(list(row))
    book.save(file)
    return file.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "tabs": csv(sep="\t"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "all quoted": csv(quoting=1),
    "thousands": formatted("{:,.2f}".format),
    "currency": formatted(lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}"),
    "spaced thousands": formatted(lambda v: f"{v:,.2f}".replace(",", "\xa0").replace("-", "−")),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped, with a byte-order mark": gzip.compress(CLEAN.encode("utf-8-sig")),
    "title": "Survey, spring\ntarget:,overall\n\n" + CLEAN,
    "blank rows": "\n\n".join(LINES) + "\n,,,,,,,\n  \n",
    "spaces": CLEAN.replace(",", " , "),
    "target's case": CLEAN.replace("overall", " OVERALL "),
    "trailing delimiter": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "index": FRAME.to_csv(),
    "target's name in a cell": FRAME.to_csv().replace("north", "overall"),
    "R's index": "\n".join([LINES[0], *(f"{i},{line}" for i, line in enumerate(LINES) if i)]),
    "line break in text": CLEAN.replace("north", '"far,\nnorth"'),
    "totals": CLEAN + ",".join(["Total", *map(str, FRAME.iloc[:, 1:].sum())]),
    "Parquet": FRAME.to_parquet(index=True),
    "Excel": workbook(FRAME),
    "Excel, with typed decimal commas": workbook(
        FRAME.assign(Größe=[str(value).replace(".", ",") for value in FRAME["Größe"]])
    ),
    **{word: csv(na_rep=word) for word in ("NA", "nan", "N/A", "Null", ".", "?", "#DIV/0!")},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(name, cli):
    assert_is_the_clean_result(fit(cli, VARIANTS[name]))


@pytest.mark.parametrize("name", ["clean", "gzip", "Parquet"])
def test_standard_input(name, cli):
    result = cli("fit", "-", "--target", "overall", "--json", stdin=VARIANTS[name])
    assert_is_the_clean_result(json.loads(result.stdout))


def test_many_blocks_and_a_spool_on_disk(cli, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 0)
    monkeypatch.setattr(rows, "_IN_MEMORY", 100)
    assert_is_the_clean_result(fit(cli, CLEAN.replace("north", "north" * 200)))


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", [], "empty"),
        (LINES[0], [], "no rows"),
        (CLEAN.replace("overall", "overal"), [], "did you mean 'overal'?"),
        (CLEAN.replace("price", "quality"), [], "several columns are called 'quality'"),
        (CLEAN + "1,2\n", [], "row 82 has 2 cells"),
        (CLEAN, ["--target", "region"], "row 2, column 'region'"),
        (CLEAN, ["--exclude", "overall"], "is the target"),
        (CLEAN, ["--na-in", "prize=9"], "did you mean 'price'?"),
        (CLEAN, ["--na-in", "9"], "write COLUMN=VALUE"),
        (CLEAN, ["--columns", "price,overall"], "is the target"),
        (VARIANTS["gzip"][:300], [], "damaged"),
        (VARIANTS["Parquet"][:300], [], "damaged"),
        (VARIANTS["Excel"][:300], [], "damaged"),
        (bytes(range(256)) * 9, [], "not text"),
        (
            "overall," + ",".join(f"c{j}" for j in range(501)) + "\n" + "1," * 501 + "1\n",
            ["--method", "em"],
            "at most 500",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(content, options, words, cli):
    message = fit(cli, content, *options, status=2)
    assert message.startswith("error: table: ")
    assert words in message


def test_too_many_columns_are_refused_before_their_cells_are_read(cli, monkeypatch):
    def table(columns):
        names = ["overall", "note", *(f"c{j}" for j in range(columns))]
        return ",".join(names) + "\n" + ("1,ok" + ",1" * columns + "\n") * 3

    assert fit(cli, table(500), "--method", "em")["rows"] == 3
    monkeypatch.delattr(Scan, "_add")
    assert "501 columns" in fit(cli, table(501), "--method", "em", status=2)
