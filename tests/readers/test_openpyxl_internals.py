"""openpyxl's private part. If the first test fails after an upgrade, it has moved."""

import io
import zipfile

import openpyxl
import pytest

import pols
from pols.readers.excel import member_of
from support.sources import SOURCES


def test_a_worksheet_knows_its_place_in_the_archive():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.create_sheet("second").append([12345])
    book.save(file)
    member = member_of(openpyxl.load_workbook(file, read_only=True)["second"])
    assert b"12345" in zipfile.ZipFile(file).read(member)


def test_without_it_the_error_names_the_cause():
    with pytest.raises(pols.PolsError, match=f"openpyxl {openpyxl.__version__}; install"):
        member_of(object())


def test_only_one_module_uses_it():
    users = [path.name for path in SOURCES if "_worksheet_path" in path.read_text("utf-8")]
    assert users == ["excel.py"]
