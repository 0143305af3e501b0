import pytest

import pols
from support.survey import fit


def test_a_line_past_the_limit(read, monkeypatch):
    monkeypatch.setattr("pols.readers.text.MAX_LINE", 1000)
    with pytest.raises(pols.InputError, match="a line has over 1,000 characters"):
        read("a,y\n1," + "2" * 100_000)


def test_another_code_page(cli):
    text = "цена,overall\n1,2\n2,4\n3,7\n".encode("cp1251")
    assert "Windows-1252" in fit(cli, text)["warnings"][0]
    assert list(fit(cli, text, "--encoding", "cp1251")["coefficients"]) == ["цена"]
